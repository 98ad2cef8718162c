"""Which copy of the sync word was heard, where a preamble repeats itself or the pilots resemble it.

In: the matched filter's output around a candidate, one sample a symbol.
Method: its phase steps are correlated with all of the template's, at each shift that would explain the candidate.
Decision: the best shift is taken if it matches well, and clearly better than none.
Out: that shift.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from sdr_link.modem.frames.foreign import ForeignFrame

# All of these are empirical.
_MAX_SHIFT_SYMBOLS = 8192
_RESEMBLANCE = 0.3  # of the sync word's correlation with itself
_MIN_MATCH = 0.25  # of a perfect one
_MARGIN = 1.0, 0.005  # in steps, and as a share of the match


class Shift(NamedTuple):
    symbols: int
    mirrored: bool | None  # None if the known symbols do not tell. A copy of the word may be its conjugate


class Alignment:
    """`shifts` are how many symbols later than a candidate says the frame may start. There may be none but 0."""

    def __init__(self, frame: ForeignFrame) -> None:
        template = np.nan_to_num(frame.described.template)
        lead = len(frame.layout.template) - len(template)
        self._steps = np.pad(template, (lead, 0)) if frame.code else _steps(template)
        word = self._steps[frame.searched][1:]
        padded = np.pad(self._steps, len(word))
        varying = word - word.mean()
        resemblance = np.abs([sliding_products(padded, each) for each in (varying, varying.conj())]).max(axis=0)
        places = np.flatnonzero(resemblance >= _RESEMBLANCE * resemblance.max()) - len(word) - 1
        shifts = np.union1d(frame.searched.start - places, [0])
        has_more = np.count_nonzero(self._steps) > len(word) + 1 or len(word) >= 32
        self.shifts = shifts[np.abs(shifts) <= _MAX_SHIFT_SYMBOLS * (has_more and not frame.is_spread)]

    @property
    def symbols_needed(self) -> range:
        """Counted from the candidate's symbol 0."""
        return range(int(self.shifts[0]), int(self.shifts[-1]) + len(self._steps))

    def best_shift(self, symbols: np.ndarray, least: float = -np.inf) -> Shift | None:
        """Given the `symbols_needed`. None if it is best where it is. No shift under `least` is considered."""
        steps = np.exp(1j * np.angle(_steps(symbols))) * (symbols != 0)
        both = np.abs([sliding_products(steps, each) for each in (self._steps, self._steps.conj())])
        straight, mirrored = both[:, self.shifts - self.shifts[0]]
        matches = np.maximum(straight, mirrored)
        needed = matches[self.shifts == 0][0] * (1 + _MARGIN[1]) + _MARGIN[0]
        matches[self.shifts < least] = 0
        if matches[best := matches.argmax()] <= max(needed, _MIN_MATCH * np.abs(self._steps).sum()):
            return None
        is_plain = min(straight[best], mirrored[best]) < matches[best] / 2
        return Shift(int(self.shifts[best]), bool(mirrored[best] > straight[best]) if is_plain else None)


def sliding_products(values: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Return Σ values[n + m] pattern*[m] at each n where all of the pattern fits, by FFT."""
    size = scipy.fft.next_fast_len(len(values))
    products = scipy.fft.ifft(scipy.fft.fft(values, size) * scipy.fft.fft(pattern, size).conj())
    return products[: max(len(values) - len(pattern) + 1, 0)]


def _steps(symbols: np.ndarray) -> np.ndarray:
    return np.append(0, symbols[1:].astype(complex) * symbols[:-1].conj())
