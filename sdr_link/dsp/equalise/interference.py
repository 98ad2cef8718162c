"""What radios add to a signal: DC, spurs and an IQ image at the receiver; carrier leak and an image at the sender."""

import cmath
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from sdr_link.dsp.least_squares import fit_terms
from sdr_link.dsp.samples import tone
from sdr_link.dsp.sync.timing import SymbolClock
from sdr_link.dsp.tones import strongest_tone

# An IQ image fitted larger than these is no radio's, but a fit gone wrong. Empirical.
_MAX_RX_IMAGE = 0.5
_MAX_TX_IMAGE = 0.3
_SPUR_MARGIN = 8  # the highest of N noise bins is about ln N times their mean, and passes that by 8 once in 3,000
_MAX_SPURS = 3  # each costs an FFT on every refit


@dataclass(frozen=True)
class ReceiverImpairments:
    """Terms in a matched-filter output of shape (2, n), whose first column is symbol `start` of `clock`.

    Frequencies are in radians a sample. The carrier has been mixed to 0 Hz, so DC is a tone at `dc_rad`.
    """

    dc_rad: float
    tones: tuple[tuple[float, complex], ...] = ()  # frequency, and value at sample 0
    image: complex = 0  # the gain of the conjugate signal, from IQ imbalance

    def remove(self, received: np.ndarray, clock: SymbolClock, start: int) -> np.ndarray:
        count = received.shape[1]
        for frequency_rad, value in self.tones:
            received = received - _tone(frequency_rad, clock, start, count, value)
        if self.image:
            received = received - self.image * received.conj() * _tone(2 * self.dc_rad, clock, start, count)
        return received

    def refitted(
        self,
        received: np.ndarray,
        wanted: np.ndarray,
        total_variance: float,
        noise: float,
        clock: SymbolClock,
        start: int,
    ) -> Self:
        """Fit the terms to what `received` holds beside the `wanted` signal, whose variances sum to `total_variance`.

        By sparse least squares: received = wanted + image × conj(wanted) exp(2j dc_rad n) + Σ value × exp(j ω n).
        """
        count = received.shape[1]
        spurs_rad = _spur_frequencies((received[0] - wanted[0]), self.dc_rad * clock.period, noise)
        # A symbol-spaced spectrum cannot tell a tone from its alias. The fit, which sees both rows, can.
        aliases_rad = [spur - math.copysign(2 * np.pi, spur) for spur in spurs_rad]
        frequencies_rad = [self.dc_rad, *(spur / clock.period for spur in spurs_rad + aliases_rad)]
        tones = [_tone(frequency, clock, start, count) for frequency in frequencies_rad]
        mirrored = wanted.conj() * _tone(2 * self.dc_rad, clock, start, count)
        # The two rows share their noise, so each counts for half.
        _, image, *values = fit_terms([wanted, mirrored, *tones], received, 2 * noise, 2 * total_variance).tolist()
        found = tuple((frequency, value) for frequency, value in zip(frequencies_rad, values, strict=True) if value)
        return type(self)(self.dc_rad, found, image if abs(image) < _MAX_RX_IMAGE else 0)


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
