"""Differential correlation: of a signal's phase steps, from one symbol to the next, with those of known symbols.

    z[n] = u[n + 2] u*[n],    score[n] = |Σ z[n + m] d*[m]|² / Σ |d[m]|²

Here u is the matched filter's output at two samples a symbol, without DC and limited to unit magnitude, and d holds
the known steps. A carrier offset turns all steps alike and the level drops out, so one correlator and one threshold
serve any burst. Steps all have one size, so 16-bit integers hold them, and twice as many fit in a vector as floats.
"""

import numpy as np

from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Index, Memory, Vector, loop, vector_function

_LARGEST_SUM = 32767 / 2 / 1.2  # a pair of steps is twice one, which may be a little over its size
_SHIFT = 4  # half symbols; copies of the steps this much later let every tap load from an aligned address
_TILE = 64  # positions whose sums stay in registers while all taps pass over them
_LANES = 16


def differential_taps(patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray, int, float, float]:
    """Return the last arguments of `correlate_steps`, for `patterns` that it is to look for.

    Each row holds expected steps at half-symbol spacing, and zero where none is known.
    """
    # Two taps on two steps are also their half sum on the steps' sum, and their half difference on the steps'
    # difference. For a binary preamble one of those is zero, which halves the work.
    paired = np.pad(patterns, ((0, 0), (0, 2))) / np.abs(patterns).max()
    leads = np.arange(patterns.shape[1]) % 4 < 2
    shapes = np.stack([leads * (paired[:, :-2] + sign * paired[:, 2:]) / 2 for sign in (1, -1)], axis=1)
    # Steps and taps share out what a 16-bit sum can hold.
    dense = np.rint(shapes * max(int((_LARGEST_SUM / np.abs(shapes[0]).sum()) ** 0.5), 2))
    parts = np.stack([dense.real, dense.imag], axis=1).reshape(2 * len(dense), 2, -1)
    step_size = _LARGEST_SUM / float(np.abs(parts).sum(axis=(1, 2)).max())

    # Those that are not zero: a weight, a row of `_paired_steps`, a lag, and how many from there on have that weight.
    part, rows, lags = parts.nonzero()
    order = np.lexsort([parts[part, rows, lags], part])
    rows, lags = rows[order], lags[order]
    weights, is_late = parts[part, rows, lags], lags // _SHIFT % 2
    kinds = weights + (2 * np.abs(weights).max() + 1) * part
    alike = kinds.searchsorted(kinds, "right") - np.arange(len(kinds))
    taps = np.array([weights, rows + 2 * is_late, lags - _SHIFT * is_late, alike], np.intp)
    bounds = part.searchsorted(np.arange(len(parts) + 1))  # where each part's begin
    return (
        taps,
        bounds,
        patterns.shape[1],
        step_size,
        1 / (2 * float(step_size * np.linalg.norm(dense[0])) ** 2),
    )


@kernel
def correlate_steps(
    limited: np.ndarray, taps: np.ndarray, bounds: np.ndarray, length: int, step_size: float, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Score the limiter's real and imaginary rows.

    Return each position's best score, which noise exceeds once in e^score, and whether that is the conjugate's.
    """
    pairs = _paired_steps(limited, step_size)
    count = limited.shape[1] - length - 1
    weights, offsets = np.empty(taps.shape[1], np.int16), np.empty(taps.shape[1], np.intp)
    for m in range(len(offsets)):
        weights[m] = taps[0, m]
        offsets[m] = taps[1, m] * pairs.shape[1] + 2 * taps[2, m]
    scores = np.zeros(count + _TILE, np.float32)
    is_mirrored = np.zeros(count + _TILE, np.bool_)
    sums = np.zeros((2, 2 * _TILE), np.int16)  # by a pattern's real part, and by its imaginary part
    for at in range(0, count, _TILE):
        for part in range(len(bounds) - 1):
            m = bounds[part]
            while m < bounds[part + 1]:
                _add_taps(pairs, 2 * at, offsets, m, taps[3, m], weights, sums, part % 2)
                m += taps[3, m]
            for lane in range(0, _TILE * (part % 2), _LANES):
                _keep_best(sums, lane, scale, at + lane, scores, is_mirrored)
    return scores[:count], is_mirrored[:count]


@kernel
def _paired_steps(limited: np.ndarray, size: float) -> np.ndarray:
    """Return rows of each step plus the one a symbol later, and minus it; then both again, `_SHIFT` later."""
    real, imag = limited[0], limited[1]
    count = len(real)
    steps = np.empty(2 * ((count // _TILE + 2) * _TILE + _SHIFT + 2), np.int16)
    scale = np.float32(size)
    for n in range(count - 2):
        steps[2 * n] = np.int32(np.rint(scale * (real[n + 2] * real[n] + imag[n + 2] * imag[n])))
        steps[2 * n + 1] = np.int32(np.rint(scale * (imag[n + 2] * real[n] - real[n + 2] * imag[n])))
    for n in range(2 * (count - 2), len(steps)):
        steps[n] = 0
    pairs = np.empty((4, len(steps) // (2 * _TILE) * 2 * _TILE), np.int16)  # whole tiles keep the rows aligned
    later = steps[2 * _SHIFT :]
    for n in range(pairs.shape[1]):
        pairs[0, n] = steps[n] + steps[n + 4]
        pairs[1, n] = steps[n] - steps[n + 4]
    for n in range(pairs.shape[1]):
        pairs[2, n] = later[n] + later[n + 4]
        pairs[3, n] = later[n] - later[n + 4]
    return pairs


@vector_function
def _add_taps(
    pairs: Memory, at: Index, offsets: Memory, first: Index, count: Index, weights: Memory, sums: Memory, row: Index
) -> None:
    """They have one weight, so their steps are added up before they are multiplied."""

    def add_tap(m: Index, total: Vector) -> list[Vector]:
        return [total + pairs[at:][offsets[first:].item(m) :].load(2 * _TILE)]

    (total,) = loop(count, 1, [pairs.zeros(2 * _TILE)], add_tap)
    so_far = sums.row(row, 2 * _TILE)
    so_far.store(so_far.load(2 * _TILE) + total * weights[first:].load(1))


@vector_function
def _keep_best(sums: Memory, lane: Index, scale: Vector, to: Index, scores: Memory, is_mirrored: Memory) -> None:
    """Take `_LANES` positions of the `sums`, and clear them."""
    rows = [sums[start:].row(lane, 2) for start in (0, 2 * _TILE)]
    a, b, c, d = (part.as_floats() for row in rows for part in row.load_apart(_LANES))
    for row in rows:
        row.store(row.zeros(2 * _LANES))
    straight = (a + d) * (a + d) + (b - c) * (b - c)
    mirrored = (a - d) * (a - d) + (b + c) * (b + c)
    flipped = mirrored > straight + straight  # the conjugate must win by 3 dB
    score, best = flipped.choose(mirrored, straight) * scale, scores[to:].load(_LANES)
    flags = flipped.choose(is_mirrored.zeros(_LANES) + 1, 0)
    is_mirrored[to:].store((score > best).choose(flags, is_mirrored[to:].load(_LANES)))
    scores[to:].store(score.maximum(best))
