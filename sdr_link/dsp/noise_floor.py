"""A burst's Es/N0 against the noise where there is no signal, without the distortion that a decoder takes for noise.

The noise is measured before and after the burst, through the matched filter, and so in the burst's own band. Only if
there is no gap is it measured beside the band, where a radio's filters may have lowered it or an amplifier raised it.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.resampling import OUTPUTS_AT_ONCE, interpolate
from sdr_link.dsp.samples import power, window
from sdr_link.support.jit import kernel

_COUNT = 256  # symbols measured before, within and after the burst, each good to 0.3 dB
_GUARD_SYMBOLS = 48  # left to the pulse's tails and to a room's echoes
REACH_SYMBOLS = _GUARD_SYMBOLS + _COUNT

_BLOCK = 32  # symbols of a gap, whose variance scatters by 18%
_MAX_RISE = 2.5  # over the blocks before; a louder block holds the next burst
_MAX_DISAGREEMENT = 1.3  # between two gaps of plain noise: three standard deviations
_MIN_RATIO = 0.25  # a gap that is within this of the burst's power holds another burst
_MIN_SHARE_OF_SEEN = 0.6  # a decoder sees all the noise and more, so a lower ratio than its own is an error
_BINS = 32  # across one symbol rate
_SEGMENTS = 12
_STOP_BAND = 1e-5  # the filter's power gain, where the burst has none either
_BESIDE_BINS = 12  # the nearest to the band, where a radio's filters take least


def floor_signal_to_noise(
    samples: np.ndarray, first_sample: float, count: int, matched: MatchedFilter, seen: float = 0.0
) -> float:
    """Measure a burst of `count` symbols from `first_sample` on. NaN if no place near it is empty.

    Zeros count as not recorded. `seen` is the Es/N0 that the decoder measured, which shows a gap that is not empty.
    """
    period = matched.samples_per_symbol
    within, gap = _variances(samples, matched.rows, matched.behind, first_sample, period, count)
    least = max(_MIN_RATIO, _MIN_SHARE_OF_SEEN * seen)
    if gap and (ratio := within / gap - 1) > least:
        return ratio
    beside = _noise_beside(samples, first_sample, count, matched)
    return ratio if beside and (ratio := within / beside - 1) > least else np.nan


@kernel
def _variances(
    samples: np.ndarray, rows: np.ndarray, behind: int, first: float, period: float, count: int
) -> tuple[float, float]:
    """Of the filter's output in the burst, and in its gaps: both if they agree, and otherwise the quieter."""
    within = _filtered(samples, rows, behind, first, max(count // _COUNT, 1) * period, min(count, _COUNT))
    before = _gap_variance(
        _filtered(samples, rows, behind, first - REACH_SYMBOLS * period, period, _COUNT)[::-1].copy()
    )
    after = _gap_variance(_filtered(samples, rows, behind, first + (count + _GUARD_SYMBOLS) * period, period, _COUNT))
    least, most = min(before, after), max(before, after)
    return _variance(within), (least + most) / 2 if most < _MAX_DISAGREEMENT * least else least or most


@kernel
def _filtered(samples: np.ndarray, rows: np.ndarray, behind: int, first: float, step: float, count: int) -> np.ndarray:
    """The filter's output at those of the instants that lie within the samples."""
    start = max(int(np.ceil((behind + 1 - first) / step)), 0)
    stop = min(int((len(samples) - rows.shape[1] - first) / step), count)
    filtered = np.empty(max(stop - start, 0) // OUTPUTS_AT_ONCE * OUTPUTS_AT_ONCE, np.complex64)
    interpolate(samples, rows, behind, False, first + start * step, step, filtered)
    return filtered


@kernel
def _gap_variance(outward: np.ndarray) -> float:
    """As far out from the burst as the next one, or the recording's end."""
    stop = 0
    total = 0.0
    while stop + _BLOCK <= len(outward):
        variance = _variance(outward[stop : stop + _BLOCK])
        if not variance or variance * stop > _MAX_RISE * total > 0:
            break
        total += variance * _BLOCK
        stop += _BLOCK
    return total / stop if stop else 0.0


@kernel
def _variance(values: np.ndarray) -> float:
    """0 if they were mostly not recorded."""
    real = imag = energy = 0.0
    zeros = 0
    for value in values:
        real += value.real
        imag += value.imag
        energy += np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
        zeros += value.real == 0
    count = len(values)
    return max(energy - (real**2 + imag**2) / count, 0.0) / (count - 1) if count > 1 and 2 * zeros < count else 0.0


def _noise_beside(samples: np.ndarray, first_sample: float, count: int, matched: MatchedFilter) -> float:
    """What the filter would put out if the density beside its band went on across it. 0 if the band fills the rate."""
    taper, bins = _stop_band(matched)
    segments = min(count // _BINS, _SEGMENTS)
    if not len(bins) or not segments:
        return 0.0
    part = window(samples, round(first_sample), round(first_sample) + segments * len(taper))
    return float(power(scipy.fft.fft(part.reshape(segments, -1) * taper)[:, bins]).mean())


@lru_cache(maxsize=16)
def _stop_band(matched: MatchedFilter) -> tuple[np.ndarray, np.ndarray]:
    """A window with the filter's own noise gain, and the bins of its FFT that lie clear of the band."""
    taps = matched.rows[0].real.astype(float)
    size = round(_BINS * matched.samples_per_symbol)
    taper = np.blackman(size)
    gains = power(scipy.fft.fft(np.pad(taps, (0, -len(taps) % size)).reshape(-1, size).sum(axis=0)))
    distances = np.abs(scipy.fft.fftfreq(size, 1 / size))
    clear = np.flatnonzero(distances > distances[gains > _STOP_BAND * gains.max()].max() + 1)
    nearest = clear[np.argsort(distances[clear], kind="stable")[:_BESIDE_BINS]]
    return taper * (taps @ taps / (taper @ taper)) ** 0.5, nearest
