"""Correlation of a signal's phase steps, from one symbol to the next, with those of known symbols.

A carrier offset turns all steps alike and the level drops out, so one correlator and one threshold serve any burst.
Steps all have one size, so 16-bit integers hold them, and twice as many fit in a vector as floats would.
"""

import numpy as np

from sdr_link.dsp.correlation import weigh
from sdr_link.support.jit import kernel

DC_REACH = 32  # half symbols; short enough that the previous burst, however strong, stays out of the average
_LARGEST_SUM = 32767 / 2 / 1.2  # a pair of steps is twice one, which may be a little over its size


class StepCorrelator:
    """Each row of `patterns` holds expected steps at half-symbol spacing, and zero where none is known."""

    def __init__(self, patterns: np.ndarray) -> None:
        # Two taps on two steps are also their half sum on the steps' sum, and their half difference on the steps'
        # difference. For a binary preamble one of those is zero, which halves the work.
        paired = np.pad(patterns, ((0, 0), (0, 2))) / np.abs(patterns).max()
        leads = np.arange(patterns.shape[1]) % 4 < 2
        shapes = np.stack([leads * (paired[:, :-2] + sign * paired[:, 2:]) / 2 for sign in (1, -1)], axis=1)
        # Steps and taps share out what a 16-bit sum can hold.
        taps = np.rint(shapes * max(int((_LARGEST_SUM / np.abs(shapes[0]).sum()) ** 0.5), 2))
        self._real, self._imag = taps.real.astype(np.int16), taps.imag.astype(np.int16)
        self._step_size = _LARGEST_SUM / float(np.abs([taps.real, taps.imag]).sum(axis=(2, 3)).max())
        self._scale = 1 / (2 * float(self._step_size * np.linalg.norm(taps[0])) ** 2)

    def __call__(self, filtered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Score a matched filter's output, at two samples a symbol and with `DC_REACH` to spare at each end.

        Return each position's best score, which noise exceeds once in e^score, and whether that is the conjugate's.
        """
        return _scores(_steps(filtered.view(np.float32), self._step_size), self._real, self._imag, self._scale)


@kernel
def _steps(floats: np.ndarray, size: float) -> np.ndarray:
    eighths = np.full(8, 1 / 8, np.float32)
    dc = weigh(weigh(floats, eighths, 2), eighths, 16)
    centred, count = floats[2 * DC_REACH :], len(floats) // 2 - 2 * DC_REACH
    real, imag = np.empty(count, np.float32), np.empty(count, np.float32)
    for n in range(count):
        x, y = centred[2 * n] - dc[2 * n], centred[2 * n + 1] - dc[2 * n + 1]
        magnitude = np.float32(0.96) * max(abs(x), abs(y)) + np.float32(0.4) * min(abs(x), abs(y))  # within 4%
        # A steady input leaves only rounding errors, which are not random. Those count as silence.
        magnitude += np.float32(1e-4) * (abs(dc[2 * n]) + abs(dc[2 * n + 1])) + np.float32(1e-36)
        real[n], imag[n] = x / magnitude, y / magnitude
    steps, scale = np.empty(2 * (count - 2), np.int16), np.float32(size)
    for n in range(count - 2):
        steps[2 * n] = np.int32(np.rint(scale * (real[n + 2] * real[n] + imag[n + 2] * imag[n])))
        steps[2 * n + 1] = np.int32(np.rint(scale * (imag[n + 2] * real[n] - real[n + 2] * imag[n])))
    return steps


@kernel
def _scores(steps: np.ndarray, real: np.ndarray, imag: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    sums, differences = steps.copy(), steps.copy()
    for n in range(len(steps) - 4):
        sums[n], differences[n] = steps[n] + steps[n + 4], steps[n] - steps[n + 4]
    count = len(steps) // 2 - real.shape[2] + 1
    scores, is_mirrored = np.zeros(count, np.float32), np.zeros(count, np.bool_)
    for row in range(len(real)):
        by_real, by_imag = _weigh_pairs(sums, differences, real[row]), _weigh_pairs(sums, differences, imag[row])
        for n in range(count):
            a, b = np.float32(by_real[2 * n]), np.float32(by_real[2 * n + 1])
            c, d = np.float32(by_imag[2 * n]), np.float32(by_imag[2 * n + 1])
            straight, mirrored = (a + d) ** 2 + (b - c) ** 2, (a - d) ** 2 + (b + c) ** 2
            flipped = mirrored > straight + straight
            score = (mirrored if flipped else straight) * np.float32(scale)
            is_mirrored[n] = flipped if score > scores[n] else is_mirrored[n]
            scores[n] = max(score, scores[n])
    return scores, is_mirrored


@kernel
def _weigh_pairs(sums: np.ndarray, differences: np.ndarray, taps: np.ndarray) -> np.ndarray:
    total = weigh(sums, taps[0], 2)
    if taps[1].any():
        rest = weigh(differences, taps[1], 2)
        for n in range(len(total)):
            total[n] += rest[n]
    return total
