import hashlib
import json

import numpy as np
import pytest
import sigmf
from scipy.io import loadmat, savemat, wavfile

from sdr_link import LinkError
from sdr_link.dsp.tuning import tuned
from sdr_link.recordings import Metadata, binary, open_recording, write_recording
from sdr_link.recordings.formats import wav
from signals import noise


@pytest.fixture
def samples(rng):
    return noise(rng, 1000, 0.01)


def test_the_reference_library_reads_and_validates_our_sigmf(samples, tmp_path):
    write_recording(tmp_path / "a.b.sigmf-meta", np.split(samples, 4), Metadata(25e6, 915e6, "default"))
    theirs = sigmf.fromfile(tmp_path / "a.b.sigmf-meta")
    theirs.validate()
    assert np.array_equal(theirs.read_samples(), samples)
    assert (theirs.sample_rate, theirs.get_captures()[0]["core:frequency"]) == (25e6, 915e6)
    assert open_recording(tmp_path / "a.b.sigmf-data").metadata == Metadata(25e6, 915e6, "default")


@pytest.mark.parametrize(
    ("datatype", "dtype"), [("cf32_le", "<f4"), ("cf64_be", ">f8"), ("ci16_le", "<i2"), ("cu8", "u1")]
)
def test_we_read_sigmf_as_the_reference_library_does(datatype, dtype, tmp_path):
    np.arange(200).astype(dtype).tofile(tmp_path / "a.sigmf-data")
    theirs = sigmf.SigMFFile(data_file=tmp_path / "a.sigmf-data", global_info={"core:datatype": datatype})
    theirs.tofile(tmp_path / "a.sigmf-meta")
    assert np.array_equal(open_recording(tmp_path / "a.sigmf-meta").read(), theirs.read_samples())


def test_raw_and_matlab_files_are_what_other_tools_expect(samples, tmp_path):
    for name in ("a.cf32", "a.mat"):
        write_recording(tmp_path / name, [samples], Metadata(25e6))
        assert np.array_equal(open_recording(tmp_path / name).read(), samples)
    assert np.array_equal(np.fromfile(tmp_path / "a.cf32", "<c8"), samples)
    assert np.array_equal(loadmat(tmp_path / "a.mat")["iq"].ravel(), samples)
    assert open_recording(tmp_path / "a.mat").sample_rate == 25e6
    assert open_recording(tmp_path / "a.mat", sample_rate=1e6).sample_rate == 1e6


def test_other_tools_read_our_archive_wav_and_npy(samples, tmp_path):
    for name in ("a.sigmf", "a.wav", "a.npy"):
        write_recording(tmp_path / name, np.split(samples, 4), Metadata(25e6))
    assert np.array_equal(sigmf.fromfile(tmp_path / "a.sigmf").read_samples(), samples)
    assert np.array_equal(np.load(tmp_path / "a.npy"), samples)
    rate, pairs = wavfile.read(tmp_path / "a.wav")
    assert rate == 25e6
    assert np.array_equal(pairs @ [1, 1j], samples)


def test_a_wav_past_its_size_limit_becomes_rf64(samples, tmp_path):
    size = 5 << 30
    with (tmp_path / "a.wav").open("wb") as file:
        file.truncate(file.write(wav._header(25_000_000, None, size)) + size)
    assert wavfile.read(tmp_path / "a.wav", mmap=True)[1].shape == (size // 8, 2)
    assert open_recording(tmp_path / "a.wav").sample_count == size // 8
    (tmp_path / "a.wav").unlink()


@pytest.mark.parametrize(
    ("name", "dtype", "expected"),
    [
        ("a.cs16", "<i2", [16384, -8192, 32767, -32768]),
        ("a.cs8", "i1", [64, -32, 127, -128]),
        ("a.cu8", "u1", [192, 96, 255, 0]),
    ],
)
def test_integers_are_scaled_and_never_wrap(name, dtype, expected, tmp_path, caplog):
    write_recording(tmp_path / name, [np.array([0.5 - 0.25j, 3 - 3j])], Metadata())
    assert np.fromfile(tmp_path / name, dtype).tolist() == expected
    assert "clipped" in caplog.text


@pytest.mark.parametrize("name", ["a.cs8", "a.cu8", "a.cs16", "a.cu16", "a.cs32", "a.cf32", "a.cf64"])
def test_writing_leaves_the_samples_alone_and_reading_gives_them_back(name, tmp_path):
    samples = np.array([0.5 - 0.25j, -1, 127j / 128, 0] * 2, np.complex64)
    before = samples.copy()
    write_recording(tmp_path / name, [samples[::2], samples[:0], samples], Metadata())
    assert np.array_equal(samples, before)
    assert np.array_equal(open_recording(tmp_path / name).read(), np.r_[before[::2], before])


def test_blocks_are_full_however_short_the_segments_are(samples, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(binary, "BLOCK_SAMPLES", 256)
    data = b"".join(b"HEAD!" + part.tobytes() for part in np.split(samples, 10)) + b"end"
    (tmp_path / "a.sigmf-data").write_bytes(data)
    fields = {"core:datatype": "cf32_le", "core:trailing_bytes": 3, "core:sha512": hashlib.sha512(data).hexdigest()}
    captures = [{"core:sample_start": start, "core:header_bytes": 5} for start in range(0, 1000, 100)]
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))

    recording = open_recording(tmp_path / "a")
    blocks = list(recording.blocks())
    assert list(map(len, blocks)) == [256, 256, 256, 232]
    assert np.array_equal(np.concatenate(blocks), samples)
    assert np.array_equal(np.concatenate(list(recording.blocks_of(range(150, 2000)))), samples[150:])
    assert not caplog.messages


def test_interleaved_reals_are_counted_in_pairs(samples, tmp_path):
    samples.tofile(tmp_path / "a.bin")
    recording = open_recording(tmp_path / "a.bin", format="rf32_le", interleaved=True)
    assert recording.sample_count == len(samples)
    assert np.array_equal(next(recording.blocks_of(range(100, 200))), samples[100:200])


def test_a_file_that_shrinks_is_not_padded(samples, tmp_path):
    samples.tofile(tmp_path / "a.cf32")
    recording = open_recording(tmp_path / "a.cf32")
    samples[:-1].tofile(tmp_path / "a.cf32")
    with pytest.raises(LinkError, match="ended early"):
        recording.read()


def test_tuning_keeps_its_phase_between_blocks():
    tone = np.exp(2j * np.pi * 0.123 * np.arange(5000)).astype(np.complex64)
    assert np.allclose(np.concatenate(list(tuned(np.split(tone, [7, 7, 3001]), 123, sample_rate=1000))), 1, atol=1e-4)


def test_two_signals_in_a_matlab_file_are_not_guessed_between(samples, tmp_path):
    savemat(tmp_path / "a.mat", {"tx": samples, "rx": samples})
    with pytest.raises(LinkError, match="tx, rx"):
        open_recording(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf", "a.cf32", "a.wav", "a.npy", "a.mat"])
def test_a_failed_write_leaves_the_old_recording(name, samples, tmp_path):
    def failing():
        yield samples[:10]
        raise OSError("disk full")

    write_recording(tmp_path / name, [samples], Metadata(25e6))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(LinkError, match="disk full"):
        write_recording(tmp_path / name, failing(), Metadata(1e6))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
