"""The channels of the sensitivity table, and one seeded packet through any of them. The tests use these too."""

import os
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from sdr_link import demodulate, load_profile, modulate
from sdr_link.channel import Channel, Echo, GainTrace, Spur

SHARED = Path(os.environ.get("SDR_LINK_SHARED", Path(__file__).parents[2] / "shared"))
SAMPLE_RATE = 25e6
PAYLOAD_BYTES = 1715
TILT = (Echo(80e-9, 0.25j), Echo(-80e-9, -0.25j))
OFFSETS = {"cfo_hz": 120e3, "clock_ppm": 50}


@dataclass(frozen=True)
class Row:
    title: str
    faults: dict = field(default_factory=dict)
    trace: str | None = None
    target_db: float | None = None
    profile: str = "default"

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


@dataclass(frozen=True, eq=False)
class Trial:
    profile: object
    payload: bytes
    channel: Channel
    received: np.ndarray

    def arrives(self):
        packets = demodulate(self.received, self.profile, sample_rate=SAMPLE_RATE)
        return [packet.payload for packet in packets] == [self.payload] and packets[0].crc_ok is not False


def make_trial(row, esn0_db, seed):
    """A random packet with a random delay, phase, level, and sign for each offset. Only noise's size follows Es/N0."""
    rng = np.random.default_rng(seed)
    profile, payload = load_profile(row.profile), rng.bytes(PAYLOAD_BYTES)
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
    burst = modulate(payload, profile, sample_rate=SAMPLE_RATE)
    received = channel.apply(burst, sample_rate=SAMPLE_RATE, symbol_rate=profile.symbol_rate, seed=rng)
    return Trial(profile, payload, channel, received)


@cache
def _trace(name):
    return GainTrace.from_csv(SHARED / "channels" / f"{name}.csv")
