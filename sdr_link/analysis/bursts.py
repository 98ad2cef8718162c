"""Energy detection on a spectrogram: the bursts in a band, and the boxes that stand out anywhere.

The mean of n cells of noise has a logarithm whose scatter goes as 1/√n, which sets each threshold.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from sdr_link.analysis.levels import runs
from sdr_link.dsp.sync.smoothing import moving_average

_MAX_GROUPS = 4  # of bursts, in a band
_MIN_LIKENESS = 0.9  # the cosine between two bursts' spectra
_CELLS = (64, 1024)  # of a spectrogram, in one average: for sharp edges, and then for faint bursts
_MIN_CONTRAST = 13.0  # the logarithm of a burst's rise over the quiet, times √cells; chance reaches about 8
_BURST_RANGE = 1e-3  # of the loudest in a band; anything fainter is a gap


class Box(NamedTuple):
    contrast: float
    frequency: float  # in cycles a sample, as is the width
    width: float
    span: np.ndarray  # its first sample, and its stop


def raised_boxes(cells: np.ndarray) -> list[Box]:
    """For each of several shapes and each frequency, the box that is furthest over the usual. The highest first."""
    size = cells.shape[1]
    frequencies = scipy.fft.fftfreq(size)
    boxes = []
    for bins in (1, 4, 16, 64):
        frames = _CELLS[0] // bins
        sums = _pooled(cells, frames, bins)
        for _ in _CELLS:
            if len(sums) < 8:
                break
            usual = np.median(sums[:: len(sums) // 64 + 1], axis=0) + _BURST_RANGE**2 * sums.max() + 1e-30
            peaks = sums.argmax(axis=0)
            rises = np.log(sums[peaks, np.arange(len(peaks))] / usual + 1e-30)
            contrasts = rises * math.sqrt(frames * bins)
            for n in np.flatnonzero(contrasts > _MIN_CONTRAST * 0.8):
                raised = runs(sums[:, n] > usual[n] * math.exp(rises[n] / 2))
                span = raised[np.searchsorted(raised[:, 0], peaks[n], "right") - 1] * frames * size
                boxes.append(Box(contrasts[n], frequencies[n * bins] + (bins - 1) / 2 / size, bins / size, span))
            frames *= _CELLS[1] // _CELLS[0]
            sums = _pooled(sums, _CELLS[1] // _CELLS[0], 1)
    return sorted(boxes, key=lambda box: -box.contrast)


def find_bursts(densities: np.ndarray, bins: int, floor: float) -> tuple[np.ndarray, float | None]:
    """The runs of frames in which a band is on, and its density between them. That is None if it is always on."""
    for cells in _CELLS:
        reach = math.ceil((cells / bins - 1) / 2)
        if reach and 4 * reach > len(densities):
            break
        level = np.abs(moving_average(densities.astype(float), reach))
        rise = math.exp(_MIN_CONTRAST / math.sqrt(cells * 2))
        lowest = max(float(np.quantile(level, 0.003)), floor / rise)
        is_quiet = level <= max(lowest * rise, level.max() / 50)
        quiet, loud = max(float(np.median(level[is_quiet])), floor / 2) if is_quiet.any() else floor, level.max()
        is_faint = cells != _CELLS[0]
        if loud < quiet * rise or (is_faint and quiet > 1.5 * floor):
            continue
        threshold = max(quiet * rise**0.6, _BURST_RANGE * loud)
        is_on = level > threshold
        if (
            not is_faint
            and np.median(level[is_on]) < quiet * rise
            and 64 * reach < len(densities)
            and quiet < 1.5 * floor
        ):
            continue  # they would fall to pieces
        spans = runs(is_on)
        spans = spans[np.maximum.reduceat(level, spans[:, 0]) > max(quiet * rise, threshold * 1.5)]
        if not len(spans) or is_on.all():
            continue
        # Smoothing has widened them, so each is cut back to its first loud frame and its last.
        peaks = scipy.ndimage.maximum_filter1d(level, 4 * reach + 1)
        is_loud = densities > np.minimum(np.sqrt(quiet * peaks), peaks / 4).clip(threshold / 2)
        frames = np.concatenate([[-1], np.flatnonzero(is_loud), [len(level)]])
        firsts, stops = np.searchsorted(frames, spans).T
        spans = np.column_stack([frames[firsts], frames[stops - 1] + 1])[firsts < stops]
        if len(spans):
            # At the stretch's ends, a frame or two may be faint by chance.
            before, after = densities[: spans[0, 0]], densities[spans[-1, 1] :]
            if 2 * np.sum(before > threshold) >= len(before):
                spans[0, 0] = 0
            if 2 * np.sum(after > threshold) >= len(after):
                spans[-1, 1] = len(level)
            gaps = densities[~scipy.ndimage.binary_dilation(_mask(spans, len(level)))]
            return spans, min(quiet, max(float(gaps.mean()), floor / 2)) if len(gaps) else quiet
    return np.array([[0, len(densities)]]), None


def like_groups(spectra: np.ndarray, smoothing_bins: int) -> Iterator[np.ndarray]:
    """The indices of the rows that resemble the strongest, and so on with the rest."""
    shapes = scipy.ndimage.uniform_filter1d(spectra.astype(float), smoothing_bins, axis=1, mode="wrap")
    sizes = np.linalg.norm(shapes, axis=1) + 1e-30
    shapes /= sizes[:, None]
    left = np.arange(len(shapes))
    for number in range(1, _MAX_GROUPS + 1):
        if len(left):
            is_like = shapes[left] @ shapes[left[sizes[left].argmax()]] > _MIN_LIKENESS
            if is_like.any():  # their mean is a steadier pattern than any one
                pattern = shapes[left[is_like]].mean(axis=0)
                is_like |= shapes[left] @ pattern > _MIN_LIKENESS * np.linalg.norm(pattern)
            is_like |= number == _MAX_GROUPS or not is_like.any()
            yield left[is_like]
            left = left[~is_like]


def span_means(values: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Over each span of rows. The spans are in order, and do not touch."""
    edges = spans.ravel()
    return (np.add.reduceat(values, edges[edges < len(values)])[::2].T / np.diff(spans)[:, 0]).T


def _mask(spans: np.ndarray, count: int) -> np.ndarray:
    return np.arange(len(spans) * 2 + 1).repeat(np.diff(spans.ravel(), prepend=0, append=count)) % 2 == 1


def _pooled(cells: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The sums over boxes of that size. Matrix products are several times faster than `sum`."""
    count, size = len(cells) // rows, cells.shape[1]
    boxes = cells[: count * rows].reshape(count, rows, size)
    adder = np.eye(size // columns, dtype=np.float32).repeat(columns, axis=0)
    if rows * adder.shape[1] <= 16:
        return boxes.reshape(count, rows * size) @ np.tile(adder, (rows, 1))
    return np.ones(rows, np.float32) @ boxes @ adder
