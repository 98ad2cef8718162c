"""Filtering at arbitrary instants. Pulse shaping, matched filtering, delay and rate change are all this."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from sdr_link.dsp.correlation import correlate
from sdr_link.dsp.samples import window
from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Index, Memory, vector_function

_LANES = 16  # floats, so eight taps at a time


class TapTable(NamedTuple):
    """An `Interpolator`, as kernels take it."""

    rows: np.ndarray  # one for each fraction of a sample, with each tap twice: for I and for Q
    behind: int  # how many samples before the instant a row starts
    blends: bool  # whether to go in a straight line between rows, or take the nearest


class Interpolator:
    """Evaluates y(t) = sum of x[m] × response(t − m), with time in input samples.

    The response is zero from ±`reach` on, and is tabulated at `phases` points a sample.
    """

    def __init__(
        self, response: Callable[[np.ndarray], np.ndarray], reach: float, phases: int = 512, blends: bool = True
    ) -> None:
        behind = math.ceil(reach) - 1
        taps = math.ceil(4 * (behind + 1) / _LANES) * _LANES // 2
        t = np.arange(phases + 1)[:, None] / phases + behind - np.arange(taps)
        rows = np.where(np.abs(t) <= reach, response(t), 0).astype(np.float32).repeat(2, axis=1)
        self.table = TapTable(_aligned(rows), behind, blends)
        self.reach = taps - behind  # no input further than this from an instant affects it

    def __call__(self, samples: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
        """Return y(first + n × step) for n below `count`; `step` is positive, and x is zero outside `samples`."""
        start, stop = math.floor(first) - self.reach, math.ceil(first + count * step) + self.reach + 1
        nearby = samples[start:stop] if 0 <= start <= stop <= len(samples) else window(samples, start, stop)
        output = np.empty(count, np.complex64)
        rows, behind, _ = self.table
        if step in (1, 1 / 2, 1 / 4) and first * (len(rows) - 1) % 1 == step * (len(rows) - 1) % 1 == 0:
            # The same few rows come round in turn, and each is a plain filter, which can run along the samples.
            for turn in range(turns := round(1 / step)):
                whole, fraction = divmod(first + turn * step - start, 1)
                taps, outputs = rows[round(fraction * (len(rows) - 1)), ::2], output[turn::turns]
                outputs[:] = correlate(nearby[int(whole) - behind :][: len(outputs) + len(taps) - 1], taps)
            return output
        floats = np.ascontiguousarray(nearby, np.complex64).view(np.float32)
        interpolate(floats, *self.table, float(first - start), float(step), output.view(np.float32))
        return output


def resample(samples: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """Read a band-limited signal at instants `first + n × step`. Errors are under −90 dB within ±0.45 of the rate."""
    return _band_limited()(samples, first, step, count)


@cache
def _band_limited() -> Interpolator:
    reach, beta = 36, 11.0

    def kaiser_sinc(t: np.ndarray) -> np.ndarray:
        return np.sinc(t) * np.i0(beta * np.sqrt(np.clip(1 - (t / reach) ** 2, 0, 1))) / np.i0(beta)

    return Interpolator(kaiser_sinc, reach)


def _aligned(rows: np.ndarray) -> np.ndarray:
    """Copy to the start of a cache line, where a vector loads in one go."""
    spare = np.empty(rows.size + _LANES, rows.dtype)
    start = -spare.ctypes.data // rows.itemsize % _LANES
    spare[start : start + rows.size] = rows.ravel()
    return spare[start : start + rows.size].reshape(rows.shape)


@vector_function
def _weighted_sum(
    floats: Memory, start: Index, rows: Memory, row: Index, size: Index, output: Memory, n: Index
) -> None:
    total = floats.add_up(_LANES, size, _LANES, lambda m: floats[start:][m:].load(_LANES) * rows[row:][m:].load(_LANES))
    for half in (8, 4, 2):
        total = total[range(half)] + total[range(half, 2 * half)]
    output[n:].store(total)


@kernel
def interpolate(
    floats: np.ndarray, rows: np.ndarray, behind: int, blends: bool, first: float, step: float, output: np.ndarray
) -> None:
    """Fill `output` from `floats`, both I and Q in turn. The instants must lie the filter's reach inside it."""
    phases, size = rows.shape[0] - 1, rows.shape[1]
    for n in range(0, len(output), 2):
        instant = first + n * (step / 2)
        whole = np.intp(instant)
        position = (instant - whole) * phases
        start, phase = 2 * (whole - behind), np.intp(position if blends else position + 0.5)
        _weighted_sum(floats, start, rows, phase * size, size, output, n)
        if blends and position > phase:
            real, imag, between = output[n], output[n + 1], np.float32(position - phase)
            _weighted_sum(floats, start, rows, (phase + 1) * size, size, output, n)
            output[n], output[n + 1] = real + between * (output[n] - real), imag + between * (output[n + 1] - imag)
