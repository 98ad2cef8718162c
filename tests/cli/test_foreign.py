"""Decoding other people's recordings."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.io import wavfile

from foreign_signals import Sender, psk, qam, template_of
from sdr_link import decode, encode, load_profile
from signals import noise


@pytest.fixture
def made(rng):
    return Sender(template_of(qam(4), lambda n: n < 32, 400, rng))


def run(cli, made, samples, *flags):
    samples.tofile("theirs.cf32")
    Path("theirs.yaml").write_text(json.dumps(made.settings))
    return cli("decode", "theirs.cf32", "--sample-rate", made.sample_rate, "--profile", "theirs.yaml", *flags)


def saved_bits(folder="received"):
    paths = sorted(Path(folder).glob("*.bits.txt"), key=lambda path: int(path.name.split(".")[0][6:]))
    return {path.name: path.read_text().strip() for path in paths}


def test_suspect_frames_are_marked_everywhere(cli, made, rng):
    samples = made.noisy(np.concatenate([size * made.burst(made.frame(rng)[0], rng) for size in (1, 0.3, 1)]), 18, rng)[
        :-900
    ]
    table = run(cli, made, samples)
    assert table.status == 0
    assert [line.split()[2] for line in table.out.splitlines()[1:]] == ["none", "SUSPECT", "CUT"]
    assert [name.split(".", 1)[1] for name in saved_bits()] == ["bits.txt", "suspect.bits.txt", "cut.bits.txt"]
    assert "Too weak" in table.err and "Burst cut short" in table.err
    assert [packet["suspect"] for packet in run(cli, made, samples, "--json").json] == [None, "wrong", "cut"]
    result = decode("theirs.cf32", sample_rate=made.sample_rate, profile="theirs.yaml")
    assert (result.intact, result.damaged, result.whole) == (1, 2, 1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rate_error": 0.02}, "Set symbol_rate to 255k"),
        ({"rate_error": -0.012, "rolloff": 0}, "Set symbol_rate to 247k"),
        ({"points": qam(16)}, "Check the profile's constellation"),
    ],
)
def test_if_all_are_suspect_the_status_is_1_and_the_verdict_says_why(changes, words, cli, made, rng):
    samples, _ = replace(made, **changes).send(1, 22, rng)
    result = run(cli, replace(made, rolloff=changes.get("rolloff", made.rolloff)), samples)
    assert result.status == 1
    assert words in result.err and "Too weak" not in result.err


def test_a_template_that_is_too_long_is_named(cli, made, rng):
    longer = replace(made, template=np.append(made.template, [np.nan] * 40))
    assert "stops after about 400 of" in run(cli, longer, made.send(1, 22, rng)[0]).err


@pytest.mark.parametrize(("carrier_hz", "sideband"), [(1500, 1), (9100, -1)])
def test_the_carrier_of_a_real_recording_is_found(carrier_hz, sideband, cli, rng):
    """Beside a hum, a whistle and a louder band of noise."""
    made = Sender(template_of(qam(4), lambda n: n < 32, 400, rng), symbol_rate=1200, samples_per_symbol=20)
    samples, payloads = made.send(2, 25, rng)
    turns = 2j * np.pi * np.arange(len(samples)) / 24_000
    others = np.convolve(noise(rng, len(samples), 0.002), np.hanning(24), "same") * np.exp(5500 * turns)
    others += 0.2 * np.exp(50 * turns) + 0.2 * np.exp(3300 * turns)
    audio = (samples * np.exp(sideband * carrier_hz * turns) + others).real
    wavfile.write("audio.wav", 24_000, (audio * 20_000).astype(np.int16))
    assert [packet.payload for packet in decode("audio.wav", profile=made.profile).packets] == payloads
    assert decode("audio.wav", profile=made.profile, offset=0).packets == []


def test_a_real_baseband_recording_stays_at_0_hz(cli, rng):
    made = Sender(template_of(psk(2), lambda n: n < 32, 400, rng), psk(2), cfo=0)
    frame, payload = made.frame(rng)
    burst = made.burst(frame, rng)
    made.noisy(burst / np.exp(0.5j * np.angle(burst @ burst)), 20, rng).real.astype(np.complex64).tofile("a.cf32")
    assert [packet.payload for packet in decode("a.cf32", sample_rate=1e6, profile=made.profile).packets] == [payload]


def test_narrow_is_recognised_where_default_does_not_fit(cli):
    encode(b"hello", "a.cf32", profile="narrow", sample_rate=4e6)
    assert decode("a.cf32", sample_rate=4e6).contents == {"data.bin": b"hello"}
    assert cli("check", "a.cf32", "--sample-rate", "4M").status == 0
    assert cli("check", "a.cf32", "--sample-rate", "1M").refused("no built-in one fits")


def test_a_rate_that_no_profile_fits_stops_nothing(cli, made, rng):
    samples, _ = made.send(4, 40, rng, back_to_back=True)
    samples.tofile("a.cf32")
    result = cli("decode", "a.cf32", "--sample-rate", "48k", "--report", "page.html")
    assert result.status == 1
    assert "runs at 12 ksym/s, and no built-in profile" in Path("page.html").read_text()

    assert cli("impair", "a.cf32", "--sample-rate", "48k", "--esn0", 10, "--seed", 1, "-o", "b.cf32").status == 0
    added = np.fromfile("b.cf32", np.complex64)[: len(samples)] - samples
    assert np.var(added) == pytest.approx(np.var(samples) * 4 / 10, rel=0.1)


@pytest.mark.parametrize(
    ("capture", "profile", "cut", "said"),
    [
        ("qpsk32_15dB", "rate_off", 1, "the frames run at 250 ksym/s"),
        ("qpsk32_15dB", "blank_rows", 1, ""),
        ("qpsk32_15dB", "complex_col", 1, ""),
        ("gr_dbpsk", "gr_access", 1, ""),
        ("barker13_12dB", "barker13", 0, ""),
    ],
)
def test_frames_from_gnu_radio(capture, profile, cut, said, shared, cli):
    """Two of the recordings end a few symbols before their last frame does."""
    cases = shared / "cases"
    settings = yaml.safe_load((cases / f"{profile}.yaml").read_text())
    settings["frame"] |= {"template": str(cases / f"{profile}.csv"), "differential": capture == "gr_dbpsk"}
    Path("p.yaml").write_text(json.dumps(settings))
    result = cli("decode", cases / f"{capture}.cf32", "--sample-rate", "1M", "--profile", "p.yaml")
    assert result.status == 0
    assert said in result.err and len(result.err.splitlines()) == cut + bool(said)
    expected = (cases / f"{capture}.expected.txt").read_text().split()
    assert [bits[:-12] for bits in saved_bits().values()] == [bits[:-12] for bits in expected]
    assert [bits for name, bits in saved_bits().items() if name.count(".") == 2] == expected[: len(expected) - cut]


def test_frames_from_the_air(shared, cli):
    cases = shared / "cases"
    packets = decode(cases / "adi_pluto.bb", profile=cases / "adi.yaml").packets
    assert [(each.start_sample, each.suspect) for each in packets] == [(5364, None), (14140, None), (22916, "cut")]
    satellite = cli("decode", cases / "lilacsat1_cut.wav", "--profile", cases / "lilacsat1.yaml", "--json")
    assert [packet["suspect"] for packet in satellite.json] == [None] * 9 + ["cut"]
    assert "at 12.3" in satellite.err
    assert load_profile(cases / "ao73.yaml").framing.is_spread
