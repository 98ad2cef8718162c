"""All the faults together, in the order in which a signal meets them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.channel import impairments
from sdr_link.channel.traces import StartupSwing
from sdr_link.dsp.samples import as_samples, power, tone
from sdr_link.support.errors import LinkError

MAX_ADDED_SAMPLES = 100_000_000

_LIMITS = {
    "gain_db": (-200, 200),
    "delay_samples": (0, MAX_ADDED_SAMPLES),
    "tail_samples": (0, MAX_ADDED_SAMPLES),
    "clock_ppm": (-100_000, 100_000),
    "phase_noise_hz": (0, 1e12),
    "esn0_db": (-100, 300),
    "iq_gain_db": (-20, 20),
    "iq_phase_deg": (-45, 45),
    "dc_dbc": (-300, 100),
    "clip_level": (1e-12, 1e12),
    "adc_bits": (1, 24),
}


def check_range(field_name: str, value: object, title: str) -> None:
    """Refuse a number that is no use in that field of `Channel`. The user knows it by `title`."""
    least, most = _LIMITS.get(field_name, (-1e15, 1e15))
    if isinstance(value, int | float) and not least <= value <= most:
        raise LinkError(f"{title} is {value:g}. Give a value from {least:g} to {most:g}.")


class Echo(NamedTuple):
    delay_s: float  # negative if it comes before the main path
    gain: complex


class Spur(NamedTuple):
    frequency_hz: float
    level_dbc: float


@dataclass(frozen=True, kw_only=True)
class Channel:
    """Each fault is off until it is set. Es/N0 and dBc refer to the mean power of the burst as it is received."""

    echoes: tuple[Echo, ...] = ()
    trace: Callable[[np.ndarray], np.ndarray] | None = None  # gain against seconds since the first non-zero sample
    gain_db: float = 0
    delay_samples: float = 0
    tail_samples: int = 0  # recorded after the input ends
    clock_ppm: float = 0
    cfo_hz: float = 0
    phase_rad: float = 0
    phase_noise_hz: float = 0  # linewidth
    esn0_db: float | None = None
    iq_gain_db: float = 0
    iq_phase_deg: float = 0
    dc_dbc: float | None = None
    spurs: tuple[Spur, ...] = ()
    clip_level: float | None = None
    adc_bits: int | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            check_range(field.name, getattr(self, field.name), f"The channel's {field.name}")
        if not all(abs(delay_s) < 1 and abs(gain) < 1e6 for delay_s, gain in self.echoes):
            raise LinkError("An echo needs a delay under a second, such as 240e-9, and a gain such as 0.5 or 0.25j.")
        if not all(math.isfinite(frequency_hz) and -300 <= level_dbc <= 100 for frequency_hz, level_dbc in self.spurs):
            raise LinkError("A spur needs a finite frequency, and a level from -300 to 100 dBc.")

    def apply(
        self, iq: ArrayLike, *, sample_rate: float, symbol_rate: float, seed: int | np.random.Generator | None = None
    ) -> np.ndarray:
        """Return what a receiver records of `iq`, as complex64. The same seed gives the same samples."""
        rng, sent = np.random.default_rng(seed), as_samples(iq)
        signal = self._propagate(sent, sample_rate, rng)
        # Silence around or between bursts does not count toward their power.
        burst_power = float(power(signal).sum(dtype=float)) / int(np.count_nonzero(sent) or 1)
        if self.esn0_db is not None:
            noise_power = burst_power * sample_rate / symbol_rate / 10 ** (self.esn0_db / 10)
            signal += impairments.white_noise(len(signal), noise_power, rng)
        if self.iq_gain_db or self.iq_phase_deg:
            signal = impairments.unbalance_iq(signal, gain_db=self.iq_gain_db, phase_deg=self.iq_phase_deg)
        for frequency_hz, level_dbc in self.spurs + (() if self.dc_dbc is None else (Spur(0, self.dc_dbc),)):
            line = tone(2 * np.pi * frequency_hz / sample_rate, len(signal), rng.uniform(0, 2 * np.pi))
            signal += math.sqrt(burst_power * 10 ** (level_dbc / 10)) * line
        if self.clip_level is not None:
            signal = impairments.clip(signal, self.clip_level)
        if self.adc_bits is not None:
            signal = impairments.quantise(signal, self.adc_bits)
        return signal.astype(np.complex64, copy=False)

    def _propagate(self, sent: np.ndarray, sample_rate: float, rng: np.random.Generator) -> np.ndarray:
        signal = sent * float(10 ** (self.gain_db / 20))
        if self.trace is not None and signal.any():
            signal *= self.trace(np.maximum(np.arange(len(sent)) - np.argmax(sent != 0), 0) / sample_rate)
        echoes = [(delay_s * sample_rate, complex(gain)) for delay_s, gain in self.echoes]
        longest_delay = self.delay_samples + max([0, *(delay for delay, _ in echoes)])
        count = math.ceil(len(sent) / (1 + self.clock_ppm * 1e-6) + longest_delay) + self.tail_samples
        signal = impairments.retime(signal, count, delay_samples=self.delay_samples, clock_ppm=self.clock_ppm)
        signal = impairments.add_echoes(signal, echoes)
        signal = impairments.shift_frequency(signal, self.cfo_hz, sample_rate=sample_rate, phase_rad=self.phase_rad)
        if self.phase_noise_hz:
            signal = impairments.add_phase_noise(signal, self.phase_noise_hz, sample_rate=sample_rate, rng=rng)
        return signal


# Two real radios across a bench, with faults of the sizes measured on USRPs and Plutos.
BENCH = Channel(
    echoes=(Echo(80e-9, 0.2j), Echo(-80e-9, -0.2j)),
    trace=StartupSwing(),
    gain_db=-12,
    delay_samples=2000.4,
    tail_samples=2000,
    clock_ppm=20,
    cfo_hz=48e3,
    phase_rad=1,
    phase_noise_hz=10,
    esn0_db=12,
    iq_gain_db=0.2,
    iq_phase_deg=1,
    dc_dbc=-20,
    adc_bits=12,
)
