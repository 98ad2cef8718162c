"""The command, from an unknown recording to its bits."""

import io
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import sdr_link
import unknown_signals as made
from sdr_link.dsp.constellations import NAMED
from signals import on_air

ROOT = Path(__file__).parents[2]
RATE = ("--sample-rate", "1e6")


def write_frames(rng, name, preamble, *, count=5, length=400, is_steady=False, offset=0.0):
    """Returns each frame's data symbols."""
    points, needed_db = made.CONSTELLATIONS[name]
    data = rng.choice(points, (count, length - len(preamble)))
    data[:, 0], data[:, -1] = (np.resize(rng.permutation(points), count) for _ in range(2))  # never fixed by chance
    frames = [np.append(preamble, row) for row in data]
    clean = made.shaped(np.concatenate(frames), 5.3, 0.4) if is_steady else made.in_bursts(rng, frames, 5.3, 0.4)
    made.on_air(rng, clean, 5.3, needed_db + 8, offset).tofile("x.cf32")
    return data


def saved_bits(folder):
    paths = sorted(Path(folder).glob("*.bits.txt"), key=lambda path: int(re.search(r"\d+", path.name)[0]))
    return np.array([[int(bit) for bit in "".join(path.read_text().split())] for path in paths])


@pytest.mark.parametrize(
    ("name", "preamble", "settings"),
    [
        ("bpsk", "bpsk", {"is_steady": True}),
        ("qpsk", "bpsk", {"offset": 0.21}),
        ("8psk", "8psk", {"count": 3}),
        ("16qam", "qpsk", {"is_steady": True, "offset": -0.002}),
        ("64qam", "64qam", {}),
    ],
)
def test_a_saved_profile_decodes_to_the_bits_but_for_one_rotation(name, preamble, settings, cli, rng):
    sent = write_frames(rng, name, rng.choice(made.CONSTELLATIONS[preamble][0], 40), **settings)
    (found,) = cli("inspect", "x.cf32", *RATE, "--json", "--save-profile", "p.yaml").json
    (signal,) = found["signals"]
    assert (found["constellation"], signal["preamble_symbols"], signal["frame_symbols"]) == (name, 40, 400)
    assert "rotation" in found["saved"]["ambiguities"][0] and "bit mapping" in found["saved"]["ambiguities"][1]

    assert cli(*shlex.split(found["saved"]["command"])[1:]).status == 0
    points = NAMED[name]
    bits = saved_bits("received").reshape(*sent.shape, -1)
    turns = points[bits @ 2 ** np.arange(bits.shape[-1])[::-1]] / sent
    assert turns == pytest.approx(np.full(sent.shape, turns[0, 0]), abs=1e-4)
    assert turns[0, 0] ** {"bpsk": 2, "8psk": 8}.get(name, 4) == pytest.approx(1, abs=1e-4)


def test_the_guide_prints_what_it_shows_and_ends_in_the_text(cli, capsys):
    page = (ROOT / "docs/inspect.md").read_text("utf-8")
    samples, payloads = made.guide()
    samples.tofile("theirs.cf32")
    printed = ""
    for line in re.findall(r"^    sdr-link (.*)", page, re.MULTILINE):
        run = cli(*shlex.split(line))
        assert run.status == 0, run.err
        printed += run.out
    shown = "".join(re.findall(r"^```text\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    number = re.compile(r"\d+")
    assert set(number.sub("0", shown).splitlines()) <= set(number.sub("0", printed).splitlines())
    assert Path("page.html").read_text("utf-8").count("data:image/png") == 2

    exec("".join(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)), {})
    assert payloads[0][2:30].decode() in capsys.readouterr().out


@pytest.mark.parametrize("count", [1, 4])
def test_without_a_preamble_an_opening_stands_in(count, cli, rng):
    """One burst, or the same one again and again."""
    sent = rng.choice(NAMED["qpsk"], 500)
    made.on_air(rng, made.in_bursts(rng, [sent] * count, 4, 0.3), 4, 20).tofile("x.cf32")
    found = sdr_link.inspect("x.cf32", sample_rate=1e6, save_profile="p.yaml")
    assert (found.signals[0].preamble, found.signals[0].frame_symbols) == (None, 500)
    assert "stands in" in found.saved.ambiguities[2]
    assert len(sdr_link.decode("x.cf32", sample_rate=1e6, profile="p.yaml").packets) == count


def test_frames_of_several_lengths_have_a_preamble_and_no_length(cli, rng):
    preamble = rng.choice(NAMED["qpsk"], 32)
    frames = [np.append(preamble, rng.choice(NAMED["qpsk"], count)) for count in (200, 350, 270, 500, 420)]
    made.on_air(rng, made.in_bursts(rng, frames, 4, 0.3), 4, 18).tofile("x.cf32")
    (signal,) = sdr_link.inspect("x.cf32", sample_rate=1e6).signals
    assert abs(np.vdot(signal.preamble, preamble)) == pytest.approx(32, rel=1e-3)
    assert (signal.frame_symbols, signal.reasons["frame_symbols"]) == (None, "the bursts have from 232 to 532 symbols")


@pytest.mark.parametrize(
    ("capture", "rate", "preamble", "length"),
    [("barker13_12dB.cf32", 250e3, 13, 1133), ("qpsk32_15dB.cf32", 250e3, 32, 1152)],
)
def test_other_peoples_frames_back_to_back(capture, rate, preamble, length, shared):
    (signal,) = sdr_link.inspect(shared / "cases" / capture, sample_rate=1e6).signals
    assert signal.symbol_rate == pytest.approx(rate, rel=1e-4)
    assert (signal.preamble_symbols, signal.frame_symbols) == (preamble, length)


@pytest.mark.parametrize(("name", "rate"), [("robust", 25e6), ("narrow", 4e6)])
def test_our_own_profiles_are_recognised_off_centre(name, rate, cli, rng):
    on_air(rng.bytes(300), sdr_link.load_profile(name), rate, esn0_db=15, cfo_hz=rate / 8).tofile("x.cf32")
    (found,) = cli("inspect", "x.cf32", "--sample-rate", rate, "--json", "--save-profile", "p.yaml").json
    assert (found["profile"], found["saved"]["ambiguities"]) == (name, [])
    assert sdr_link.load_profile("p.yaml") == sdr_link.load_profile(name)
    assert found["saved"]["offset_hz"] == pytest.approx(rate / 8, rel=1e-3)


@pytest.mark.parametrize(
    ("samples", "note"),
    [
        (np.ones(3), "3 samples"),
        (np.zeros(5000), "only zeros"),
        (np.tile([np.nan, np.inf, 0, 0, 0], 1000), "only zeros"),
        (np.full(5000, 0.5j), "No signal"),
        (made.noise(np.random.default_rng(1), 50_000), "No signal"),
    ],
)
def test_no_signal(samples, note, cli):
    samples.astype(np.complex64).tofile("x.cf32")
    run = cli("inspect", "x.cf32", *RATE, "--json", "--save-profile", "p.yaml")
    (found,) = run.json
    assert (run.status, found["symbol_rate"], found["constellation"], found["signals"]) == (1, None, None, [])
    assert note in found["notes"][0] and found["reasons"]["constellation"]
    assert not Path("p.yaml").exists()


def test_a_pipe_and_a_name_that_stays_text(cli, rng, monkeypatch):
    write_frames(rng, "qpsk", NAMED["qpsk"][:0], count=1)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("x.cf32").read_bytes())))
    assert "qpsk, with an EVM" in cli("inspect", "-", "--format", "cf32", *RATE).out
    np.zeros(10, np.complex64).tofile("<b>.cf32")
    assert cli("inspect", "<b>.cf32", *RATE, "--report", "page.html").status == 0
    assert "<h1>&lt;b&gt;.cf32" in Path("page.html").read_text("utf-8")


def test_only_its_own_files_are_replaced(cli, rng):
    write_frames(rng, "qpsk", NAMED["qpsk"][:0], count=1)
    for name in ("mine.yaml", "other.template.csv"):
        Path(name).write_text("mine")
    assert cli("inspect", "x.cf32", *RATE, "--save-profile", "mine.yaml").refused("overwrite mine.yaml")
    assert cli("inspect", "x.cf32", *RATE, "--save-profile", "other.yaml").refused("overwrite other.template.csv")
    assert cli("inspect", "x.cf32", *RATE, "--save-profile", "x.cf32").refused("YAML")
    assert cli("inspect", "x.cf32", *RATE, "--report", "x.cf32").refused("overwrite")
    assert cli("inspect", "x.cf32").refused("--sample-rate")
    assert [cli("inspect", "x.cf32", *RATE, "--save-profile", "p.yaml").status for _ in range(2)] == [0, 0]


def test_a_real_capture_whose_data_holds_the_mirrored_word_is_read_with_its_saved_profile(shared, tmp_path):
    capture, profile = shared / "cases/adi_pluto.bb", tmp_path / "found.yaml"
    assert sdr_link.inspect(capture, save_profile=profile).signals[0].frame_symbols == 2194
    packets = sdr_link.decode(capture, profile=profile).packets
    assert np.diff([packet.start_sample for packet in packets]) == pytest.approx([4 * 2194] * 2, abs=2)
    assert packets[0].suspect is None
