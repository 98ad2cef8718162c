"""Filtering at arbitrary instants. Pulse shaping, matched filtering, delay and rate change are all this."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from sdr_link.dsp.samples import window
from sdr_link.support.jit import kernel

_TAPS_AT_ONCE = 8  # rows are whole vectors


class Interpolator:
    """Evaluates y(t) = sum of x[m] × response(t − m), with time in input samples.

    The response is zero beyond ±`reach`. It is tabulated at `phases` points a sample, with straight lines between.
    """

    def __init__(self, response: Callable[[np.ndarray], np.ndarray], reach: float, phases: int = 512) -> None:
        self._behind = math.floor(reach)
        taps = math.ceil(2 * math.ceil(reach + 1e-9) / _TAPS_AT_ONCE) * _TAPS_AT_ONCE
        t = np.arange(phases + 1)[:, None] / phases + self._behind - np.arange(taps)
        table = np.where(np.abs(t) <= reach, response(t), 0)
        self._taps, self._slopes = table[:-1].astype(np.float32), np.diff(table, axis=0).astype(np.float32)
        self.reach = taps - self._behind  # no input further than this from an instant affects it

    def __call__(self, samples: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
        """Return y(first + n × step) for n below `count`; `step` is positive, and x is zero outside `samples`."""
        start = math.floor(first)
        stop = math.ceil(first + count * step) + self._taps.shape[1] + 1
        nearby = window(samples, start - self._behind, stop - self._behind)
        real, imag = np.ascontiguousarray(nearby.real, np.float32), np.ascontiguousarray(nearby.imag, np.float32)
        return _interpolate(real, imag, self._taps, self._slopes, float(first - start), float(step), count)


def resample(samples: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """Read a band-limited signal at instants `first + n × step`. Errors are under −90 dB within ±0.45 of the rate."""
    return _band_limited()(samples, first, step, count)


@cache
def _band_limited() -> Interpolator:
    reach, beta = 36, 11.0

    def kaiser_sinc(t: np.ndarray) -> np.ndarray:
        return np.sinc(t) * np.i0(beta * np.sqrt(np.clip(1 - (t / reach) ** 2, 0, 1))) / np.i0(beta)

    return Interpolator(kaiser_sinc, reach)


@kernel
def _interpolate(
    real: np.ndarray, imag: np.ndarray, taps: np.ndarray, slopes: np.ndarray, first: float, step: float, count: int
) -> np.ndarray:
    phases, length = taps.shape
    output = np.empty(count, np.complex64)
    for n in range(count):
        instant = first + n * step
        start = np.uintp(instant)
        position = (instant - start) * phases
        phase = min(np.uintp(position), np.uintp(phases - 1))
        between = np.float32(position - phase)
        sum_real = sum_imag = np.float32(0)
        for m in range(np.uintp(length)):
            tap = taps[phase, m] + between * slopes[phase, m]
            sum_real += tap * real[start + m]
            sum_imag += tap * imag[start + m]
        output[n] = complex(sum_real, sum_imag)
    return output
