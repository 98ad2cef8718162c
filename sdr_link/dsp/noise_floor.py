"""A burst's Es/N0 against the noise where there is no signal. Distortion, which a decoder takes for noise, is left out."""

import numpy as np

from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.resampling import interpolate
from sdr_link.support.jit import kernel

_COUNT = 256  # symbols measured before, within and after the burst, each good to 0.3 dB
_GUARD_SYMBOLS = 48  # left to the pulse's tails and to a room's echoes
REACH_SYMBOLS = _GUARD_SYMBOLS + _COUNT


def floor_signal_to_noise(samples: np.ndarray, first_sample: float, count: int, matched: MatchedFilter) -> float:
    """Measure a burst of `count` symbols from `first_sample` on. Zeros count as not recorded. NaN if nothing was."""
    period = matched.samples_per_symbol
    stride = max(count // _COUNT, 1)
    before, within, after = (
        _variance(samples, matched.rows, matched.behind, first_sample + start * period, step * period, length)
        for start, step, length in (
            (-REACH_SYMBOLS, 1, _COUNT),
            (0, stride, min(count, _COUNT)),
            (count + _GUARD_SYMBOLS, 1, _COUNT),
        )
    )
    noise = min((gap for gap in (before, after) if gap > 0), default=np.nan)
    return max(within / noise - 1, 1e-3)


@kernel
def _variance(samples: np.ndarray, rows: np.ndarray, behind: int, first: float, step: float, count: int) -> float:
    """Of the filter's output, or 0 if too little of it was recorded."""
    start = max(int(np.ceil((behind + 1 - first) / step)), 0)
    stop = min(int((len(samples) - rows.shape[1] - first) / step), count)
    filtered = np.empty(max(stop - start, 0) // 4 * 4, np.complex64)
    interpolate(samples, rows, behind, False, first + start * step, step, filtered)
    total = 0j
    energy = 0.0
    recorded = 0
    for value in filtered:
        total += value
        energy += np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
        recorded += value != 0
    return (energy - abs(total) ** 2 / recorded) / recorded if recorded >= 16 else 0.0
