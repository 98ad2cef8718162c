"""All the faults together, in the order in which a signal meets them."""

import math
from collections.abc import Callable, Sized
from dataclasses import dataclass, fields
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.channel import impairments
from sdr_link.channel.neighbours import MAX_NEIGHBOURS, Carrier, Hopper, Neighbours
from sdr_link.channel.rooms import MAX_ROOM_S, ROOM_SPAN, add_rooms
from sdr_link.channel.traces import StartupSwing
from sdr_link.dsp.samples import as_samples, power, tone
from sdr_link.support.errors import LinkError

MAX_ADDED_SAMPLES = 100_000_000  # by each of delay, tail and echoes
MAX_ECHOES = 1024  # each costs a pass over the signal
MAX_SPURS = 256

_MAX_COUNTS = {"echoes": MAX_ECHOES, "spurs": MAX_SPURS, "carriers": MAX_NEIGHBOURS, "hoppers": MAX_NEIGHBOURS}
_LEAST_GAP_SYMBOLS = 32  # of silence that parts two bursts: half of what `encode` leaves

# Far beyond any radio's faults, and within what float32 holds.
_LIMITS = {
    "room_s": (0, MAX_ROOM_S),
    "gain_db": (-200, 200),
    "delay_samples": (0, MAX_ADDED_SAMPLES),
    "tail_samples": (0, MAX_ADDED_SAMPLES),
    "clock_ppm": (-100_000, 100_000),
    "cfo_hz": (-1e12, 1e12),
    "phase_rad": (-1e9, 1e9),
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
    if isinstance(value, Real) and (value < least or not value <= most):  # NaN fails the second test
        shown = f"{value:g}" if isinstance(value, float) else f"{value!s:.40}"
        raise LinkError(f"{title} is {shown}. Give a value from {least:g} to {most:g}.")


class Echo(NamedTuple):
    """A second path, relative to the main one."""

    delay_s: float
    """Under a second. Negative if it comes before the main path."""
    gain: complex
    """Its amplitude and phase. The magnitude is under 10⁶."""


class Spur(NamedTuple):
    """A steady tone, of random phase."""

    frequency_hz: float
    """From the centre, within ±10¹²."""
    level_dbc: float
    """Its power over the burst's, from −300 to 100."""


@dataclass(frozen=True, kw_only=True)
class Channel:
    """What air and radios do to a signal. Each fault is off until it is set.

    Es/N0 and dBc refer to the mean power of the burst as it is received. A value out of range raises `LinkError`.

    Examples:
        >>> from sdr_link.channel import Channel, Echo
        >>> sent = sdr_link.modulate(b"hello", "default", sample_rate=25e6)
        >>> channel = Channel(esn0_db=20, cfo_hz=30e3, delay_samples=500, echoes=(Echo(80e-9, 0.2j),))
        >>> heard = channel.apply(sent, sample_rate=25e6, symbol_rate=12.5e6, seed=1)
        >>> sdr_link.demodulate(heard, "default", sample_rate=25e6)[0].payload
        b'hello'

        A hall, with a carrier 20 dB above the burst and a hopper 10 dB above it:

        >>> from sdr_link.channel import Carrier, Hopper
        >>> hall = Channel(esn0_db=15, room_s=150e-9, carriers=(Carrier(20),), hoppers=(Hopper(10),))
        >>> heard = hall.apply(sent, sample_rate=25e6, symbol_rate=12.5e6, seed=1)
    """

    echoes: tuple[Echo, ...] = ()
    """Paths besides the main one, at most 1,024."""
    room_s: float = 0
    """A room's RMS delay, up to 10 µs. Each burst draws a new room, and keeps its power."""
    trace: Callable[[np.ndarray], np.ndarray] | None = None
    """Complex gain against seconds since the first non-zero sample: a `GainTrace`, say, or a `StartupSwing`."""
    gain_db: float = 0
    """Within ±200."""
    delay_samples: float = 0
    """Up to 100 million. It may be fractional."""
    tail_samples: int = 0
    """How many are recorded after the input ends, up to 100 million."""
    clock_ppm: float = 0
    """The sample clock's offset, within ±100,000. Positive is a fast sender."""
    cfo_hz: float = 0
    """The carrier's offset, within ±10¹²."""
    phase_rad: float = 0
    """The carrier's phase at the first sample, within ±10⁹."""
    phase_noise_hz: float = 0
    """The oscillator's linewidth at −3 dB, up to 10¹²."""
    carriers: tuple[Carrier, ...] = ()
    """Neighbours that send a steady tone, at most 256."""
    hoppers: tuple[Hopper, ...] = ()
    """Neighbours that hop, at most 256."""
    esn0_db: float | None = None
    """Sets the white noise, from −100 to 300."""
    iq_gain_db: float = 0
    """How much stronger Q is than I, within ±20."""
    iq_phase_deg: float = 0
    """How far Q is out of quadrature, within ±45."""
    dc_dbc: float | None = None
    """The receiver's DC offset, from −300 to 100."""
    spurs: tuple[Spur, ...] = ()
    """At most 256."""
    clip_level: float | None = None
    """The amplitude at which I and Q each saturate, from 10⁻¹² to 10¹²."""
    adc_bits: int | None = None
    """The converter's resolution, from 1 to 24, with full scale at 1."""

    def __post_init__(self) -> None:
        for field in fields(self):
            check_range(field.name, getattr(self, field.name), f"The channel's {field.name}")
        for name, most in _MAX_COUNTS.items():
            if not isinstance(given := getattr(self, name), Sized):
                raise LinkError(f"The channel's {name} is {given!r:.60}. Give a tuple of them, even of one.")
            if len(given) > most:
                raise LinkError(f"The channel has {len(given):,} {name}. Give at most {most:,}.")
        for name, kind in (("carriers", Carrier), ("hoppers", Hopper)):
            if not all(isinstance(each, kind) for each in getattr(self, name)):
                raise LinkError(f"The channel's {name} hold something else. Give each like {kind.__name__}(10).")
        if not all(abs(delay_s) < 1 and abs(gain) < 1e6 for delay_s, gain in self.echoes):
            raise LinkError(
                "An echo needs a delay under a second, such as 240e-9, and a gain under 1e6, such as 0.25j."
            )
        if not all(abs(frequency_hz) <= 1e12 and -300 <= level_dbc <= 100 for frequency_hz, level_dbc in self.spurs):
            raise LinkError("A spur needs a frequency within ±1e12 Hz, and a level from -300 to 100 dBc.")

    def apply(
        self, iq: ArrayLike, *, sample_rate: float, symbol_rate: float, seed: int | np.random.Generator | None = None
    ) -> np.ndarray:
        """Return what a receiver records of `iq`, as complex64.

        Args:
            iq: The samples sent.
            sample_rate: Theirs, in Hz.
            symbol_rate: In Hz. It turns Es/N0 into noise power: N = P × sample_rate / (symbol_rate × Es/N0).
            seed: The same seed gives the same samples.
        """
        for name, rate in (("sample_rate", sample_rate), ("symbol_rate", symbol_rate)):
            if not 1e-3 <= rate <= 1e12:
                raise LinkError(f"{name} is {rate:g}. Give a value from 0.001 to 1e+12 Hz.")
        if (reach := max((abs(delay_s) for delay_s, _ in self.echoes), default=0) * sample_rate) > MAX_ADDED_SAMPLES:
            raise LinkError(
                f"An echo's delay is {reach:,.0f} samples, and the limit is {MAX_ADDED_SAMPLES:,}. "
                "Give it in seconds, such as 240e-9."
            )
        rng = np.random.default_rng(seed)
        sent = as_samples(iq)
        bursts = self._bursts(sent, sample_rate / symbol_rate) if self.room_s or self.hoppers else []
        signal = self._propagate(sent, bursts, sample_rate, rng)
        # Silence around or between bursts does not count toward their power.
        burst_power = float(power(signal).sum(dtype=float)) / int(np.count_nonzero(sent) or 1)
        if self.carriers or self.hoppers:
            first_burst = bursts[0] if bursts else None
            signal = Neighbours(
                self.carriers,
                self.hoppers,
                sample_rate=sample_rate,
                burst_power=burst_power,
                rng=rng,
                burst=first_burst,
            ).process(signal)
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

    def _propagate(
        self, sent: np.ndarray, bursts: list[range], sample_rate: float, rng: np.random.Generator
    ) -> np.ndarray:
        """What befalls the signal itself: gain, delay, clock offset, echoes, room, carrier offset and phase noise."""
        signal = sent * float(10 ** (self.gain_db / 20))
        if self.trace is not None and signal.any():
            signal *= self.trace(np.maximum(np.arange(len(sent)) - np.argmax(sent != 0), 0) / sample_rate)
        echoes = [(delay_s * sample_rate, complex(gain)) for delay_s, gain in self.echoes]
        longest_delay = self.delay_samples + max([0, *(delay for delay, _ in echoes)])
        longest_delay += ROOM_SPAN * self.room_s * sample_rate
        count = math.ceil(len(sent) / (1 + self.clock_ppm * 1e-6) + longest_delay) + self.tail_samples
        signal = impairments.retime(signal, count, delay_samples=self.delay_samples, clock_ppm=self.clock_ppm)
        signal = impairments.add_echoes(signal, echoes)
        if self.room_s:
            cuts = [(before.stop + after.start) // 2 for before, after in pairwise(bursts)]
            signal = add_rooms(signal, self.room_s, cuts, sample_rate=sample_rate, rng=rng)
        signal = impairments.shift_frequency(signal, self.cfo_hz, sample_rate=sample_rate, phase_rad=self.phase_rad)
        if self.phase_noise_hz:
            signal = impairments.add_phase_noise(signal, self.phase_noise_hz, sample_rate=sample_rate, rng=rng)
        return signal

    def _bursts(self, sent: np.ndarray, samples_per_symbol: float) -> list[range]:
        """Where each burst lies among the samples received. What parts them in `sent` is a run of exact zeros."""
        edges = np.flatnonzero(np.diff(sent != 0, prepend=False, append=False))  # a start, a stop, a start...
        gaps = edges[1:-1].reshape(-1, 2)
        gaps = gaps[gaps[:, 1] - gaps[:, 0] >= _LEAST_GAP_SYMBOLS * samples_per_symbol]
        arrivals = np.r_[edges[:1], gaps.ravel(), edges[-1:]] / (1 + self.clock_ppm * 1e-6) + self.delay_samples
        return [range(round(start), round(stop)) for start, stop in arrivals.reshape(-1, 2)]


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
