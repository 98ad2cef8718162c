"""Every reader, given its file cut or altered, ends in samples or a `LinkError`, quickly and in bounded memory."""

import os
import re
import struct
import time
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from recordings import containers as make
from sdr_link import LinkError
from sdr_link.recordings import Metadata, open_recording, write_recording
from sdr_link.recordings.dispatch import FORMATS
from sdr_link.recordings.recognition import recognise

TRIALS = int(os.environ.get("SDR_LINK_DAMAGE_TRIALS", "40"))  # for each file
MAX_BYTES = 20_000_000  # the files have a few thousand
MAX_CPU_S = 2  # a thousand times the usual

IQ = np.exp(0.3j * np.arange(24)).astype(np.complex64) / 2
SHORTS = make.stored(IQ.view(np.float32).reshape(-1, 2), "<i2")
SDRIQ = struct.pack("<IQQII", 1000, 0, 0, 16, 0)
OCTAVE = "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n# name: x\n# type: complex matrix\n# rows: 2\n# columns: 1\n (1,2)\n (3,4)\n"  # noqa: E501
DS64 = make.chunk(b"ds64", struct.pack("<QQQI", 0, SHORTS.nbytes, len(SHORTS), 0))
CONTENTS = {
    "octave.mat": OCTAVE.encode(),
    "a.csv": ("fs = 1e6\nt,I,Q\n" + "".join(f"{n / 8},{n % 3},-{n % 5}e-1\n" for n in range(20))).encode(),
    "vsa.txt": ("XDelta\t1e-7\nY\n" + "".join(f"{n % 3} mV\t{n % 5},5-\n" for n in range(20))).encode("utf-16"),
    "a.sdriq": SDRIQ + struct.pack("<I", zlib.crc32(SDRIQ)) + SHORTS.tobytes(),
    "inline.dat": (make.gnuradio_header(IQ.nbytes, 32) + IQ.tobytes()) * 2,
    "detached.hdr": make.gnuradio_header(96) + make.gnuradio_header(96, time_s=1),
    "kiwi.wav": make.kiwi(SHORTS.tobytes(), 32),
    "a.rf64": make.riff(DS64, make.fmt(), make.chunk(b"data", SHORTS.tobytes(), size=2**32 - 1), magic=b"RF64"),
    "a.bb": make.baseband(SHORTS),
    "fields.bb": make.baseband(SHORTS, fields=[b"Gain"]),
    "a.tmp": make.blue(SHORTS, "CI"),
    "a.iq.tar": make.iq_tar(SHORTS),
    "polar.iq.tar": make.iq_tar(SHORTS.astype("<f4"), "polar"),
    "a.wv": make.wv(SHORTS),
    "a.siq": make.siq(SHORTS, 200),
    "a.tiq": make.tiq(SHORTS),
    "spike.xml": make.spike(),
}
WRITTEN = [
    "a.sigmf-meta",
    "b.sigmf",
    "a.wav",
    "a.npy",
    *(f"a.{n}" for n, known in FORMATS.items() if known.sample_type),
]
NAMES = [*CONTENTS, *WRITTEN, "4.mat", "5.mat", "7.mat", "73.mat", "a.npz", "c.sigmf.zip"]

# Sizes at the edges of their types, in binary and in text.
EDGES = [bytes(4), bytes(8), b"\xff" * 4, b"\xff" * 8, b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", b"\0\0\0\x10", b"\1"]
EDGES += [struct.pack("<d", value) for value in (np.nan, np.inf, -1, 1e300, 1e-320)]
NUMBERS = [b"", b"0", b"-1", b"9e999", b"1e-320", b"nan", b"99999999", b"9" * 30, b"0.5", b"\n"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A small good file for each reader."""
    folder = tmp_path_factory.mktemp("good")
    for name in WRITTEN:
        write_recording(folder / name, [IQ], Metadata(25e6, 915e6))
    for name, content in (CONTENTS | {"detached": IQ.tobytes(), "spike.iq": SHORTS.tobytes()}).items():
        (folder / name).write_bytes(content)
    savemat(folder / "4.mat", {"x": IQ, "fs": 1.0}, format="4")
    savemat(folder / "5.mat", {"s": {"x": IQ, "fs": 1.0}})
    savemat(folder / "7.mat", {"x": IQ, "fs": 1.0}, do_compression=True)
    with h5py.File(folder / "73.mat", "w") as file:
        file.create_dataset("x", data=IQ, compression="gzip", maxshape=(None,))
    np.savez(folder / "a.npz", x=IQ, fs=1.0)
    with zipfile.ZipFile(folder / "c.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            archive.writestr(zipfile.ZipInfo(name), (folder / name).read_bytes())
    return folder


def damaged(good, rng):
    """Up to three changes, most of them where the file is not padding."""
    data = bytearray(good)
    used = np.flatnonzero(np.frombuffer(good, np.uint8))
    for _ in range(rng.integers(1, 4)):
        at = max(used[int(rng.random() ** 2 * len(used))] - rng.integers(4), 0)  # headers matter most
        match rng.integers(6):
            case 0:
                del data[at:]
            case 1:
                data[at : at + rng.integers(9)] = rng.bytes(rng.integers(9))
            case 2:
                data[at : at + 1] = rng.bytes(1)
            case 3 if number := re.compile(rb"\d[\d.]*").search(data, at):
                data[number.start() : number.end()] = NUMBERS[rng.integers(len(NUMBERS))].ljust(len(number[0]))
            case _:
                edge = EDGES[rng.integers(len(EDGES))]
                data[at : at + len(edge)] = edge
    return data


def test_every_reader_has_a_file(folder):
    assert {recognise(folder / name).open for name in NAMES} == {known.open for known in FORMATS.values()}


@pytest.fixture
def traced(monkeypatch):
    for module in ("text", "octave"):  # reading reserves room for the limit, which is traced though never touched
        monkeypatch.setattr(f"sdr_link.recordings.formats.{module}.MAX_CAPTURE_TEXT_BYTES", 1_000_000)
    yield
    tracemalloc.stop()


@pytest.mark.usefixtures("traced")
@pytest.mark.parametrize("name", NAMES)
def test_a_damaged_file(name, folder):
    path = Path(folder, name)
    good = path.read_bytes()
    assert len(open_recording(path).read()) > 1
    tracemalloc.start()
    for seed in range(TRIALS):
        path.write_bytes(damaged(good, np.random.default_rng([seed, len(good)])))
        started_s = time.process_time()
        try:
            samples = open_recording(path).read()
        except LinkError as error:
            assert str(folder) in str(error), seed
            assert not isinstance(error.__cause__, MemoryError), seed
        else:
            assert samples.dtype == np.complex64, seed
            assert len(samples) > 0, seed
            assert np.isfinite(samples).all(), seed
        assert time.process_time() - started_s < MAX_CPU_S, seed
        assert tracemalloc.get_traced_memory()[1] < MAX_BYTES, seed
    path.write_bytes(good)
