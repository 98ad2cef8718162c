import re
from pathlib import Path

import numpy as np
import pytest

from sdr_link import load_profile
from sdr_link.channel import Spur
from sdr_link.radios.simulated import Simulated
from sdr_link.recordings.sample_types import SampleType
from signals import noise, on_air

SPOILERS = {
    "line feeds": lambda data: data.replace(b"\n", b"\r\n"),
    "ASCII": lambda data: bytes(byte if byte < 128 else ord("?") for byte in data),
    "UTF-8": lambda data: data.decode("utf-8", "replace").encode(),
    "a lost byte": lambda data: data[:20_001] + data[20_002:],
}


def burst(rng, profile="default", **faults):
    faults = {"esn0_db": 25, "gain_db": -12, "delay_samples": 3000, "tail_samples": 3000} | faults
    return on_air(rng.bytes(1500), load_profile(profile), **faults)


@pytest.mark.parametrize(
    ("name", "intact", "words"),
    [
        ("room-400ns", 2, ""),
        ("carrier", 2, "a tone 2.3 MHz above the centre"),
        ("hopper", 2, ""),
        ("amplifier", 0, "Compression: .* Lower the transmit gain"),
        ("clipped-then-filtered", 0, "Compression: .* lower the receive gain"),
        ("phase-noise", 0, "Phase noise: an oscillator"),
        ("narrow-filter", 0, "Narrow filter: .* --bandwidth 20M"),
        ("one-step", 0, "Level too low: .* Raise the receive gain"),
        ("other-traffic", 0, "Other traffic: none of our bursts was heard"),
    ],
)
def test_bad_air(name, intact, words, shared, cli):
    run = cli("decode", shared / "cases" / "air" / f"{name}_25Msps.cs16")
    assert run.out.count(" ok ") == intact
    assert len(re.findall(r"^[A-Z][a-z ]+: ", run.err, re.MULTILINE)) == bool(words), run.err
    assert re.search(words, run.err)


def test_far_echoes_are_read_or_named(shared, cli):
    run = cli("decode", shared / "cases" / "air" / "far-echoes_25Msps.cs16")
    assert run.out.count(" ok ") == 2 or "Strong echo" in run.err


@pytest.mark.parametrize(
    ("spoiler", "form"), [*((spoiler, "cs16") for spoiler in SPOILERS), ("line feeds", "cs8"), ("ASCII", "cu8")]
)
def test_a_text_mode_pipe_is_named(spoiler, form, cli, rng):
    stored = bytes(SampleType.from_name(form).encode(burst(rng, "fast")))
    Path(f"b.{form}").write_bytes(SPOILERS[spoiler](stored))
    assert "text-mode" in cli("decode", f"b.{form}", "--sample-rate", "25M").err


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failure_is_explained_although_another_packet_arrives(jobs, cli, rng):
    for name in "ab":
        np.append(burst(rng), burst(rng, "fast", esn0_db=9)).tofile(f"{name}.cf32")
    run = cli("decode", "a.cf32", "b.cf32", "--sample-rate", "25M", "--jobs", jobs)
    assert run.err.count("Too weak") == 2


def test_a_tone_that_the_packets_withstand_is_named(cli, rng):
    burst(rng, spurs=(Spur(-3e6, -8),)).tofile("a.cf32")
    run = cli("decode", "a.cf32", "--sample-rate", "25M")
    assert (run.status, "a tone 3 MHz below the centre is at -8 dB" in run.err) == (0, True)


def test_the_table_shows_the_floor_and_no_absurd_figure(cli, rng):
    iq = burst(rng)
    iq[6000:16_000] += noise(rng, 10_000, 3.0)
    iq.tofile("a.cf32")
    heading, row = cli("decode", "a.cf32", "--sample-rate", "25M").out.splitlines()
    evm = row.split()[7]
    assert "Floor dB" in heading
    assert evm == "-" or float(evm) < 100


def test_loopback_does_not_raise_the_gain_of_a_saturated_amplifier(cli, monkeypatch):
    take_burst = Simulated._take_burst

    def saturated(radio):
        iq = take_burst(radio)
        return iq if iq is None else iq / np.hypot(abs(iq) / abs(iq).max() * 10, 1)

    monkeypatch.setattr(Simulated, "_take_burst", saturated)
    run = cli("loopback", "--radio", "simulated", "--profile", "wide", "--packets", 2, "--set", "snr_db=50")
    assert "Lower the transmit gain" in run.out
