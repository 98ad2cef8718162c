"""The channels of the sensitivity table, and one seeded packet through any of them. The tests use these too."""

import os
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from sdr_link import demodulate, load_profile, modulate
from sdr_link.channel import Channel, Echo, GainTrace, Spur
from sdr_link.dsp.samples import mean_power, window

SHARED = Path(os.environ.get("SDR_LINK_SHARED", Path(__file__).parents[2] / "shared"))
TILT = (Echo(80e-9, 0.25j), Echo(-80e-9, -0.25j))
OFFSETS = {"cfo_hz": 120e3, "clock_ppm": 50}


@dataclass(frozen=True)
class Row:
    title: str
    faults: dict = field(default_factory=dict)
    trace: str | None = None
    target_db: float | None = None
    profile: str = "default"
    payload_bytes: int | None = 1715  # None for a full burst
    neighbours_db: float | None = None  # how much stronger the other channels are
    lowest_db: float = 5.8  # where a search for its sensitivity starts

    @property
    def available(self):
        return self.trace is None or (SHARED / "channels").is_dir()


ROWS = {
    "noise": Row("White noise", target_db=6.5),
    "startup": Row("USRP start-up, 2014", trace="usrp-2014-startup", target_db=6.8),
    "offsets": Row("±120 kHz carrier, ±50 ppm clock", OFFSETS, target_db=6.7),
    "tilt": Row("Tilt: echoes of ±0.25j at ±80 ns", {"echoes": TILT}, target_db=8.7),
    "all": Row("All of those, DC at −18 dBc", {**OFFSETS, "echoes": TILT, "dc_dbc": -18}, "usrp-2014-startup", 9.3),
    "classic": Row("classic: USRP start-up, 2014", trace="usrp-2014-startup", target_db=6.9, profile="classic"),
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


def _mode_rows(profile, lowest_db, target_db, faults, traces):
    white = Row(f"{profile}: white noise", faults, None, target_db, profile, None, lowest_db=lowest_db)
    on_traces = (replace(white, title=f"{profile}: {trace}", trace=trace, target_db=None) for trace in traces)
    return {profile: white} | {f"{profile}/{row.trace}": row for row in on_traces}


MODE_ROWS = (
    _mode_rows("robust", -0.2, 2, {}, STARTUPS)
    | _mode_rows("fast", 12.2, 14, {}, STARTUPS)
    | _mode_rows("wide", 18.2, 21, {}, STARTUPS)
    | _mode_rows("narrow", 5.8, 9, OFFSETS, (*STARTUPS, "pluto-2024-agc", "pluto-2024-ripple"))
    | _mode_rows("fdm3", 5.2, None, {}, STARTUPS)
)
MODE_ROWS["fdm3/neighbours"] = replace(
    MODE_ROWS["fdm3"], title="fdm3: both neighbours 10 dB stronger", neighbours_db=10
)


@dataclass(frozen=True, eq=False)
class Trial:
    profile: object
    payload: bytes
    channel: Channel
    received: np.ndarray

    @property
    def sample_rate(self):
        return self.profile.usual_sample_rate

    def arrives(self):
        middle = self.profile.channel_count // 2 + 1
        packets = demodulate(self.received, self.profile, sample_rate=self.sample_rate, channel=middle)
        return [packet.payload for packet in packets] == [self.payload] and packets[0].crc_ok is not False


def make_trial(row, esn0_db, seed):
    """A random packet with a random delay, phase, level, and sign for each offset. Only noise's size follows Es/N0."""
    rng = np.random.default_rng(seed)
    profile = load_profile(row.profile)
    payload = rng.bytes(row.payload_bytes or profile.max_payload_bytes)
    channel = Channel(
        trace=row.trace and _trace(row.trace),
        gain_db=rng.uniform(-26, -6),
        delay_samples=rng.uniform(200, 3000),
        tail_samples=300,
        phase_rad=rng.uniform(0, 2 * np.pi),
        esn0_db=esn0_db,
        **row.faults,
    )
    signs = rng.choice([-1, 1], 2).tolist()
    channel = replace(channel, cfo_hz=signs[0] * channel.cfo_hz, clock_ppm=signs[1] * channel.clock_ppm)
    rates = {"sample_rate": profile.usual_sample_rate, "symbol_rate": profile.symbol_rate}
    is_middle = np.arange(profile.channel_count) == profile.channel_count // 2
    burst = modulate([payload if middle else None for middle in is_middle], profile, sample_rate=rates["sample_rate"])
    received = channel.apply(burst, **rates, seed=rng)
    if row.neighbours_db is not None:
        payloads = [None if middle else rng.bytes(len(payload)) for middle in is_middle]
        others = modulate(payloads, profile, sample_rate=rates["sample_rate"])
        others *= np.sqrt((len(payloads) - 1) * mean_power(burst) / mean_power(others))
        # Other senders, with their own timing and carrier.
        theirs = replace(
            channel, esn0_db=None, gain_db=channel.gain_db + row.neighbours_db, cfo_hz=rng.uniform(-12e4, 12e4)
        )
        theirs = replace(theirs, delay_samples=channel.delay_samples + rng.uniform(-100, 100))
        received += window(theirs.apply(others, **rates), 0, len(received))
    return Trial(profile, payload, channel, received)


@cache
def _trace(name):
    return GainTrace.from_csv(SHARED / "channels" / f"{name}.csv")
