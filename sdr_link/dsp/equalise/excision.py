"""Removal of other people's signals, which are either narrower than ours or shorter.

In: samples that hold a signal with a roughly flat spectrum, or only noise.
Method: a short-time Fourier transform. Each cell's power is averaged with its neighbours', and compared with the
median across the band.
Decision: a cell far above the median is weighted down as a Wiener filter would, by median / power.
Out: the samples without those cells, or None if there were none.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sdr_link.dsp.samples import window, zero_not_finite
from sdr_link.support.jit import long_kernel

# A frame is from once to twice this long. A tone then costs 1% of the band, and a hopper is followed within 40 µs.
_FRAME_SYMBOLS = 384
EDGE_SYMBOLS = 256  # at each end, where a strong tone is not wholly removed
_BINS_AVERAGED = 5  # with three frames, about eight independent cells
_THRESHOLD = 6.0  # times the median. Noise reaches 4 once in a million cells, and a room's peaks seldom reach 6
_SPARED_BINS = 4  # either side: the main lobe of a tone whose phase swings

_PULSE_SYMBOLS = 16  # over which the power is averaged
_PULSE_THRESHOLD = 4.0  # times the median; an AGC's steps stay under it


class Excised(NamedTuple):
    samples: np.ndarray
    lost: np.ndarray  # the share of the band that went, in frames whose centres are a `hop` apart from sample 0 on
    hop: int

    def most_lost(self, start: float, stop: float) -> float:
        """In any frame that holds some of those samples."""
        return float(self.lost[max(int(start) // self.hop, 0) : max(int(stop) // self.hop + 2, 0)].max(initial=0))


def excise_narrowband(
    samples: np.ndarray, samples_per_symbol: float, *, spared_rad: float | None = None, shape: np.ndarray | None = None
) -> Excised | None:
    """Remove tones and narrow bursts, but for a tone at `spared_rad` a sample. The rest keeps its level.

    `shape` is the power spectrum to expect, at as many frequencies as a frame has, if that is not flat.
    """
    size = 1 << math.ceil(math.log2(_FRAME_SYMBOLS * samples_per_symbol))
    hop = size // 2
    frame_count = -(-len(samples) // hop) + 1
    with np.errstate(over="ignore", invalid="ignore"):  # a wild sample costs only the frames that hold it
        cleaned = window(samples, -hop, frame_count * hop)
        spectra = scipy.fft.fft(sliding_window_view(cleaned, size)[::hop] * _hann(size), overwrite_x=True)
        steady, smoothed = _cell_powers(spectra, np.ones(size) if shape is None else 1 / shape)
        edge = int(size / samples_per_symbol / 2)
        medians = np.median(smoothed[:, np.arange(-edge, edge, _BINS_AVERAGED)], axis=1)
        if spared_rad is not None:
            bins = (round(spared_rad / (2 * np.pi) * size) + np.arange(-2 * _SPARED_BINS, 2 * _SPARED_BINS + 1)) % size
            # A hopper that covers it is about as strong to one side.
            is_line = smoothed[:, bins[[0, -1]]].max(axis=1) < smoothed[:, bins].max(axis=1) / _THRESHOLD
            smoothed[np.ix_(is_line, bins[_SPARED_BINS:-_SPARED_BINS])] = 0
        lost = _keep_excess(spectra, steady, smoothed, medians, edge)
        (frames,) = lost.nonzero()
        if not len(frames):
            return None
        for frame, excess in zip(frames.tolist(), scipy.fft.ifft(spectra[frames], overwrite_x=True), strict=True):
            cleaned[frame * hop :][:size] -= excess
    zero_not_finite(cleaned)
    return Excised(cleaned[hop : hop + len(samples)], lost, hop)


def blank_pulses(samples: np.ndarray, samples_per_symbol: float, burst: range) -> np.ndarray | None:
    """Weight down whatever is short and far stronger than the `burst`, within it."""
    size = math.ceil(_PULSE_SYMBOLS * samples_per_symbol)
    blanked = samples.copy()
    inside = blanked[max(burst.start, 0) : burst.stop]
    pieces = inside[: len(inside) // size * size].reshape(-1, size)
    if not len(pieces):
        return None
    powers = np.square(pieces.view(np.float32), dtype=float).mean(axis=1)
    # The lower quartile, since a pulse may cover over half of a preamble and its header.
    typical = np.quantile(powers, 0.25)
    is_pulse = powers > _PULSE_THRESHOLD * typical
    if not (typical and is_pulse.any()):
        return None
    pieces[is_pulse] *= (typical / powers[is_pulse, None]).astype(np.float32)
    return blanked


@lru_cache(maxsize=4)
def _hann(size: int) -> np.ndarray:
    """Half-overlapping copies of it add up to 1."""
    return (np.sin(np.pi * np.arange(size) / size) ** 2).astype(np.float32)


@long_kernel
def _cell_powers(spectra: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's weighted power averaged over three frames, and that averaged over neighbouring bins too."""
    count, size = spectra.shape
    steady, smoothed = np.empty((count, size)), np.empty((count, size))
    wrapped = np.empty(size + _BINS_AVERAGED)
    for frame in range(count):
        for n in range(size):
            smoothed[frame, n] = np.float64(spectra[frame, n].real) ** 2 + np.float64(spectra[frame, n].imag) ** 2
    for frame in range(count):
        before, after = smoothed[max(frame - 1, 0)], smoothed[min(frame + 1, count - 1)]
        for n in range(size):
            steady[frame, n] = (before[n] + smoothed[frame, n] + after[n]) * weights[n] * (1 / 3)
    reach = _BINS_AVERAGED // 2
    for frame in range(count):
        for n in range(size):
            wrapped[n + reach] = steady[frame, n]
        for n in range(reach):
            wrapped[n], wrapped[size + reach + n] = wrapped[size + n], wrapped[reach + n]
        for n in range(size):
            total = 0.0
            for near in range(_BINS_AVERAGED):
                total += wrapped[n + near]
            smoothed[frame, n] = total * (1 / _BINS_AVERAGED)
    return steady, smoothed


@long_kernel
def _keep_excess(
    spectra: np.ndarray, steady: np.ndarray, smoothed: np.ndarray, medians: np.ndarray, edge: int
) -> np.ndarray:
    """Leave in `spectra` what is to be taken from them. Return its share of each frame's ±`edge` bins."""
    count, size = spectra.shape
    lost = np.zeros(count)
    gains = np.empty(size)
    for frame, median in enumerate(medians):
        found = 0
        for n in range(size):
            found += smoothed[frame, n] > _THRESHOLD * median
        if not (found and median > 0):
            continue
        gains.fill(1)
        # A neighbour's skirts go too: the cells beside it, as far as they stay over half of the threshold.
        for direction in (1, -1):
            is_inside = False
            for n in range(-size if direction > 0 else size - 1, size if direction > 0 else -size - 1, direction):
                is_inside = smoothed[frame, n] > _THRESHOLD * median * (0.5 if is_inside else 1.0)
                if is_inside:
                    gains[n] = min(median / steady[frame, n], 1.0)
        kept = 0.0
        for n in range(-edge, edge):
            kept += gains[n] / (2 * edge)
        for n in range(size):
            spectra[frame, n] *= np.float32(1 - gains[n] / kept)
        lost[frame] = max(1 - kept, 1e-9)
    return lost
