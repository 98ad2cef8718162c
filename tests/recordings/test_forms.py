"""Each form that a recording comes in, made by an independent writer, gives the clean file's packet."""

import hashlib
import io
import json
import struct
import sys
import tarfile
import wave
import zipfile
import zlib
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
from scipy.io import loadmat, savemat, wavfile

from recordings.containers import chunk, fmt, gnuradio_header, riff, stored
from sdr_link import demodulate, load_profile
from sdr_link.recordings import open_recording
from signals import on_air

PAYLOAD = bytes(range(60))
RATE = ["--sample-rate", "25M"]


@cache
def clean(sample_rate=25e6):
    return on_air(PAYLOAD, load_profile("default"), sample_rate, esn0_db=20, gain_db=-6, cfo_hz=20e3)


def pairs(dtype="<f4", scale=None):
    """I and Q as two columns, with integers at their full scale."""
    return stored(clean().view(np.float32).reshape(-1, 2), dtype, scale)


def meta(name="a.sigmf-meta", captures=({},), encoding="utf-8", **fields):
    def core(entries):
        return {f"core:{key}": value for key, value in entries.items()}

    fields = {"datatype": "cf32_le", "version": "1.2.5", "sample_rate": 25e6} | fields
    content = {"global": core(fields), "captures": [core({"sample_start": 0} | capture) for capture in captures]}
    Path(name).write_text(json.dumps(content, ensure_ascii=False), encoding)


@pytest.fixture
def same(cli):
    """Check that decoding gives the clean packet, with those words in a note, or with no note at all."""

    def check(*arguments, note=None):
        (expected,), run = demodulate(clean(), "default", sample_rate=25e6), cli("decode", "--json", *arguments)
        assert run.status == 0, run.err
        (packet,) = run.json
        assert packet["payload_sha256"] == hashlib.sha256(PAYLOAD).hexdigest()
        assert packet["start_sample"] == expected.start_sample
        assert packet["snr_db"] == pytest.approx(expected.snr_db, abs=0.3)
        assert packet["cfo_hz"] == pytest.approx(expected.cfo_hz, abs=200)
        notes = [line for line in run.err.splitlines() if "Compiling" not in line]
        assert any(note in line for line in notes) if note else not notes, run.err

    return check


WIDTHS = [f"{kind}_{order}" for kind in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")]


def dtype_of(width):
    kind, _, order = width.partition("_")
    return f"{'>' if order == 'be' else '<'}{kind[0]}{int(kind[1:]) // 8}"


@pytest.mark.parametrize("width", [*WIDTHS, "i8", "u8"])
def test_sigmf_datatypes(width, same, cli):
    pairs(dtype_of(width)).tofile("a.sigmf-data")
    meta(datatype=f"c{width}")
    same("a.sigmf-meta")
    assert np.allclose(open_recording("a").read(), clean(), atol=1 / 128)
    meta(datatype=f"r{width}", num_channels=2)
    same("a.sigmf-data")

    real = (clean(100e6) * 1j ** np.arange(len(clean(100e6)))).real
    stored(real, dtype_of(width)).tofile("a.sigmf-data")
    meta(datatype=f"r{width}", sample_rate=100e6)
    run = cli("decode", "a", "--offset", "25M", "--json")
    assert [packet["payload_sha256"] for packet in run.json] == [hashlib.sha256(PAYLOAD).hexdigest()]
    assert "real signal" in run.err


@pytest.mark.parametrize("offset", [0, 5000])
def test_sigmf_segments_with_headers(offset, same):
    data = clean().tobytes()
    Path("théirs 1.dat").write_bytes(b"HEAD!" + data[:8000] + b"again" * 3 + data[8000:] + b"end")
    captures = [{"sample_start": offset, "header_bytes": 5}, {"sample_start": offset + 1000, "header_bytes": 15}]
    meta(captures=captures, dataset="théirs 1.dat", trailing_bytes=3, offset=offset, encoding="utf-8-sig")
    same("a.sigmf-meta")
    assert np.array_equal(open_recording("a").read(), clean())


def test_sigmf_with_several_channels(same, cli):
    np.column_stack([np.zeros_like(clean()), clean()]).tofile("a.sigmf-data")
    meta(num_channels=2)
    assert cli("decode", "a").refused("--input-channel")
    assert cli("decode", "a", "--input-channel", 2).refused("no channel 2")
    same("a", "--input-channel", 1)


def test_sigmf_oddities(same, cli):
    clean().tofile("A.SIGMF-DATA")
    meta("A.SIGMF-META", sample_rate="25e6", encoding="utf-16", sha512=hashlib.sha512(clean()).hexdigest().upper())
    same("A.SIGMF-META")
    meta("A.SIGMF-META", sha512="00")
    same("A.SIGMF-DATA", note="sha512")
    meta("A.SIGMF-META", captures=[{"global_index": 0}, {"sample_start": 100, "global_index": 900}])
    same("A", note="lost samples")
    for stated in (None, "fast", -1):
        meta("A.SIGMF-META", sample_rate=stated)
        assert cli("decode", "A").refused("rate")
        same("A", *RATE)
    meta("A.SIGMF-META", sample_rate=1e3)
    assert "The sample rate may be wrong" in cli("decode", "A").err
    same("A", *RATE)


def test_sigmf_in_a_code_page_is_read_but_never_rewritten(same, cli):
    clean().tofile("a.sigmf-data")
    meta(description="Стенд", encoding="cp1251")
    before = Path("a.sigmf-meta").read_bytes()
    assert cli("decode", "a.sigmf-meta", "--annotate").refused("a.sigmf-meta", "UTF-8")
    assert Path("a.sigmf-meta").read_bytes() == before
    same("a.sigmf-meta", note="Windows-1252")


def test_an_archive_from_the_reference_library(same):
    clean().tofile("a.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 25e6}
    sigmf.SigMFFile(data_file="a.sigmf-data", global_info=fields).archive("b.sigmf")
    same("b.sigmf")


@pytest.mark.parametrize(
    ("name", "mode"),
    [("x.sigmf", "w"), ("x.sigmf", "w:gz"), ("x.sigmf.gz", "w:gz"), ("x.sigmf.xz", "w:xz"), ("x.sigmf.zip", "")],
)
def test_an_archive_of_two_recordings(name, mode, same, cli):
    clean().tofile("a.sigmf-data")
    np.pad(pairs("<i2"), ((500, 0), (0, 0))).tofile("b.sigmf-data")
    meta()
    meta("b.sigmf-meta", datatype="ci16_le")
    with tarfile.open(name, mode) if mode else zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        for member in ("b.sigmf-data", "a.sigmf-meta", "a.sigmf-data", "b.sigmf-meta"):
            (archive.add if mode else archive.write)(member, f"./deep/{member}")
    same(f"{name}/deep/a.sigmf-meta")
    assert [packet["start_sample"] for packet in cli("decode", name, "--json").json] == [700, 1200]
    assert cli("check", name).refused("2 SigMF recordings", "deep/a.sigmf-meta")


@pytest.mark.parametrize(
    ("extensions", "dtype"),
    [
        ("cf32 fc32 cfile complex c64 CF32", "<f4"),
        ("cf64 fc64", "<f8"),
        ("cs32 sc32 c32", "<i4"),
        ("cs16 sc16 c16 complex32s", "<i2"),
        ("cu16 complex32u", "<u2"),
        ("cs8 sc8 c8 complex16s", "i1"),
        ("cu8 uc8 complex16u data", "u1"),
    ],
)
def test_raw_files(extensions, dtype, same, cli):
    for extension in extensions.split():
        pairs(dtype).tofile(f"prise n°2 été.{extension}")
        same(f"prise n°2 été.{extension}", *RATE)
    name = extensions.split()[0]
    pairs(dtype).tofile("usrp_samples.dat")
    assert cli("decode", "usrp_samples.dat", *RATE).refused(f"add --format {name} ")
    same("usrp_samples.dat", "--format", name, *RATE)


def test_the_wrong_type_is_named(cli):
    for dtype, name in (("<i2", "cs16"), ("u1", "cu8"), (">f4", "cf32_be"), ("<f8", "cf64")):
        pairs(dtype).tofile("a.cf32")
        assert cli("decode", "a.cf32", *RATE).refused(f"--format {name}.")
    for dtype, name, extension in (("u1", "cu8", "cs8"), ("<f4", "cf32", "cs16"), ("<i2", "cs16", "cs8")):
        pairs(dtype).tofile(f"a.{extension}")
        assert f"--format {name}." in cli("decode", f"a.{extension}", *RATE).err


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        ("gqrx_20230806_151838_433920000_25000000_fc.raw", "<f4"),
        ("g004_433.92M_25000k.cu8", "u1"),
        ("bench_433920kHz_25Msps.cs16", "<i2"),
        ("HackRF-20240102_030405-433_92MHz-25MSps-20MHz.complex16s", "i1"),
        ("2023-08-05_08-02-00_25000000SPS_433920000Hz.s8", "i1"),
    ],
)
def test_a_name_gives_the_rate_and_a_flag_wins(name, dtype, same):
    pairs(dtype).tofile(name)
    same(name, note="25 MS/s, from its name")
    assert open_recording(name).metadata.frequency_hz == pytest.approx(433.92e6)
    overridden = open_recording(name, sample_rate=1e6, frequency_hz=2e9).metadata
    assert (overridden.sample_rate, overridden.frequency_hz) == (1e6, 2e9)


@pytest.mark.parametrize("name", ["take2k.cf32", "run_25M.cf32", "a_1Msps_2Msps.cf32", "a_12,5Msps.cf32"])
def test_no_rate_is_invented(name, cli):
    clean().tofile(name)
    assert cli("decode", name).refused("--sample-rate")


def test_mended_samples(same):
    Path("cut.cf32").write_bytes(clean().tobytes()[:-3])
    same("cut.cf32", *RATE, note="part of a sample")
    pairs("<i2", 2048).tofile("pluto.cs16")
    same("pluto.cs16", *RATE, note="12 of its 16 bits")
    pairs("<f4", 30_000).tofile("counts.cf32")
    same("counts.cf32", *RATE)
    np.concatenate([[np.nan, np.inf], clean()[2:]]).astype(np.complex64).tofile("nan.cf32")
    same("nan.cf32", *RATE, note="2 NaN")
    pairs()[:, ::-1].tofile("swapped.cf32")
    same("swapped.cf32", *RATE, note="I and Q swapped")
    (clean() * np.exp(-2j * np.pi * 0.16 * np.arange(len(clean())))).astype(np.complex64).tofile("off.cf32")
    same("off.cf32", *RATE, "--offset", "-4M")


def test_a_pipe(same, cli, monkeypatch):
    def pipe(data):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))

    pipe(pairs("u1").tobytes())
    same("-", "--format", "cu8", *RATE)
    pipe(clean().tobytes())
    same("-", *RATE, note="read as cf32")
    pipe(pairs("<i2").tobytes())
    assert cli("decode", "-", *RATE).refused("--format cs16")
    pipe(b"")
    assert cli("decode", "-", *RATE).refused("no samples")


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<i4", "<f4", "<f8"])
def test_wav_from_scipy(dtype, same):
    wavfile.write("SDRSharp_20190521_170204Z_137500kHz_IQ.WAV", 25_000_000, pairs(dtype))
    same("SDRSharp_20190521_170204Z_137500kHz_IQ.WAV")
    assert open_recording("SDRSharp_20190521_170204Z_137500kHz_IQ.WAV").metadata.frequency_hz == 137.5e6


def test_wav_of_24_bits_under_another_extension(same):
    with wave.open("a.cf32", "wb") as file:
        file.setparams((2, 3, 25_000_000, 0, "NONE", ""))
        file.writeframes(pairs("<i4").view("u1").reshape(-1, 4)[:, 1:].tobytes())
    same("a.cf32")
    assert np.allclose(open_recording("a.cf32").read(), clean(), atol=1e-6)


def test_wav_dialects(same):
    data = pairs("<i2").tobytes()
    binary, xml = bytes(32) + struct.pack("<I", 915_000_000), '<?xml?><a RadioCenterFreq="915000000"/>'
    ds64 = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), len(data) // 4, 0))
    for content in (
        riff(chunk(b"JUNK", b"odd"), fmt(), chunk(b"data", data), chunk(b"LIST", b"x" * 401)),
        riff(fmt(">"), chunk(b"data", pairs(">i2").tobytes(), ">"), magic=b"RIFX"),
        riff(fmt(tag=0xFFFE, more=struct.pack("<HHII12x", 22, 12, 3, 1)), chunk(b"data", data)),
        riff(ds64, fmt(), chunk(b"data", data, size=0xFFFFFFFF), chunk(b"id3 ", b"tags"), magic=b"RF64"),
    ):
        Path("baseband_915000000Hz_12-30-05_21-12-2026.wav").write_bytes(content)
        same("baseband_915000000Hz_12-30-05_21-12-2026.wav")
        recording = open_recording("baseband_915000000Hz_12-30-05_21-12-2026.wav")
        assert (recording.sample_count, recording.metadata.frequency_hz) == (len(clean()), 915e6)
    for auxi in (binary, xml.encode("utf-16-le")):
        Path("a_1Hz.wav").write_bytes(riff(fmt(), chunk(b"auxi", auxi), chunk(b"data", data)))
        assert open_recording("a_1Hz.wav").metadata.frequency_hz == 915e6


@pytest.mark.parametrize("size", [0, 400, 10**9, 0xFFFFFFFF])
def test_wav_of_a_killed_recorder(size, same):
    Path("a.wav").write_bytes(riff(fmt(), chunk(b"data", pairs("<i2").tobytes()[:-2], size=size)))
    same("a.wav", note="recorder is killed")


def test_sdrangel(same, cli):
    for bits, values in ((16, pairs("<i2")), (24, pairs("<i4", 2**23))):
        header = struct.pack("<IQQII", 25_000_000, 5_800_000_000, 0, bits, 0)
        Path("a.sdriq").write_bytes(header + struct.pack("<I", zlib.crc32(header)) + values.tobytes())
        same("a.sdriq")
        assert np.allclose(open_recording("a.sdriq").read(), clean(), atol=1e-4)
    Path("a.sdriq").write_bytes(header + bytes(400))
    assert cli("decode", "a.sdriq").refused("SDRangel")


def test_gnuradio_meta_sink(same):
    data = clean().tobytes()
    Path("inline.cfile").write_bytes(gnuradio_header(8000) + data[:8000] + gnuradio_header(0) + data[8000:])
    Path("detached").write_bytes(data)
    Path("detached.hdr").write_bytes(gnuradio_header(8000) + gnuradio_header(0))
    for name in ("inline.cfile", "detached", "detached.hdr"):
        same(name)
        assert np.array_equal(open_recording(name).read(), clean())
        assert open_recording(name).metadata.frequency_hz == 915e6


def layouts():
    iq, even = clean(), clean()[: len(clean()) // 4 * 4]
    return [
        ({"x": iq[None], "fs": 25e6, "note": "bench"}, None),
        ({"x": iq[:, None].astype(complex), "Fs": 25_000_000, "time": np.arange(9000.0)}, None),
        ({"x": pairs("<f8"), "sample_rate": 25e6}, None),
        ({"x": pairs("<i2").T, "SampleRate": 25e6}, None),
        ({"Q": iq.imag, "I": iq.real, "fs": 25e6}, None),
        ({"x": even.reshape(-1, 4, order="F"), "fs": 25e6}, "frames in a row"),
    ]


def save_v73(name, variables):
    with h5py.File(name, "w", userblock_size=512) as file:
        file["#refs#/a"] = np.ones((2, 9))
        for key, value in variables.items():
            is_text = isinstance(value, str)
            array = np.atleast_2d(np.array(list(value.encode()), "u2") if is_text else value).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file.create_dataset(key, data=array, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
                "char" if is_text else "double"
            )
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file".ljust(124) + b"\x00\x02IM")


def save_octave(name, variables):
    lines = ["# Created by Octave 8.4.0"]
    for key, value in variables.items():
        array = np.atleast_2d(value)
        if isinstance(value, str):
            lines += [f"# name: {key}", "# type: string", "# elements: 1", f"# length: {len(value)}", value]
        elif array.size == 1:
            lines += [f"# name: {key}", "# type: scalar", str(value)]
        elif array.dtype.kind == "i":
            lines += [f"# name: {key}", "# type: int16 matrix", "# ndims: 2", " {} {}".format(*array.shape)]
            lines += [f"  {number}" for number in array.ravel("F")]
        else:
            is_complex = np.iscomplexobj(array)
            lines += [f"# name: {key}", f"# type: {'complex ' * is_complex}matrix"]
            lines += [f"# rows: {array.shape[0]}", f"# columns: {array.shape[1]}"]
            lines += ["".join(f" ({v.real},{v.imag})" if is_complex else f" {v}" for v in row) for row in array]
        lines += ["", ""]
    Path(name).write_text("\n".join(lines))


SAVERS = {
    "v5": savemat,
    "v7": lambda name, variables: savemat(name, variables, do_compression=True),
    "v4": lambda name, variables: savemat(name, variables, format="4"),
    "v7.3": save_v73,
    "octave": save_octave,
    "npz": lambda name, variables: np.savez_compressed(name, **variables),
}


@pytest.mark.parametrize("kind", SAVERS)
def test_named_arrays(kind, same, cli):
    name, save = "a.npz" if kind == "npz" else "a.mat", SAVERS[kind]
    for variables, note in layouts():
        save(name, variables)
        same(name, note=note)
    save(name, {"tx": clean()[::-1].copy(), "rx": clean()})
    assert cli("decode", name, *RATE).refused("tx", "rx", "--variable")
    assert cli("decode", name, "--variable", "rx").refused("--sample-rate")
    assert cli("decode", name, "--variable", "ry").refused("no array", "rx")
    same(name, "--variable", "rx", *RATE)
    save(name, {"x": pairs().ravel(), "fs": 25e6})
    assert cli("decode", name).refused("is real", "--interleaved")
    same(name, "--interleaved")


def test_structs_and_cells(same):
    savemat("a.mat", {"other": {"fs": 1.0}, "capture": {"iq": clean(), "fs": 25e6, "fc": 915e6, "who": "me"}})
    same("a.mat")
    assert open_recording("a.mat").metadata.frequency_hz == 915e6
    save_v73("a.mat", {"capture/iq": clean(), "capture/fs": 25e6})
    same("a.mat")
    savemat("a.mat", {"cell": np.array([clean(), "text"], object)})
    same("a.mat", *RATE)


def test_npy(same):
    rows = clean()[: len(clean()) // 4 * 4].reshape(4, -1)
    for array in (
        clean(),
        clean().astype(">c16")[:, None],
        pairs("<i2"),
        pairs().T,
        pairs().view([("i", "f4"), ("q", "f4")]),
    ):
        np.save("a.npy", array)
        same("a.npy", *RATE)
    np.save("a.npy", rows)
    same("a.npy", *RATE, note="frames in a row")
    np.save("a.npy", clean())
    Path("a.npy").write_bytes(Path("a.npy").read_bytes()[:-13])
    same("a.npy", *RATE, note="cut short")


def lines(row, header="", end="\n"):
    rows = (row.format(n=n, t=n / 25e6, us=n / 25, i=float(v.real), q=float(v.imag)) for n, v in enumerate(clean()))
    return header + end.join(rows) + end


TEXTS = {
    "plain": lambda: lines("{i},{q}"),
    "named the other way": lambda: lines('"{q}","{i}",', '"Imag","Real",\r\n', "\r\n"),
    "title": lambda: lines("{i}\t{q}", "Bench run 2, 3 March\n2024-03-03, 12:00\n1024\n\nI (V)\tQ (V)\n"),
    "semicolons": lambda: lines("{i};{q}", "Messung ä;\nI;Q\n").replace(".", ","),
    "spaces and decimal commas": lambda: lines("  {i:.6f}  {q:.6f}").replace(".", ","),
    "pandas": lambda: lines("{n},{i},{q}", ",i,q\n"),
    "index": lambda: lines("{n} {i:e} {q:e}", "% from a script\n"),
    "matlab": lambda: lines("{i:e}{q:+e}i"),
    "spaced": lambda: lines("{i:.5f} + {q:.5f}i").replace("+ -", "- "),
    "savetxt": lambda: lines(" ({i:e}+{q:e}j)"),
    "c++": lambda: lines("({i},{q})"),
    "one line": lambda: lines("{i}{q:+}i", end=","),
    "two lines": lambda: lines("{i}", end=" ") + "\n" + lines("{q}", end=" "),
}


@pytest.mark.parametrize("layout", TEXTS)
def test_text(layout, same):
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        Path("a.CSV").write_bytes(TEXTS[layout]().encode(encoding))
        same("a.CSV", *RATE, note="Messung ä" if (layout, encoding) == ("semicolons", "cp1252") else None)
        assert np.allclose(open_recording("a.CSV").read(), clean(), atol=1e-5)


@pytest.mark.parametrize(
    ("row", "header", "note"),
    [
        ("{t:.6g},{i},{q}", "", "rate of 25 MS/s"),
        ("{us:.2f};{i};{q}", "Time (µs);I;Q\n", "rate of 25 MS/s"),
        ("{i},{q}", "Sample Rate,25000000\nCenter Frequency,915e6\nI,Q\n", None),
        ("{i},{q}", "Sample rate (MHz): 25\n", None),
        ("{i} {q}", "# symbol rate = 12.5e6, fs=25 MS/s\n", None),
    ],
)
def test_text_that_gives_its_rate(row, header, note, same):
    Path("a.txt").write_text(lines(row, header))
    same("a.txt", note=note)


def test_text_that_is_mended_or_refused(same, cli):
    Path("a.csv").write_text(lines("{i},{q}") + "0.12")
    same("a.csv", *RATE, note="part of a sample")
    Path("a.csv").write_text(lines("{i},{q}", end=","))
    same("a.csv", *RATE, note="I and Q in turn")
    Path("a.csv").write_text(lines("{q},{q},{i},{q}", "I1,Q1,I2,Q2\n"))
    assert cli("decode", "a.csv", *RATE).refused("--variable")
    same("a.csv", *RATE, "--variable", "I2,Q2")
    for text, words in (
        (lines("{i},{q}") + "0.1,oops\n" + lines("{i},{q}"), f"line {len(clean()) + 1}"),
        (lines("{i},{q}").replace(".", ","), "--variable"),
        (lines("{i},{q}", "Magnitude,Phase\n"), "Export I and Q"),
        (lines("{t},{i}"), "is real"),
    ):
        Path("a.csv").write_text(text)
        assert cli("decode", "a.csv", *RATE).refused(words)


@pytest.mark.parametrize(("name", "count"), [("usrp2016-receivedsignal.mat", 21_000), ("pluto2024-rxS.mat", 49_714)])
def test_real_matlab_files_read_as_scipy_reads_them(name, count, shared):
    (theirs,) = (value for value in loadmat(shared / "real/mat" / name).values() if np.size(value) == count)
    assert np.array_equal(open_recording(shared / "real/mat" / name).read(), theirs.ravel().astype(np.complex64))


@pytest.mark.parametrize("kind", ["text", "hdf5", "v7"])
def test_what_octave_itself_saved(kind):
    """s.notes = {'a', (1:3) * 1j, cell(1, 1, 2)}; s.rx = (0:7)' * (1 + 2j); s.fs = 2e6; fs = 1; t = 0:9; ok = true."""
    path = Path(__file__).parent / f"written/octave-7.3-{kind}.mat"
    recording = open_recording(path, variable="s.rx")
    assert recording.sample_rate == 2e6
    assert np.array_equal(recording.read(), np.arange(8) * (1 + 2j))
    if kind != "hdf5":
        assert open_recording(path, variable="s.notes{2}").read().tolist() == [1j, 2j, 3j]
