"""The channels of the sensitivity tables, and one seeded packet through any of them. The tests use these too."""

import os
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from sdr_link import load_profile, modulate
from sdr_link.channel import Carrier, Echo, GainTrace, Hopper, Spur
from sdr_link.dsp.samples import mean_power, window
from sdr_link.lab.trial import Trial, random_channel
from sdr_link.modem.advice import LADDER, sensitivity_db
from sdr_link.modem.modes import Mode

SHARED = Path(os.environ.get("SDR_LINK_SHARED", Path(__file__).parents[2] / "shared"))
TILT = (Echo(80e-9, 0.25j), Echo(-80e-9, -0.25j))
OFFSETS = {"cfo_hz": 120e3, "clock_ppm": 50}


@dataclass(frozen=True)
class Row:
    title: str
    faults: dict = field(default_factory=dict)
    trace: str | None = None
    profile: str = "default"
    mode: str | None = None  # if not the profile's own
    payload_bytes: int | None = 1715  # None for a full burst
    neighbours_db: float | None = None  # how much stronger the other channels are
    lowest_db: float = 5.4  # where a search for its sensitivity starts
    esn0_db: float | None = None  # where its delivery is measured, for one of AIR_ROWS
    rayleigh_taps: range | None = None  # how many equal taps, a symbol apart; each packet draws its count

    @property
    def available(self):
        return self.trace is None or (SHARED / "channels").is_dir()


ROWS = {
    "noise": Row("White noise"),
    "startup": Row("USRP start-up, 2014", trace="usrp-2014-startup"),
    "offsets": Row("±120 kHz carrier, ±50 ppm clock", OFFSETS),
    "tilt": Row("Tilt: echoes of ±0.25j at ±80 ns", {"echoes": TILT}),
    "all": Row("All of those, DC at −18 dBc", {**OFFSETS, "echoes": TILT, "dc_dbc": -18}, "usrp-2014-startup"),
    "classic": Row("classic: USRP start-up, 2014", trace="usrp-2014-startup", profile="classic"),
    "startup-2016": Row("USRP start-up, 2016", trace="usrp-2016-startup"),
    "startup-2018": Row("USRP start-up, 2018", trace="usrp-2018-startup"),
    "wander": Row("USRP phase wander, 2021", trace="usrp-2021-cfo"),
    "agc": Row("Pluto AGC, 2024", trace="pluto-2024-agc"),
    "ripple": Row("Pluto gain ripple, 2024", trace="pluto-2024-ripple"),
    "echo": Row("Echo of 0.5, three symbols late", {"echoes": (Echo(240e-9, 0.5),)}),
    "image": Row("IQ image at −30 dB", {"iq_gain_db": 0.389, "iq_phase_deg": 2.56}),
    "spur": Row("Spur at −20 dBc, +2.147 MHz", {"spurs": (Spur(2.147e6, -20),)}),
    "8-bit": Row("8-bit samples", {"adc_bits": 8}),
}

STARTUPS = ("usrp-2014-startup", "usrp-2016-startup", "usrp-2018-startup")


def _profile_rows(profile, lowest_db, faults, traces):
    white = Row(f"{profile}: white noise", faults, profile=profile, payload_bytes=None, lowest_db=lowest_db)
    on_traces = (replace(white, title=f"{profile}: {trace}", trace=trace) for trace in traces)
    return {profile: white} | {f"{profile}/{row.trace}": row for row in on_traces}


PROFILE_ROWS = (
    _profile_rows("robust", -0.6, {}, STARTUPS)
    | _profile_rows("fast", 11.8, {}, STARTUPS)
    | _profile_rows("wide", 17.8, {}, STARTUPS)
    | _profile_rows("narrow", 5.4, OFFSETS, (*STARTUPS, "pluto-2024-agc", "pluto-2024-ripple"))
    | _profile_rows("fdm3", 4.8, {}, STARTUPS)
)
PROFILE_ROWS["fdm3/neighbours"] = replace(
    PROFILE_ROWS["fdm3"], title="fdm3: both neighbours 10 dB stronger", neighbours_db=10
)


def _in_mode(mode, row=ROWS["noise"], profile="default", loss_db=0):
    return replace(row, profile=profile, mode=mode, payload_bytes=None, lowest_db=sensitivity_db(mode) + loss_db - 0.2)


MODE_ROWS = {mode.name: _in_mode(mode.name) for mode in Mode.all()}
LDPC_ROWS = {
    **{name: MODE_ROWS[name] for name in (LADDER[0].name, "qpsk-1/2-ldpc", "qpsk-3/4-ldpc")},
    "qpsk-3/4-ldpc/all": _in_mode("qpsk-3/4-ldpc", ROWS["all"], loss_db=0.6),
    "16qam-3/4-ldpc": MODE_ROWS["16qam-3/4-ldpc"],
    **{f"wide/{mode}": _in_mode(mode, profile="wide") for mode in ("64qam-3/4-ldpc", "256qam-5/6-ldpc")},
}

NEIGHBOURS = {
    "carrier+20": ("a carrier at +20 dB", {"carriers": (Carrier(20),)}),
    "carrier+0": ("a carrier at 0 dB", {"carriers": (Carrier(0),)}),
    "3-carriers": ("three carriers at +20 dB", {"carriers": (Carrier(20),) * 3}),
    "hopper+10": ("a hopper at +10 dB", {"hoppers": (Hopper(10),)}),
    "hopper+0": ("a hopper at 0 dB", {"hoppers": (Hopper(0),)}),
    "2-hoppers": ("two hoppers at +10 dB", {"hoppers": (Hopper(10),) * 2}),
    "carrier-and-hopper": (
        "a carrier at +20 dB and a hopper at +10 dB",
        {"carriers": (Carrier(20),), "hoppers": (Hopper(10),)},
    ),
}
_AIR_PAYLOAD_BYTES = {"default": 1715, "fast": 3500, "wide": 8600}


def _air_rows(profile, esn0_db, channels, **fields):
    """A row for each name in `channels`, which gives its title and its faults."""
    fields |= {"profile": profile, "payload_bytes": _AIR_PAYLOAD_BYTES[profile], "esn0_db": esn0_db}
    return {f"{profile}/{name}": Row(title, faults, **fields) for name, (title, faults) in channels.items()}


def _rooms(*delays_ns, suffix=""):
    return {f"room-{ns}{suffix}": (f"a room of {ns} ns", {"room_s": ns / 1e9}) for ns in delays_ns}


AIR_ROWS = (
    _air_rows("default", 10, _rooms(50, 150, 400))
    | _air_rows("default", 35, _rooms(400, suffix="-strong"))
    | _air_rows("default", 30, {"taps": ("2 to 8 equal Rayleigh taps, a symbol apart", {})}, rayleigh_taps=range(2, 9))
    | _air_rows("fast", 18.5, _rooms(50, 150, 400))
    | _air_rows("wide", 27, _rooms(50, 150))
    | _air_rows("default", 15, NEIGHBOURS)
    | _air_rows("fast", 22, NEIGHBOURS)
)
# Rooms near each mode's limit, for the two codes side by side.
TWIN_ROWS = {
    f"{mode}{code}/{name}": Row(title, faults, mode=mode + code, payload_bytes=None, esn0_db=esn0_db)
    for mode, esn0_db in {"bpsk-1/2": 2, "qpsk-1/2": 3.5, "qpsk-3/4": 7, "16qam-3/4": 14.5, "64qam-3/4": 21}.items()
    for name, (title, faults) in _rooms(50, 400).items()
    for code in ("", "-ldpc")
}


def make_trial(row, esn0_db, seed):
    """A random packet with a random delay, phase, level, and sign for each offset. Only noise's size follows Es/N0."""
    rng, profile = np.random.default_rng(seed), load_profile(row.profile).in_mode(row.mode)
    payload = rng.bytes(row.payload_bytes or profile.max_payload_bytes)
    channel = random_channel(rng, trace=row.trace and measured_trace(row.trace), esn0_db=esn0_db, **row.faults)
    signs = rng.choice([-1, 1], 2).tolist()
    channel = replace(channel, cfo_hz=signs[0] * channel.cfo_hz, clock_ppm=signs[1] * channel.clock_ppm)
    if row.rayleigh_taps:
        channel = _with_taps(channel, rng.choice(row.rayleigh_taps), profile.symbol_rate, rng)
    trial = Trial.send(payload, profile, channel, rng, user=profile.channel_count // 2 + 1)
    return trial if row.neighbours_db is None else _with_neighbours(trial, row.neighbours_db, rng)


def _with_taps(channel, count, symbol_rate, rng):
    """Echoes are relative to the first path, so that one's strength goes into the level."""
    taps = rng.standard_normal(2 * count).view(complex)
    echoes = tuple(Echo(n / symbol_rate, taps[n] / taps[0]) for n in range(1, count))
    return replace(channel, echoes=echoes, gain_db=channel.gain_db + 20 * np.log10(abs(taps[0]) / np.linalg.norm(taps)))


def _with_neighbours(trial, stronger_db, rng):
    """Add a sender on each other channel. They share a timing and a carrier that are not the packet's."""
    profile, ours, rate = trial.profile, trial.channel, trial.sample_rate
    payloads = [None if n == trial.user else rng.bytes(len(trial.payload)) for n in range(1, profile.channel_count + 1)]
    sent = modulate(payloads, profile, sample_rate=rate)
    sent *= np.sqrt((len(payloads) - 1) * mean_power(trial.sent) / mean_power(sent))
    theirs = replace(
        ours,
        esn0_db=None,
        gain_db=ours.gain_db + stronger_db,
        cfo_hz=rng.uniform(-12e4, 12e4),
        delay_samples=ours.delay_samples + rng.uniform(-100, 100),
    )
    received = theirs.apply(sent, sample_rate=rate, symbol_rate=profile.symbol_rate)
    return replace(trial, received=trial.received + window(received, 0, len(trial.received)))


@cache
def measured_trace(name):
    return GainTrace.from_csv(SHARED / "channels" / f"{name}.csv")
