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

    # Those that are not zero, as a weight, a row of `_paired_steps` and a lag; and where each part's begin.
    part, rows, lags = parts.nonzero()
    is_late = lags // _SHIFT % 2
    taps = np.array([parts[part, rows, lags], rows + 2 * is_late, lags - _SHIFT * is_late], np.intp)
    bounds = part.searchsorted(np.arange(len(parts) + 1))
    return taps, bounds, patterns.shape[1], step_size, 1 / (2 * float(step_size * np.linalg.norm(dense[0])) ** 2)


@kernel
def correlate_steps(
    limited: np.ndarray, taps: np.ndarray, bounds: np.ndarray, length: int, step_size: float, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Score the limiter's real and imaginary rows.

    Return each position's best score, which noise exceeds once in e^score, and whether that is the conjugate's.
    """
    pairs = _paired_steps(limited, step_size)
    count = limited.shape[1] - length - 1
    scores = np.zeros(count, np.float32)
    is_mirrored = np.zeros(count, np.bool_)
    for real in range(0, len(bounds) - 1, 2):
        by_real = _correlate_taps(pairs, taps, bounds[real], bounds[real + 1], count)
        by_imag = _correlate_taps(pairs, taps, bounds[real + 1], bounds[real + 2], count)
        _keep_best(by_real, by_imag, scale, scores, is_mirrored)
    return scores, is_mirrored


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
    pairs = np.empty((4, len(steps) - 2 * _SHIFT - 4), np.int16)
    later = steps[2 * _SHIFT :]
    for n in range(pairs.shape[1]):
        pairs[0, n] = steps[n] + steps[n + 4]
        pairs[1, n] = steps[n] - steps[n + 4]
    for n in range(pairs.shape[1]):
        pairs[2, n] = later[n] + later[n + 4]
        pairs[3, n] = later[n] - later[n + 4]
    return pairs


@kernel
def _correlate_taps(pairs: np.ndarray, taps: np.ndarray, start: int, stop: int, count: int) -> np.ndarray:
    output = np.empty(2 * (count + _TILE), np.int16)
    weights, offsets = np.empty(stop - start, np.int16), np.empty(stop - start, np.intp)
    for m in range(stop - start):
        weights[m] = taps[0, start + m]
        offsets[m] = taps[1, start + m] * pairs.shape[1] + 2 * taps[2, start + m]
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
