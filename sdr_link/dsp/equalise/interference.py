"""What radios add to a signal: DC, spurs and an IQ image at the receiver; carrier leak and an image at the sender."""

import cmath
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from sdr_link.dsp.least_squares import fit_terms
from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.samples import tone
from sdr_link.dsp.sync.timing import SymbolClock
from sdr_link.dsp.tones import strongest_tone

# An IQ image fitted larger than these is no radio's, but a fit gone wrong. Empirical.
_MAX_RX_IMAGE = 0.5
_MAX_TX_IMAGE = 0.3
_SPUR_MARGIN = 8  # the highest of N noise bins is about ln N times their mean, and passes that by 8 once in 3,000
_SPUR_PIECES = 16  # of a burst, in which a tone must be steady
_MAX_SPURS = 3  # each costs an FFT on every refit


@dataclass(frozen=True)
class ReceiverImpairments:
    """Terms in samples whose carrier has been mixed to 0 Hz, so that DC is a tone at `dc_rad` a sample."""

    dc_rad: float
    dc: complex = 0
    spurs: tuple[tuple[float, complex], ...] = ()  # frequency in radians a sample, and value at sample 0
    image: complex = 0  # the gain of the conjugate signal, from IQ imbalance

    def remove(self, samples: np.ndarray) -> np.ndarray:
        for frequency_rad, value in ((self.dc_rad, self.dc), *self.spurs):
            if value:
                samples = samples - value * tone(frequency_rad, len(samples))
        if self.image:
            samples = samples - self.image * samples.conj() * tone(2 * self.dc_rad, len(samples))
        return samples

    def refitted(
        self,
        residual: np.ndarray,
        wanted: np.ndarray,
        total_variance: float,
        noise: float,
        matched: MatchedFilter,
        clock: SymbolClock,
        start: int,
    ) -> Self:
        """Fit the terms again, to the `residual` that they and the `wanted` signal leave after the `matched` filter.

        Both have two rows, and start at symbol `start` of `clock`. The variances of `wanted` sum to `total_variance`.

        By sparse least squares: residual = image × conj(wanted) exp(2j dc_rad n) + Σ value × exp(j ω n).
        """
        count = residual.shape[1]
        for frequency_rad, value in self.spurs:  # put back, so that their frequencies are found afresh
            residual = residual + _tone(frequency_rad, clock, start, count, value * matched.gain_at(frequency_rad))
        spurs_rad = _spur_frequencies(residual[0], self.dc_rad * clock.period, noise)
        # A symbol-spaced spectrum cannot tell a tone from its alias. The fit, which sees both rows, can.
        aliases_rad = [spur - math.copysign(2 * np.pi, spur) for spur in spurs_rad]
        frequencies_rad = [self.dc_rad, *(spur / clock.period for spur in spurs_rad + aliases_rad)]
        tones = [_tone(frequency, clock, start, count, matched.gain_at(frequency)) for frequency in frequencies_rad]
        mirrored = wanted.conj() * _tone(2 * self.dc_rad, clock, start, count)
        # The two rows share their noise, so each counts for half.
        terms = fit_terms([wanted, mirrored, *tones], wanted + residual, 2 * noise, 2 * total_variance)
        _, image, dc, *values = terms.tolist()
        spurs = tuple((frequency, value) for frequency, value in zip(frequencies_rad[1:], values, strict=True) if value)
        image += self.image
        return type(self)(self.dc_rad, self.dc + dc, spurs, image if abs(image) < _MAX_RX_IMAGE else 0)


def _tone(frequency_rad: float, clock: SymbolClock, start: int, count: int, value: complex = 1) -> np.ndarray:
    on_symbols = tone(frequency_rad * clock.period, count, frequency_rad * clock.instant(start))
    return on_symbols * np.array([[value], [value * cmath.exp(0.5j * frequency_rad * clock.period)]], np.complex64)


def _spur_frequencies(residual: np.ndarray, dc_rad: float, noise: float) -> list[float]:
    """Return the tones besides DC that stand clear of the noise, in radians a symbol."""
    frequencies_rad = [dc_rad]
    while len(frequencies_rad) <= _MAX_SPURS:
        last = tone(frequencies_rad[-1], len(residual))
        residual = residual - last * (complex(np.vdot(last, residual)) / len(residual))
        frequency_rad, energy = strongest_tone(residual)
        if energy < noise * (math.log(len(residual)) + _SPUR_MARGIN):
            break
        # It must stand out of its own surroundings too, or it is only the peak of a hopper's noise.
        turned = residual * tone(-frequency_rad, len(residual))
        pieces = turned[: len(turned) // _SPUR_PIECES * _SPUR_PIECES].reshape(_SPUR_PIECES, -1)
        if pieces.size and energy < pieces.shape[1] * pieces.mean(axis=1).var() * (
            math.log(len(residual)) + _SPUR_MARGIN
        ):
            break
        frequencies_rad.append(frequency_rad)
    return frequencies_rad[1:]


@dataclass(frozen=True)
class TransmitterImpairments:
    """Symbol s leaves the sender as s + image × conj(s) + leak."""

    image: complex = 0
    leak: complex = 0

    def apply(self, symbols: np.ndarray) -> np.ndarray:
        return symbols + self.image * symbols.conj() + self.leak if self.image or self.leak else symbols

    def remove(self, symbols: np.ndarray) -> np.ndarray:
        if not (self.image or self.leak):
            return symbols
        return type(self)(-self.image).apply(symbols - self.leak) * (1 / (1 - abs(self.image) ** 2))

    def refitted(self, symbols: np.ndarray, sent: np.ndarray, total_variance: float, noise: float) -> Self:
        """Fit the terms again, given the `symbols` that `remove` returned."""
        _, image, leak = fit_terms(
            [sent, sent.conj(), np.ones_like(sent)], self.apply(symbols), noise, total_variance
        ).tolist()
        # On a real constellation an image is only a gain.
        return type(self)(
            image if abs(image) < _MAX_TX_IMAGE and abs(np.dot(sent, sent)) < 0.5 * len(sent) else 0, leak
        )
