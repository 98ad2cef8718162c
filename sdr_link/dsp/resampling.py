"""Filtering at arbitrary instants. Pulse shaping, matched filtering, delay and rate change are all this."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from sdr_link.dsp.correlation import TILE, correlate
from sdr_link.dsp.samples import window
from sdr_link.support.jit import kernel, long_kernel
from sdr_link.support.vectors import Index, Memory, Vector, aligned_bytes, loop, totals, vector_function

_LANES = 16  # floats, so eight taps at a time
OUTPUTS_AT_ONCE = 4  # independent sums, which hide the latency of a multiply-add
_STEADY_OUTPUTS = 8  # that may share a row, if their instants' fractions are within a row of each other
_FRACTION_BITS = 32  # of an instant in fixed point
SINC_REACH = 36  # samples: long enough for the transition from 0.45 to 0.55 of the rate
_KAISER_BETA = 11.0  # for a stop band under −100 dB


class Interpolator:
    """A polyphase filter. It evaluates y(t) = sum of x[m] × response(t − m), with time in input samples.

    The response is zero from ±`reach` on, and is tabulated at `phases` points a sample. If it `blends`, it goes in a
    straight line between them; otherwise it takes the nearest.
    """

    def __init__(
        self, response: Callable[[np.ndarray], np.ndarray], reach: float, phases: int = 512, blends: bool = True
    ) -> None:
        self.behind = math.ceil(reach) - 1  # a row starts this many samples before its instant
        self.blends = blends
        taps = math.ceil(4 * (self.behind + 1) / _LANES) * _LANES // 2
        t = np.arange(phases + 1)[:, None] / phases + self.behind - np.arange(taps)
        # One row for each fraction of a sample, with each tap twice: for I and for Q.
        self.rows = _aligned(np.where(np.abs(t) <= reach, response(t), 0).astype(np.float32) * np.complex64(1 + 1j))
        self.reach = taps - self.behind  # no input further than this from an instant affects it

    def __call__(self, samples: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
        """Return y(first + n × step) for n below `count`; `step` is positive, and x is zero outside `samples`."""
        rounded_count = count + -count % OUTPUTS_AT_ONCE
        phases = len(self.rows) - 1
        start, stop = math.floor(first) - self.reach, math.ceil(first + rounded_count * step) + self.reach + 1
        nearby = samples[start:stop] if 0 <= start <= stop <= len(samples) else window(samples, start, stop)
        if step in (1, 1 / 2, 1 / 4) and first * phases % 1 == step * phases % 1 == 0:
            # The same few rows come round in turn, and each is a plain filter, which can run along the samples.
            turns = round(1 / step)
            parts = []
            for turn in range(turns):
                whole, fraction = divmod(first + turn * step - start, 1)
                taps = self.rows[round(fraction * phases)].real
                parts.append(
                    correlate(nearby[int(whole) - self.behind :][: rounded_count // turns + len(taps) - 1], taps)
                )
            return (np.stack(parts, axis=1).ravel() if turns > 1 else parts[0])[:count]
        output = np.empty(rounded_count, np.complex64)
        nearby = np.ascontiguousarray(nearby, np.complex64)
        interpolate(nearby, self.rows, self.behind, self.blends, float(first - start), float(step), output)
        return output[:count]


def resample(samples: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """Read a band-limited signal at instants `first + n × step`. Errors are under −90 dB within ±0.45 of the rate."""
    return _band_limited()(samples, first, step, count)


def kaiser_sinc(t: np.ndarray) -> np.ndarray:
    """The response with which `resample` reads, at times in samples within ±`SINC_REACH`."""
    taper = np.sqrt(np.clip(1 - (t / SINC_REACH) ** 2, 0, 1))
    return np.sinc(t) * np.i0(_KAISER_BETA * taper) / np.i0(_KAISER_BETA)


@cache
def _band_limited() -> Interpolator:
    return Interpolator(kaiser_sinc, SINC_REACH)


def _aligned(rows: np.ndarray) -> np.ndarray:
    """Copy to the start of a cache line, where a vector loads in one go."""
    copy = aligned_bytes(rows.nbytes).view(rows.dtype).reshape(rows.shape)
    copy[:] = rows
    return copy


@long_kernel
def interpolate(
    samples: np.ndarray, rows: np.ndarray, behind: int, blends: bool, first: float, step: float, output: np.ndarray
) -> None:
    """Fill `output`, whose length is a multiple of `OUTPUTS_AT_ONCE`. The instants' reach must lie in `samples`."""
    phases = rows.shape[0] - 1
    size = rows.shape[1]
    one = 1 << _FRACTION_BITS
    scratch = np.empty((3, OUTPUTS_AT_ONCE), np.int64)  # one allocation, as a tracker calls this often
    starts, row_starts, fractions = scratch[0], scratch[1], scratch[2].view(np.float32)
    # Instants are in fixed point, which leaves the floating-point units to the taps.
    fixed_step = np.int64(step * one)
    rounding = 0 if blends else one // 2
    for n in range(0, len(output), OUTPUTS_AT_ONCE):
        instant = np.int64((first + n * step) * one)
        for k in range(OUTPUTS_AT_ONCE):
            position = (instant & one - 1) * phases + rounding
            starts[k] = (instant >> _FRACTION_BITS) - behind
            row_starts[k] = (position >> _FRACTION_BITS) * size
            if blends:
                fractions[k] = (position & one - 1) * (1 / one)
            instant += fixed_step
        if blends:
            _weighted_sums(samples, starts, rows, row_starts, size, fractions, True, output, n)
        else:
            _weighted_sums(samples, starts, rows, row_starts, size, fractions, False, output, n)


@kernel
def interpolate_within(
    samples: np.ndarray, rows: np.ndarray, behind: int, first: float, step: float, output: np.ndarray
) -> None:
    """`interpolate` without blending, for any instants. Those too near the ends of `samples`, or past them, get 0."""
    count = len(output)
    if not (abs(first) < 1e15 and 0 < step < 1e15):  # a clock that has run away, or is NaN
        first, step = -1e15, 1.0
    start = int(min(max((behind + 1 - first) / step + 1, 0.0), count))
    stop = int(min(max((len(samples) - rows.shape[1] - first) / step, start), count))
    stop -= (stop - start) % OUTPUTS_AT_ONCE
    if step == 1 and stop - start >= TILE:  # one row serves them all, as a plain filter that runs along the samples
        whole = math.floor(first)
        row_start = round((first - whole) * (len(rows) - 1)) * rows.shape[1]
        for n in range(start, stop, TILE):
            to = min(n, stop - TILE)
            _filter_tile(samples, whole + to - behind, rows, row_start, rows.shape[1], output, to)
    elif step > 0.5 and abs(step - round(step)) * _STEADY_OUTPUTS * len(rows) < 1:
        _interpolate_steadily(samples, rows, behind, first + start * step, step, output[start:stop])
    else:
        interpolate(samples, rows, behind, False, first + start * step, step, output[start:stop])
    for n in range(start):
        output[n] = 0
    for n in range(stop, count):
        output[n] = 0


@kernel
def _interpolate_steadily(
    samples: np.ndarray, rows: np.ndarray, behind: int, first: float, step: float, output: np.ndarray
) -> None:
    """For a step that is all but whole, as it is when the sample rate is a multiple of the symbol rate."""
    phases, size, stride = len(rows) - 1, rows.shape[1], round(step)
    one = 1 << _FRACTION_BITS
    instant = np.int64((first + (step - stride) * (_STEADY_OUTPUTS - 1) / 2) * one)
    for run in range(0, len(output), _STEADY_OUTPUTS):
        row_start = ((instant & one - 1) * phases + one // 2 >> _FRACTION_BITS) * size
        for n in range(run, min(run + _STEADY_OUTPUTS, len(output)), OUTPUTS_AT_ONCE):
            at = (instant >> _FRACTION_BITS) - behind + (n - run) * stride
            _sums_on_one_row(samples, at, stride, rows, row_start, size, output, n)
        instant += np.int64(_STEADY_OUTPUTS * step * one)


@vector_function
def _filter_tile(
    samples: Memory, at: Index, rows: Memory, row_start: Index, size: Index, output: Memory, n: Index
) -> None:
    def add_tap(m: Index, total: Vector) -> list[Vector]:
        return [total + samples[at:][m:].load(2 * TILE) * rows[row_start:][m:].load(1)]

    output[n:].store(*loop(size, 1, [samples.zeros(2 * TILE)], add_tap))


@vector_function
def _sums_on_one_row(
    samples: Memory, at: Index, stride: Index, rows: Memory, row_start: Index, size: Index, output: Memory, n: Index
) -> None:
    def add_taps(m: Index, *sums: Vector) -> list[Vector]:
        taps = rows[row_start:][m:].load(_LANES)
        return [total + samples[at:].row(stride, k)[m:].load(_LANES) * taps for k, total in enumerate(sums)]

    output[n:].store(totals(loop(size, _LANES // 2, [samples.zeros(_LANES)] * OUTPUTS_AT_ONCE, add_taps), lanes_each=2))


@vector_function
def _weighted_sums(
    samples: Memory,
    starts: Memory,
    rows: Memory,
    row_starts: Memory,
    size: Index,
    fractions: Memory,
    blends: bool,
    output: Memory,
    n: Index,
) -> None:
    def product(k: int, m: Index) -> Vector:
        row = rows[row_starts.item(k) :][m:]
        taps = row.load(_LANES)
        if blends:
            taps += (row[size:].load(_LANES) - taps) * fractions[k:].load(1)
        return samples[starts.item(k) :][m:].load(_LANES) * taps

    def add_taps(m: Index, *sums: Vector) -> list[Vector]:
        return [total + product(k, m) for k, total in enumerate(sums)]

    output[n:].store(totals(loop(size, _LANES // 2, [samples.zeros(_LANES)] * OUTPUTS_AT_ONCE, add_taps), lanes_each=2))
