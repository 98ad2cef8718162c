"""Any bytes give samples or a `LinkError`, and what cannot be read is refused by name."""

import gzip
import io
import json
import struct
import tarfile
import zlib
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

from sdr_link import LinkError, load_profile
from sdr_link.recordings import open_recording
from sdr_link.recordings.dispatch import FORMATS
from sdr_link.transfer.fragments import Fragment
from sdr_link.transfer.messages import unpack_message

IQ = np.exp(0.3j * np.arange(24)).astype(np.complex64) / 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any")


def read_or_refuse(path, **options):
    try:
        samples = open_recording(path, **options).read()
    except LinkError as error:
        assert path.stem in str(error)
    else:
        assert samples.dtype == np.complex64
        assert len(samples) > 0
        assert np.isfinite(samples).all()


@given(data=st.binary(max_size=300) | st.text('0123456789.,;e+-ij() \t\n"#naIQ', max_size=80).map(str.encode))
def test_any_bytes_in_any_format(data, folder):
    (folder / "any").write_bytes(data)
    for name in (None, *FORMATS):
        read_or_refuse(folder / "any", format=name)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5), st.lists, max_leaves=3
)
KEYS = "datatype sample_rate num_channels dataset trailing_bytes offset sha512 sample_start header_bytes global_index"


@settings(max_examples=150, suppress_health_check=list(HealthCheck))
@given(key=st.sampled_from([*KEYS.split(), "frequency"]), value=JSON)
def test_any_value_in_sigmf(key, value, folder):
    IQ.tofile(folder / "any.sigmf-data")
    fields = {"core:datatype": "cf32_le", f"core:{key}": value}
    (folder / "any.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [{}, fields]}))
    try:
        assert len(open_recording(folder / "any").read()) <= len(IQ)
    except LinkError as error:
        assert str(folder) in str(error)


@given(
    mode=st.integers(0, 0x52) | st.sampled_from([0x00, 0x11, 0x31]),
    size=st.integers(0, 3000),
    payload=st.binary(max_size=60),
    seed=st.integers(0, 1000),
)
def test_any_bytes_in_a_frame(mode, size, payload, seed):
    frame = load_profile("default").framing
    fields = struct.pack(">BBH", 1, mode, size)
    header = SimpleNamespace(payload=fields, crc_ok=True)
    layout = frame.length_from_header(header) and frame.layout_from_header(header)
    if layout is not None:
        symbols = np.random.default_rng(seed).normal(size=2 * len(layout.template)).astype(np.float32)
        decoded = layout.decode(symbols.view(np.complex64), np.ones(len(layout.template), np.float32))
        assert (len(decoded.payload), decoded.crc_ok) == (size, False)
    for start in (b"", b"\xa7L\x10", b"\xa7L\x11", b"\xa7L\x13"):
        assert unpack_message(start + payload) is None
        assert Fragment.unpack(start + payload) is None


@pytest.mark.parametrize("extension", [known.extensions[0] for known in FORMATS.values() if known.extensions])
def test_an_empty_file(extension, cli):
    Path(f"empty{extension}").touch()
    assert cli("decode", f"empty{extension}", "--sample-rate", "25M").refused("empty")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.bb", b"BasebandVer1.0.0", "BasebandFileReader"),
        ("a.coco", b"BZh", "URH"),
        ("a.mat", b"Octave-1-L", "Octave's binary"),
        ("a.cf32.gz", gzip.compress(b"x"), "gzip"),
        ("audio_145000000Hz_12-30-05_21-12-2026.wav", b"RIFF", "audio"),
        ("a.cf32", np.random.default_rng(1).bytes(20_000), "absurd"),
        ("a.cf32", np.full(100, np.nan, "c8").tobytes(), "only NaN"),
        ("a.sigmf-meta", b"[" * 100_000, "not SigMF"),
        ("a.sigmf-meta", b'{"global": {"core:datatype": "cu8", "core:datatype": "ci8"}}', "twice"),
        ("a.sigmf-meta", b'{"global": {"core:datatype": "cu8", "core:dataset": "../x"}}', "bare file name"),
        ("a.sigmf-meta", b'{"global": {"core:datatype": "cu8", "core:metadata_only": true}}', "metadata_only"),
        ("a.sigmf-meta", b'{"global": {"core:datatype": "cu8"}}', "a.sigmf-data does not exist"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(name, content, words, cli):
    Path(name).write_bytes(content)
    assert cli("decode", name, "--sample-rate", "25M").refused(words)


def test_a_wav_of_many_channels_asks_for_one(cli):
    wavfile.write("a.wav", 25_000_000, np.ones((100, 4), "<i2"))
    assert cli("decode", "a.wav").refused("4 channels", "--input-channel")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled(cli):
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", x=np.array([Trap()]))
    assert cli("decode", "a.npy").refused("pickled")
    assert cli("decode", "a.npz").refused("no samples")
    assert not Path("unpickled").exists()


def test_limits(cli):
    nested = {"x": IQ}
    for _ in range(30):
        nested = {"x": nested}
    savemat("deep.mat", nested)
    with h5py.File("vast.mat", "w") as file:
        file.create_dataset("x", (10**11,), "c8", chunks=(1000,))
    bomb = zlib.compress(struct.pack("<II", 14, 0xFFFFFFF0))
    Path("bomb.mat").write_bytes(Path("deep.mat").read_bytes()[:128] + struct.pack("<II", 15, len(bomb)) + bomb)
    for name in ("deep.mat", "vast.mat", "bomb.mat"):
        assert cli("decode", name).refused("limits")
    with h5py.File("hollow.mat", "w") as file:
        file.create_dataset("x", (10**8,), "c8", chunks=(1000,))
    assert cli("decode", "hollow.mat").refused("damaged")


def test_a_file_cannot_lead_to_another(cli):
    IQ.tofile("private")
    with h5py.File("a.mat", "w") as file:
        file.create_dataset("x", IQ.shape, IQ.dtype, external=[("private", 0, IQ.nbytes)])
    assert cli("decode", "a.mat").refused("no samples")
    text = b'{"global": {"core:datatype": "cf32_le"}}'
    link, meta = tarfile.TarInfo("a.sigmf-data"), tarfile.TarInfo("a.sigmf-meta")
    link.type, link.linkname, meta.size = tarfile.SYMTYPE, "private", len(text)
    with tarfile.open("a.sigmf", "w") as tar:
        tar.addfile(link)
        tar.addfile(meta, io.BytesIO(text))
    assert cli("decode", "a.sigmf").refused("missing from its archive")
