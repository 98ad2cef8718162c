"""From a waveform back to symbols and bits: finding a known sequence, correlating, and deciding."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sdr_link.dsp.constellations import bit_llrs
from sdr_link.dsp.samples import mean_power, tone, window
from sdr_link.dsp.tones import strongest_tone
from sdr_link.support.jit import kernel


class Alignment(NamedTuple):
    first_sample: int
    gain: complex  # at the first symbol
    step_rad: float = 0  # the carrier offset, in radians a symbol


def correlator(samples: np.ndarray, waveforms: np.ndarray, first: int, step: int, count: int) -> np.ndarray:
    """Correlate with a waveform, or with each row of several, from sample `first + k × step` for k below `count`.

    The waveform itself gives 1. This is the matched filter, worked out only where it is sampled.
    """
    length = waveforms.shape[-1]
    span = window(samples, first, first + (count - 1) * step + length)
    stretches = np.lib.stride_tricks.sliding_window_view(span, length)[::step]
    return np.einsum("kn,...n->...k", stretches, waveforms.conj() / np.sum(np.abs(waveforms) ** 2, -1, keepdims=True))


def align(matched: np.ndarray, known: np.ndarray, starts: Iterable[int], step: int, *, turning: bool) -> Alignment:
    """Find at which of `starts` a matched filter's output best fits the `known` symbols, `step` samples apart.

    If the carrier is `turning`, its frequency is found too.

    The measure is the normalised correlation |Σ r a* exp(−jωk)|² / Σ |r|², for output r and known symbols a.
    """

    def fit(start: int) -> tuple[float, Alignment]:
        received = window(matched, start, start + len(known) * step)[::step]
        products = received * known.conj()
        step_rad = strongest_tone(products)[0] if turning else 0.0
        gain = complex(np.mean(products * tone(-step_rad, len(known)))) / mean_power(known)
        return abs(gain) ** 2 / (mean_power(received) or 1), Alignment(start, gain, step_rad)

    return max(map(fit, starts), key=lambda fitted: fitted[0])[1]


def decide_bits(symbols: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the bits of the point nearest to each symbol."""
    return (bit_llrs(symbols, np.ones(1), points) < 0).astype(np.uint8)


@kernel
def nearest_point(symbol: complex, points: np.ndarray) -> complex:
    nearest = points[0]
    least = np.inf
    for point in points:
        distance = (symbol.real - point.real) ** 2 + (symbol.imag - point.imag) ** 2
        if distance < least:
            nearest = point
            least = distance
    return nearest
