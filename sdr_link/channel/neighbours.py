"""Other senders in the band: steady carriers, and hoppers that behave as Bluetooth does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import scipy.fft

from sdr_link.channel.impairments import white_noise
from sdr_link.dsp.samples import mean_power, tone
from sdr_link.support.errors import LinkError
from sdr_link.support.limits import MAX_HZ
from sdr_link.support.units import format_rate

MAX_NEIGHBOURS = 256  # of each kind
REACH_HZ = 6e6  # of a random frequency, from the centre
HOP_WIDTH_HZ = 1e6
HOP_S = 366e-6
HOP_PERIOD_S = 1250e-6  # every other slot of 625 µs, so that a burst of 800 µs meets one hop

_MAX_HOPPER_RATE = 10e9  # a hop is made whole, and then takes 3.7 million samples
_LIMITS = {"level_dbc": (-300, 100), "frequency_hz": (-MAX_HZ, MAX_HZ), "start_s": (-1, 1)}


@dataclass(frozen=True)
class Carrier:
    """A neighbour's steady tone. Unlike a `Spur`, it comes in by the antenna, so the mixer gives it an image."""

    level_dbc: float
    """Its power over the burst's, from −300 to 100."""
    frequency_hz: float | None = None
    """From the centre. If None, it is random within ±6 MHz and within what is sampled."""

    def __post_init__(self) -> None:
        _check_fields(self)


@dataclass(frozen=True)
class Hopper:
    """A neighbour that sends 366 µs of noise, 1 MHz wide, every 1.25 ms."""

    level_dbc: float
    """Its power during a hop over the burst's, from −300 to 100."""
    frequency_hz: float | None = None
    """A hop's middle, from the centre. If None, each draws its own, within ±6 MHz and within what is sampled."""
    start_s: float | None = None
    """When a hop begins, from the first burst's first sample, within ±1. If None, one falls at random on that burst."""

    def __post_init__(self) -> None:
        _check_fields(self)


def _check_fields(neighbour: Carrier | Hopper) -> None:
    for name, value in vars(neighbour).items():
        least, most = _LIMITS[name]
        is_random = value is None and name != "level_dbc"
        if not is_random and not (isinstance(value, Real) and least <= value <= most):  # type: ignore[operator]
            kind = type(neighbour).__name__.lower()
            raise LinkError(f"A {kind}'s {name} is {value!s:.40}. Give a value from {least:g} to {most:g}.")


class Neighbours:
    """What carriers and hoppers send, as a stream that does not depend on how it is cut into blocks.

    Args:
        burst_power: The power that is 0 dBc.
        burst: The samples of the stream from which a hopper's time is counted, and on which a random hop is centred.
    """

    def __init__(
        self,
        carriers: Sequence[Carrier],
        hoppers: Sequence[Hopper],
        *,
        sample_rate: float,
        burst_power: float,
        rng: np.random.Generator,
        burst: range | None = None,
    ) -> None:
        self._senders: list[_Tone | _Hops] = [_Tone(carrier, sample_rate, burst_power, rng) for carrier in carriers]
        self._senders += [_Hops(hopper, sample_rate, burst_power, burst, rng) for hopper in hoppers]
        self._position = 0  # of the next sample

    def process(self, samples: np.ndarray) -> np.ndarray:
        """Return the next block of the stream with the neighbours added."""
        heard = samples.astype(np.complex64)
        for sender in self._senders:
            sender.add(heard, self._position)
        self._position += len(heard)
        return heard


class _Tone:
    def __init__(self, carrier: Carrier, sample_rate: float, burst_power: float, rng: np.random.Generator) -> None:
        self._amplitude = math.sqrt(burst_power * 10 ** (carrier.level_dbc / 10))
        frequency_hz = rng.uniform(*_frequency_range(carrier, 0, sample_rate))
        self._step_rad = 2 * math.pi * frequency_hz / sample_rate
        self._first_rad = rng.uniform(0, 2 * math.pi)

    def add(self, block: np.ndarray, position: int) -> None:
        block += self._amplitude * tone(self._step_rad, len(block), self._first_rad + self._step_rad * position)


class _Hops:
    def __init__(
        self, hopper: Hopper, sample_rate: float, burst_power: float, burst: range | None, rng: np.random.Generator
    ) -> None:
        if not HOP_WIDTH_HZ <= sample_rate <= _MAX_HOPPER_RATE:
            raise LinkError(
                f"A hopper needs a sample rate from {format_rate(HOP_WIDTH_HZ)}, its width, to "
                f"{format_rate(_MAX_HOPPER_RATE)}, not {format_rate(sample_rate)}. Change the rate, or leave it out."
            )
        self._amplitude = math.sqrt(burst_power * 10 ** (hopper.level_dbc / 10))
        self._sample_rate = sample_rate
        self._range_hz = _frequency_range(hopper, HOP_WIDTH_HZ, sample_rate)
        self._length = round(HOP_S * sample_rate)
        self._period = round(HOP_PERIOD_S * sample_rate)
        self._seed = int(rng.integers(2**63))
        burst = burst or range(self._period)
        if hopper.start_s is None:
            start = burst.start + int(rng.integers(len(burst))) - self._length // 2
        else:
            start = burst.start + round(hopper.start_s * sample_rate)
        self._first_start = start % self._period - self._period  # hop 0 begins before the stream does

    def add(self, block: np.ndarray, position: int) -> None:
        elapsed = position - self._first_start
        for number in range((elapsed - self._length) // self._period + 1, -(-(elapsed + len(block)) // self._period)):
            start = number * self._period - elapsed
            covered = block[max(start, 0) : start + self._length]
            covered += self._amplitude * self._hop(number)[max(-start, 0) :][: len(covered)]

    def _hop(self, number: int) -> np.ndarray:
        """Return noise of unit power. It has a seed of its own, so it is the same in each block that it touches."""
        rng = np.random.default_rng([self._seed, number])
        spectrum = np.zeros(scipy.fft.next_fast_len(self._length), np.complex64)
        bin_hz = self._sample_rate / len(spectrum)
        lowest_hz = rng.uniform(*self._range_hz) - HOP_WIDTH_HZ / 2
        bins = round(lowest_hz / bin_hz) + np.arange(round(HOP_WIDTH_HZ / bin_hz))
        spectrum[bins] = white_noise(len(bins), 1, rng)
        hop = scipy.fft.ifft(spectrum)[: self._length]
        return hop / math.sqrt(mean_power(hop))


def _frequency_range(neighbour: Carrier | Hopper, width_hz: float, sample_rate: float) -> tuple[float, float]:
    """Return the least and the most that its frequency may be. All of its width stays within what is sampled."""
    limit_hz = (sample_rate - width_hz) / 2
    if neighbour.frequency_hz is None:
        return -min(REACH_HZ, limit_hz), min(REACH_HZ, limit_hz)
    if abs(neighbour.frequency_hz) > limit_hz:
        raise LinkError(
            f"A {type(neighbour).__name__.lower()} at {format_rate(neighbour.frequency_hz, 'Hz')} reaches outside "
            f"what is sampled. Give its distance from the centre, within ±{format_rate(limit_hz, 'Hz')}."
        )
    return neighbour.frequency_hz, neighbour.frequency_hz
