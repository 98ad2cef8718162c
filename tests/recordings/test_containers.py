"""Instruments' and programs' own files give their samples, rate and centre, or are named."""

import bz2
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from sigmf.convert import blue as reference

from recordings import containers as make
from recordings.containers import CENTRE, RATE, stored
from sdr_link import LinkError
from sdr_link.recordings import Break, find_recordings, open_recording, recording_files

VALUES = np.random.default_rng(1).normal(0, 0.1, (1536, 2))
IQ = VALUES @ [1, 1j]
SHORTS = stored(VALUES, "<i2")

pytestmark = pytest.mark.usefixtures("cli")  # for its empty folder


def opened(content, name="a.dat", **options):
    Path(name).write_bytes(content)
    return open_recording(name, **options)


def check(recording, expected=IQ, rate=RATE, centre=CENTRE):
    assert (recording.metadata.sample_rate, recording.metadata.frequency_hz) == (rate, centre)
    np.testing.assert_allclose(recording.read(), expected, atol=1 / 128)


@pytest.mark.parametrize("dtype", ["i1", "<i2", "<i4", "<f4", "<f8"])
def test_matlab_baseband(dtype, caplog):
    values = stored(VALUES, dtype)
    for fields in ((), (b"Date", b"Gain", b"CaptureLengthSamples")):
        check(opened(make.baseband(values, fields=fields)))
        assert not caplog.text
    check(opened(make.baseband(np.hstack([-values, values]), centres=(1e9, CENTRE)), channel=1))
    check(opened(make.baseband(values)[: -200 * values.itemsize]), IQ[:-100])
    assert "wrong length" in caplog.text


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("letter", "dtype"), {"B": "i1", "O": "u1", "I": "i2", "L": "i4", "F": "f4", "D": "f8"}.items()
)
def test_blue(letter, dtype, order):
    values = stored(VALUES, order + dtype)
    check(opened(make.blue(values, f"C{letter}", order)))
    check(opened(make.blue(values, f"C{letter}", "<", kind=2000, start=1024)))
    check(opened(make.blue(values[:, 0], f"S{letter}", order, keywords=b"VER=1.1\0RF_FREQ=915e6\0")), IQ.real)


def test_the_reference_library_reads_our_blue_files_as_we_do():
    recording = opened(make.blue(SHORTS, "CI"))
    fixed, adjunct = reference.read_hcb(Path("a.dat"))
    keywords = {entry["tag"]: entry["value"] for entry in reference.read_extended_header(Path("a.dat"), fixed)}
    check(recording, rate=pytest.approx(1 / adjunct["xdelta"]), centre=keywords["RF_FREQ"])
    assert reference.blue_to_sigmf_type_str(fixed) == recording.storage.sample_type.name


@pytest.mark.parametrize("dtype", ["i1", "<i2", "<i4", "<f4", "<f8"])
def test_iq_tar(dtype):
    values = stored(VALUES, dtype)
    check(opened(make.iq_tar(values), "a.iq.tar"))
    check(opened(make.iq_tar(np.hstack([-values, values]), channels=2), channel=1))
    check(opened(make.iq_tar(values[:, 0], "real")), IQ.real)
    check(opened(values.tobytes(), f"File.complex.1ch.{values.dtype.name}"), rate=None, centre=None)


def test_a_polar_iq_tar():
    check(opened(make.iq_tar(np.column_stack([abs(IQ), np.angle(IQ)]), "polar")))


def test_an_iq_tar_is_not_annotated_in_place(cli):
    Path("a.iq.tar").write_bytes(make.iq_tar(SHORTS))
    assert cli("decode", "a.iq.tar", "--annotate").refused("cannot be annotated")


def test_wv():
    check(opened(make.wv(SHORTS)))
    check(opened(make.wv(SHORTS, more="{MWV_SEGMENT_CLOCK:30.72e6,30720000}")[:-401]), IQ[:-100])


@pytest.mark.parametrize("dtype", ["<i2", ">i2", "<i4", "<f4", ">f4"])
def test_tektronix(dtype):
    for content in (
        make.siq(stored(VALUES, dtype)),
        make.siq(stored(VALUES, dtype), 333),
        make.tiq(stored(VALUES, dtype)),
    ):
        check(opened(content))


@pytest.mark.parametrize(
    ("header", "content", "data"),
    [
        ("a.tmp", make.blue(SHORTS, "CI", detached=True), "a.det"),
        ("a.siqh", make.siq(SHORTS)[:1024], "a.siqd"),
        ("a.xml", make.spike(), "a.iq"),
    ],
    ids=["blue", "siq", "spike"],
)
def test_a_detached_header_and_its_samples_are_one_recording(header, content, data):
    SHORTS.tofile(data)
    check(opened(content, header))
    check(open_recording(data))
    assert find_recordings(".") == [Path(header)]
    assert recording_files(header) == recording_files(data) == (Path(header), Path(data))


def test_a_wav_of_many_data_chunks(caplog):
    content = make.kiwi(SHORTS.tobytes())
    check(opened(content, "20171127T104156Z_77500_HB9RYZ_iq.wav"), rate=25e6, centre=77.5e3)
    assert not caplog.text
    for cut_bytes, count in ((400, 1436), (2048 + 3, 1024), (2048 + 12, 1024), (2 * 2074 - 11, 512)):
        check(opened(content[:-cut_bytes]), IQ[:count], 25e6, None)
    assert "left out" in caplog.text
    assert opened(make.kiwi(SHORTS.tobytes(), 4)).sample_count == len(IQ)


def test_a_wav_from_perseus():
    centre = make.chunk(b"rcvr", int(CENTRE).to_bytes(4, "little") + bytes(30))
    check(opened(make.riff(make.fmt(), centre, make.chunk(b"data", SHORTS.tobytes()))), rate=25e6)


def test_gnuradio_vectors(caplog):
    floats = stored(VALUES, "<f4").tobytes()
    check(opened(make.gnuradio_header(0, 4, 1, False) + SHORTS.tobytes()), rate=25e6)
    assert not caplog.text
    check(opened(make.gnuradio_header(0, 128, 1, False) + SHORTS.tobytes(), interleaved=True), rate=25e6)
    check(opened(make.gnuradio_header(0, 16) + floats, channel=1), IQ[1::2], 25e6)
    # The second time is the sink's own, which counts vectors. The third is the radio's, after an overflow.
    headers = (make.gnuradio_header(4096, 512, time_s=ticks / 25e6) for ticks in (0, 8, 1024 + 300))
    recording = opened(b"".join(header + floats[4096 * n :][:4096] for n, header in enumerate(headers)))
    check(recording, rate=25e6)
    assert recording.metadata.breaks == (Break(1024, 300),)
    assert "vectors of 64" in caplog.text


PAIRS = (
    "Ichannel,Qchannel idata,qdata IData,QData rxi,rxq xr,xi realpart,imagpart voltage2,voltage3 a_voltage0,a_voltage1"
)


@pytest.mark.parametrize(("i", "q"), [pair.split(",") for pair in PAIRS.split()])
def test_pairs_of_names(i, q):
    savemat("a.mat", {q: IQ.imag, "taps": np.ones(9), i: IQ.real})
    check(open_recording("a.mat"), rate=None, centre=None)
    np.savetxt("a.csv", VALUES[:20, ::-1], delimiter=",", header=f"{q},{i}")
    check(open_recording("a.csv"), IQ[:20], None, None)


def test_names_that_settle_nothing():
    for names in ("voltage1 voltage2", "voltage0 voltage1 voltage2 voltage3", "tx rx"):
        savemat("a.mat", dict.fromkeys(names.split(), IQ.real))
        with pytest.raises(LinkError, match="--variable"):
            open_recording("a.mat")
    savemat("a.mat", {"x": IQ, "idata": IQ.imag, "qdata": IQ.imag, "Ts": 1e-6})
    check(open_recording("a.mat"), rate=None, centre=None)


@pytest.mark.parametrize(
    "titles",
    [
        "InputZoom\tTRUE\nInputCenter\t915000000\nXDelta\t0.00000003255208333\nXDomain\t2\nFreqValidMax\t1e7\nY",
        "XDelta;3,255208333E-08\nInputCenter;915000000",
        "Sample interval (ns): 32.55208333\nfc = 915 MHz",
        "# dt = 0.03255208333 us, fc = 915e6",
        "Ch1_Samples;20\nCh1_Clock[Hz];30720000\nCh1_CenterFrequency[Hz];915000000\nA_I;A_Q",
    ],
)
def test_titles_that_give_the_rate(titles):
    check(opened(f"{titles}\n{''.join(f'{i};{q}{chr(10)}' for i, q in VALUES[:20])}".encode(), "a.txt"), IQ[:20])


def test_vsa_variables_and_plain_hdf5():
    savemat("a.mat", {"Y": IQ, "XDelta": 1 / RATE, "InputCenter": CENTRE, "XDomain": 2, "FreqValidMax": 1e9})
    check(open_recording("a.mat"))
    with h5py.File("a.h5", "w") as file:
        file.update({"rx": SHORTS.view([("r", "<i2"), ("i", "<i2")]), "fs": RATE, "fc": CENTRE})
    check(open_recording("a.h5"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,I,Q", lambda n, i, q: f"{n} ms,{i * 1000:.2f} mV,{q:.5f} V"),
        ("Time (ms);I;Q", lambda n, i, q: f"{n / 1000} s;{i:.5f}V;{q:.3%}".replace(".", ",")),
        ("", lambda n, i, q: f"{n * 1000} µs {i * 1000:.2f} mV {q:.5f} V"),
        ("t_ms,I,Q,notes", lambda n, i, q: f"{n},{abs(i):.5f}{'-' * (i < 0)},{abs(q):.5f}{'-' * (q < 0)},"),
        ("t_ms,I,,Q", lambda n, i, q: f'{n},="{i:.5f}",,{q:.5E}'.replace("E", "D")),
    ],
)
def test_spreadsheets_habits(header, row):
    text = "\n".join([header, *(row(n, i, q) for n, (i, q) in enumerate(VALUES[:20].tolist())), ""])
    check(opened(text.encode(), "a.csv"), IQ[:20], 1000, None)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", b"I,Q\n1,\n2,\n3,\n", "column 'q' is empty"),
        ("a.csv", b"I,Q\n,1\n,2\n,3\n", "column 'i' is empty"),
        ("a.csv", b"t;I;Q\n0;1;2\n1;2;\n2;3;\n3;4;\n", "column 'q' has '' on line 3"),
        ("a.csv", b"I,Q\n1,2 dBm\n2,3 dBm\n", "unit that is not known"),
        ("a.csv", b"1,2," * 10 + b"#REF!,2," + b"1,2," * 10, "spreadsheet's error"),
        ("a.txt", b"XDelta\t100\nXDomain\t1\nY\n1\t2\n3\t4\n", "spectrum"),
        ("a.tmp", make.blue(SHORTS, "CI", unit=3), "BLUE file of spectra"),
        ("a.tmp", make.blue(SHORTS, "CI", kind=3000), "BLUE file of type 3000"),
        ("a.tmp", make.blue(SHORTS, "SP"), "format 'SP'"),
        ("a.iq.tar", make.iq_tar(SHORTS)[:3000], "iq-tar"),
        ("a.iq.tar", make.iq_tar(SHORTS, prologue='<!DOCTYPE a [<!ENTITY b "c">]>'), "iq-tar"),
        ("a.wv", make.wv(SHORTS, "WWAVEFORM"), "encrypted"),
        ("a.wv", make.wv(SHORTS, more="{MWV_SEGMENT_CLOCK:1e6,2e6}"), "different rates"),
        ("a.wfmx", make.tiq(stored(VALUES, "<f4"), "AWGWaveformSample"), "WFMX"),
        ("a.dat", make.tar({"a.cs16": SHORTS.tobytes()}), "tar archive"),
        ("a.cs16", bz2.compress(SHORTS), "bzip2"),
        ("a.dat", b"TDSm\x0e\0\0\0" + SHORTS.tobytes(), "TDMS"),
        ("a.dat", b"ZIQ_\0\x10" + SHORTS.tobytes(), "SatDump"),
        ("a.dat", b"\xd4\xc3\xb2\xa1\x02\0\x04\0" + SHORTS.tobytes(), "pcap"),
        ("a.wav", b"fLaC\0\0\0\x22" + SHORTS.tobytes(), "FLAC"),
        ("a.cf32", b"\n<!DOCTYPE html><html>", "web page"),
        ("a.iqw", stored(VALUES, "<f4").tobytes(), "IQW"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(name, content, words):
    with pytest.raises(LinkError, match=words):
        opened(content, name)


def test_one_pluto_capture_saved_in_five_ways(shared):
    counts = np.fromfile(shared / "cases/adi_pluto.bb", "<i2", offset=61).reshape(-1, 2) @ [1, 1j]
    recording = open_recording(shared / "cases/adi_pluto.bb")
    assert recording.sample_rate == 10e6
    assert np.array_equal(recording.read() * 2**15, counts)
    with pytest.raises(LinkError, match="add --format cf32 "):
        open_recording(shared / "cases/pluto_counts.iq")
    for name, rate in (("pluto_10M.csv", None), ("osc.mat", None), ("osc_vsa.txt", 10e6)):
        check(open_recording(shared / "cases" / name), counts[:4000], rate, None)


@pytest.mark.parametrize(
    ("name", "rate", "count", "second"),
    [
        ("ichannel.mat", None, 2000, 0.3 * np.exp(2j * np.pi / 100)),
        ("kiwi_iq.wav", 12001, 10_240, (-885 - 331j) / 2**15),
        ("rs.iq.tar", 10e3, 2, 0.6 + 0.8j),
        ("blue_sin.tmp", None, 4096, np.cos(2 * np.pi / 100)),
        ("units-in-cells.csv", 1000, 40, 0.0199 - 0.2294j),
        ("trailing-minus.csv", 1000, 40, 0.0199 - 0.2294j),
    ],
)
def test_other_peoples_files(name, rate, count, second, shared):
    recording = open_recording(shared / "cases" / name)
    samples = recording.read()
    assert (recording.metadata.sample_rate, len(samples), samples[1]) == (rate, count, pytest.approx(second))


def test_vectors_from_gnuradio_itself(shared):
    recording = open_recording(shared / "cases/gr_vector64.dat")
    assert np.array_equal(recording.read(), np.fromfile(shared / "cases/gr_vector64.dat", "c8", offset=150))


def test_a_spreadsheet_that_lost_a_column(shared, cli):
    assert cli("decode", shared / "cases/empty-column.csv").refused("column 'q' is empty")
