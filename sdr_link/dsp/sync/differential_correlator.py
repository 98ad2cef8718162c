"""Differential correlation: of a signal's phase steps, from one symbol to the next, with those of known symbols.

    z[n] = u[n + 2] u*[n],    score[n] = |Σ z[n + m] d*[m]|² / Σ |d[m]|²

Here u is the matched filter's output at two samples a symbol, without DC and limited to unit magnitude, and d holds
the known steps. A carrier offset turns all steps alike and the level drops out, so one correlator and one threshold
serve any burst. Steps all have one size, so 16-bit integers hold them, and twice as many fit in a vector as floats.
"""

from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Index, Memory, Vector, loop, totals, vector_function

DC_REACH = 32  # half symbols; short enough that the previous burst, however strong, stays out of the average
_DC_GROUP = 8  # half symbols that share one average
_LARGEST_SUM = 32767 / 2 / 1.2  # a pair of steps is twice one, which may be a little over its size
_SHIFT = 4  # half symbols; copies of the steps this much later let every tap load from an aligned address
_TILE = 64  # positions whose sums stay in registers while all taps pass over them


class _Taps(NamedTuple):
    """Those that are not zero, each on a row of `_paired_steps`."""

    weights: np.ndarray
    rows: np.ndarray
    lags: np.ndarray

    @classmethod
    def of(cls, dense: np.ndarray) -> Self:
        rows, lags = dense.nonzero()
        is_late = lags // _SHIFT % 2
        return cls(dense[rows, lags].astype(np.int16), rows + 2 * is_late, lags - _SHIFT * is_late)


class DifferentialCorrelator:
    """Each row of `patterns` holds expected steps at half-symbol spacing, and zero where none is known."""

    def __init__(self, patterns: np.ndarray) -> None:
        # Two taps on two steps are also their half sum on the steps' sum, and their half difference on the steps'
        # difference. For a binary preamble one of those is zero, which halves the work.
        paired = np.pad(patterns, ((0, 0), (0, 2))) / np.abs(patterns).max()
        leads = np.arange(patterns.shape[1]) % 4 < 2
        shapes = np.stack([leads * (paired[:, :-2] + sign * paired[:, 2:]) / 2 for sign in (1, -1)], axis=1)
        # Steps and taps share out what a 16-bit sum can hold.
        taps = np.rint(shapes * max(int((_LARGEST_SUM / np.abs(shapes[0]).sum()) ** 0.5), 2))
        self._patterns = [(_Taps.of(row.real), _Taps.of(row.imag)) for row in taps]
        self._length = patterns.shape[1]
        self._step_size = _LARGEST_SUM / float(np.abs([taps.real, taps.imag]).sum(axis=(2, 3)).max())
        self._scale = 1 / (2 * float(self._step_size * np.linalg.norm(taps[0])) ** 2)

    def __call__(self, filtered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Score a matched filter's output, at two samples a symbol and with `DC_REACH` to spare at each end.

        Return each position's best score, which noise exceeds once in e^score, and whether that is the conjugate's.
        """
        pairs = _paired_steps(filtered, self._step_size)
        count = len(filtered) - 2 * DC_REACH - self._length - 1
        scores = np.zeros(count, np.float32)
        is_mirrored = np.zeros(count, np.bool_)
        for real, imag in self._patterns:
            _keep_best(
                _correlate_taps(pairs, *real, count),
                _correlate_taps(pairs, *imag, count),
                self._scale,
                scores,
                is_mirrored,
            )
        return scores, is_mirrored


@kernel
def _paired_steps(filtered: np.ndarray, size: float) -> np.ndarray:
    """Return rows of each step plus the one a symbol later, and minus it; then both again, `_SHIFT` later."""
    centred = filtered[DC_REACH:].view(np.float32)
    count = len(filtered) - 2 * DC_REACH
    dc = np.empty(2 * count, np.float32)
    for group in range(0, count, _DC_GROUP):
        start = min(group, count - _DC_GROUP)
        _average(filtered, start, dc, 2 * start)
    real, imag = np.empty(count, np.float32), np.empty(count, np.float32)
    for n in range(count):
        x, y = centred[2 * n] - dc[2 * n], centred[2 * n + 1] - dc[2 * n + 1]
        # Alpha max plus beta min.
        magnitude = np.float32(0.96) * max(abs(x), abs(y)) + np.float32(0.4) * min(abs(x), abs(y))  # within 4%
        # A steady input leaves only rounding errors, which are not random. Those count as silence.
        magnitude += np.float32(1e-4) * (abs(dc[2 * n]) + abs(dc[2 * n + 1])) + np.float32(1e-36)
        real[n], imag[n] = x / magnitude, y / magnitude
    steps = np.empty(2 * ((count // _TILE + 2) * _TILE + _SHIFT + 2), np.int16)
    scale = np.float32(size)
    for n in range(count - 2):
        steps[2 * n] = np.int32(np.rint(scale * (real[n + 2] * real[n] + imag[n + 2] * imag[n])))
        steps[2 * n + 1] = np.int32(np.rint(scale * (imag[n + 2] * real[n] - real[n + 2] * imag[n])))
    for n in range(2 * (count - 2), len(steps)):
        steps[n] = 0
    pairs = np.empty((4, len(steps) - 2 * _SHIFT - 4), np.int16)
    later = steps[2 * _SHIFT :]
    for n in range(pairs.shape[1]):
        pairs[0, n] = steps[n] + steps[n + 4]
        pairs[1, n] = steps[n] - steps[n + 4]
    for n in range(pairs.shape[1]):
        pairs[2, n] = later[n] + later[n + 4]
        pairs[3, n] = later[n] - later[n + 4]
    return pairs


@vector_function
def _average(filtered: Memory, at: Index, output: Memory, to: Index) -> None:
    groups = [filtered[at:][start:].load(2 * _DC_GROUP) for start in range(0, 2 * DC_REACH + 1, _DC_GROUP)]
    mean = totals([reduce(Vector.__add__, groups)], lanes_each=2) * (1 / (len(groups) * _DC_GROUP))
    output[to:].store(mean[[0, 1] * _DC_GROUP])


@kernel
def _correlate_taps(
    pairs: np.ndarray, weights: np.ndarray, rows: np.ndarray, lags: np.ndarray, count: int
) -> np.ndarray:
    output = np.empty(2 * (count + _TILE), np.int16)
    offsets = np.empty(len(lags), np.intp)
    for m in range(len(lags)):
        offsets[m] = rows[m] * pairs.shape[1] + 2 * lags[m]
    for at in range(0, 2 * count, 2 * _TILE):
        _correlate_tile(pairs, at, offsets, weights, len(weights), output)
    return output


@vector_function
def _correlate_tile(pairs: Memory, at: Index, offsets: Memory, weights: Memory, count: Index, output: Memory) -> None:
    def add_tap(m: Index, total: Vector) -> list[Vector]:
        return [total + pairs[at:][offsets.item(m) :].load(2 * _TILE) * weights[m:].load(1)]

    output[at:].store(*loop(count, 1, [pairs.zeros(2 * _TILE)], add_tap))


@kernel
def _keep_best(
    by_real: np.ndarray, by_imag: np.ndarray, scale: float, scores: np.ndarray, is_mirrored: np.ndarray
) -> None:
    for n in range(len(scores)):
        a, b = np.float32(by_real[2 * n]), np.float32(by_real[2 * n + 1])
        c, d = np.float32(by_imag[2 * n]), np.float32(by_imag[2 * n + 1])
        straight = (a + d) ** 2 + (b - c) ** 2
        mirrored = (a - d) ** 2 + (b + c) ** 2
        flipped = mirrored > straight + straight  # the conjugate must win by 3 dB
        score = (mirrored if flipped else straight) * np.float32(scale)
        is_mirrored[n] = flipped if score > scores[n] else is_mirrored[n]
        scores[n] = max(score, scores[n])
