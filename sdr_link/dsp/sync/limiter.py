"""The detector's front end: DC is removed and the magnitude limited to 1, so that no threshold depends on the level."""

from functools import reduce

import numpy as np

from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Index, Memory, Vector, totals, vector_function

DC_REACH = 32  # half symbols; short enough that the previous burst, however strong, stays out of the average
_DC_GROUP = 8  # half symbols that share one average

# A signal under a tenth of the symbol rate wide is still correlated this many half symbols on, and ours is not.
# Several tones may cancel at one lag, but seldom at all of them.
_LAGS = (7, 10, 15, 23, 36)
STRETCH = 512  # half symbols that are tested together
_MAX_CORRELATION = 0.1  # Σ |correlation|² at those lags: a tone with a fifth of the power. Noise gives 0.02


@kernel
def limit(filtered: np.ndarray) -> np.ndarray:
    """Return real and imaginary rows, given two samples a symbol with `DC_REACH` to spare at each end."""
    centred = filtered[DC_REACH:].view(np.float32)
    count = len(filtered) - 2 * DC_REACH
    dc = np.empty(2 * count, np.float32)
    for group in range(0, count, _DC_GROUP):
        start = min(group, count - _DC_GROUP)
        _average(filtered, start, dc, 2 * start)
    limited = np.empty((2, count), np.float32)
    real, imag = limited[0], limited[1]
    for n in range(count):
        x, y = centred[2 * n] - dc[2 * n], centred[2 * n + 1] - dc[2 * n + 1]
        # Alpha max plus beta min.
        magnitude = np.float32(0.96) * max(abs(x), abs(y)) + np.float32(0.4) * min(abs(x), abs(y))  # within 4%
        # A steady input leaves only rounding errors, which are not random. Those count as silence.
        magnitude += np.float32(1e-4) * (abs(dc[2 * n]) + abs(dc[2 * n + 1])) + np.float32(1e-36)
        real[n], imag[n] = x / magnitude, y / magnitude
    return limited


@vector_function
def _average(filtered: Memory, at: Index, output: Memory, to: Index) -> None:
    groups = [filtered[at:][start:].load(2 * _DC_GROUP) for start in range(0, 2 * DC_REACH + 1, _DC_GROUP)]
    mean = totals([reduce(Vector.__add__, groups)], lanes_each=2) * (1 / (len(groups) * _DC_GROUP))
    output[to:].store(mean[[0, 1] * _DC_GROUP])


@kernel
def narrowband_start(limited: np.ndarray) -> int:
    """The first stretch that may hold a tone or a hopper, or −1. It takes a small part of a spectrum's time.

    The very first is passed over, as it may hold the end of a burst that came through a room.
    """
    for start in range(STRETCH, limited.shape[1] - STRETCH - _LAGS[-1], STRETCH):
        x, y = limited[0, start:], limited[1, start:]
        total = 0.0
        for lag in _LAGS:
            later_x, later_y = x[lag:], y[lag:]
            real = imag = np.float32(0)
            for n in range(STRETCH):
                real += later_x[n] * x[n] + later_y[n] * y[n]
                imag += later_y[n] * x[n] - later_x[n] * y[n]
            total += float(real * real + imag * imag)
        if total > _MAX_CORRELATION * STRETCH**2:
            return start
    return -1
