"""When and where the signals of a stretch of samples are on.

The stretch is cut in frequency and in time by turns. Bands come from its mean spectrum, and from the spectra of moments
that stand out of its spectrogram. An energy detector cuts each band into bursts. Bursts with like spectra are grouped,
and a group's own spectrum gives its centre and width. Thresholds are empirical.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from sdr_link.analysis.humps import Hump, find_humps
from sdr_link.analysis.levels import runs
from sdr_link.dsp.samples import downconvert, power, tone
from sdr_link.dsp.spectra import _blackman_harris
from sdr_link.dsp.sync.smoothing import moving_average

MIN_SAMPLES = 256

_FRAME_SAMPLES = (64, 512, 4096)  # of the spectrograms; a band is cut on the shortest that resolves it
_BATCH_SAMPLES = 1 << 15  # which stay in the cache
_MAX_BINS = 8192
_MIN_AVERAGES = 12  # in a spectrum, unless that leaves too few bins
_MAX_SEGMENTS = 48
_MAX_MOMENTS = 4  # that stand out, in a stretch
_MAX_CANCELLED = 2  # tones, in a stretch
_TONE_SAMPLES = 2048  # over which one's gain is measured
_CLICK_RISE = 5.0  # over all the values but _MAX_CLICKS
_MAX_CLICKS = 24
_MAX_CLICK_LEVELS = 8
_MAX_GROUPS = 4  # of bursts, in a band
_MIN_LIKENESS = 0.9  # the cosine between two bursts' spectra
_CELLS = (64, 1024)  # of a spectrogram, in one average: for sharp edges, and then for faint bursts
_MIN_CONTRAST = 13.0  # the logarithm of a burst's rise over the quiet, times √cells; chance reaches about 8
_FADE = 4.0  # a steady signal's power may vary by this much
_BURST_RANGE = 1e-3  # of the loudest in a band; anything fainter is a gap


class Sighting(NamedTuple):
    """One signal in one stretch."""

    hump: Hump
    spans: np.ndarray  # a row for each burst: its first sample, and its stop
    powers: np.ndarray  # of each, without the noise
    noise_density: float  # in the gaps or, if there are none, beside the band


class Stretch:
    """`samples` are finite, and at least `MIN_SAMPLES` long. Powers are those of the samples over `scale`."""

    def __init__(self, samples: np.ndarray) -> None:
        values = samples.view(np.float32)
        self.scale = max(_without_clicks(values), 1e-30)
        self.is_real = not (samples[:MIN_SAMPLES].imag.any() or samples.imag.any())
        self.samples = samples
        values *= np.float32(1 / self.scale)  # keeps squares within range
        self.dc = _dc(samples)
        samples -= np.complex64(self.dc)
        self._whole = np.array([[0, len(samples)]])
        self._spectrograms: dict[int, np.ndarray] = {}

    def sightings(self) -> Iterator[Sighting]:
        steady = self._humps(self._whole)
        covering = [
            line for line in steady if line.is_line and any(it.overlaps(line) for it in steady if not it.is_line)
        ]
        if cancelled := [line for line in covering[:_MAX_CANCELLED] if self._is_steady(line)]:
            yield from map(self._steady, cancelled)
            for line in cancelled:
                self._cancel(line)
            steady = [
                hump for hump in self._humps(self._whole) if not hump.is_line or not any(map(hump.overlaps, cancelled))
            ]
        bands = steady + self._passing_bands(steady)
        for band in bands:
            size = next((size for size in _FRAME_SAMPLES if band.width * size >= 2), _FRAME_SAMPLES[-1])
            while size > _FRAME_SAMPLES[0] and size * _MIN_AVERAGES > len(self.samples):
                size //= 8
            distances = band.distance(scipy.fft.fftfreq(size))
            in_band = distances <= max(band.width / 2, distances.min())
            densities = self._spectrogram(size) @ (in_band / in_band.sum()).astype(np.float32)
            frames, quiet = _bursts(densities, int(in_band.sum()), band.floor)
            if quiet is None:
                yield from [self._steady(band)] * (band in steady)
                continue
            spectra = _means(self._spectrogram(size), frames)[:, distances <= max(1.5 * band.width, 2 / size)]
            rises = np.maximum(_means(densities, frames) - quiet, 1e-30)
            spans = np.where(frames == len(densities), len(self.samples), frames * size)
            found = [
                sighting
                for group in _groups(np.maximum(spectra - quiet, 0), max(int(in_band.sum()) // 3, 1))
                if (sighting := self._bursty(band, bands, spans[group], rises[group], quiet))
            ]
            # A signal that is there in the gaps too has only faded, or been covered by another.
            lasting = self._in_gaps(band, spans) if quiet > 2 * band.floor else None
            # But noise may be about as wide as the bursts, after a receiver's filter.
            if lasting and not any(
                each.hump.resembles(band) and each.hump.density > _FADE * quiet and each.hump.mismatch(lasting) > 1.15
                for each in found
            ):
                found = [self._steady(lasting), *(each for each in found if not each.hump.resembles(lasting))]
            yield from found

    def _tone(self, line: Hump) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The samples in rows, a row of the line's tone, and that tone's gain in each row."""
        step_rad = 2 * math.pi * line.centre
        size = min(_TONE_SAMPLES, len(self.samples) // 8)
        rows = self.samples[: len(self.samples) // size * size].reshape(-1, size)
        for _ in range(2):
            gains = rows @ (carrier := tone(step_rad, size)).conj() / size
            step_rad += np.angle(np.vdot(gains[:-1], gains[1:]) * np.exp(-1j * step_rad * size)) / size
        return rows, carrier, gains

    def _is_steady(self, line: Hump) -> bool:
        """A picture's own tones come and go."""
        sizes = np.abs(self._tone(line)[2])
        return bool(sizes.std() < 0.15 * sizes.mean())

    def _cancel(self, line: Hump) -> None:
        """A tone on top of a signal would hide its bursts and its symbols."""
        rows, carrier, gains = self._tone(line)
        for row, gain in zip(rows, gains, strict=True):
            row -= gain * carrier
        rest = self.samples[rows.size :]
        rest -= gains[-1] ** 2 / (gains[-2] or 1) * carrier[: len(rest)]

    def _steady(self, hump: Hump) -> Sighting:
        return Sighting(hump, self._whole, np.array([hump.power]), hump.floor)

    def _bursty(
        self, band: Hump, bands: list[Hump], spans: np.ndarray, rises: np.ndarray, quiet: float
    ) -> Sighting | None:
        """None if those bursts in `band` belong to another of the `bands`."""
        near = [hump for hump in self._humps(spans) if hump.overlaps(band)]
        hump = min(near, key=lambda hump: not hump.resembles(band), default=None)
        if hump is None or band != min(filter(hump.overlaps, bands), key=hump.mismatch):
            return None
        powers = rises / np.average(rises, weights=np.diff(spans)[:, 0]) * hump.power
        return Sighting(hump, spans, powers, quiet if hump.mismatch(band) < 2 else hump.floor)

    def _in_gaps(self, band: Hump, spans: np.ndarray) -> Hump | None:
        gaps = np.concatenate([[0], spans.ravel(), [len(self.samples)]]).reshape(-1, 2)
        gaps = gaps[np.diff(gaps)[:, 0] >= MIN_SAMPLES]
        return next(filter(band.resembles, self._humps(gaps)), None) if len(gaps) else None

    def baseband(self, span: range, centre: float, decimation: int) -> np.ndarray:
        """Those samples, tuned to `centre` and decimated."""
        tuned = downconvert(self.samples[span.start : span.stop], 0, 1.0, 2 * math.pi * centre, span.start)
        if decimation > 1:
            count = -(-len(tuned) // decimation)
            size = scipy.fft.next_fast_len(count + 8)
            spectrum = scipy.fft.fft(tuned, size * decimation)
            tuned = scipy.fft.ifft(spectrum[scipy.fft.fftfreq(size, 1 / size).round().astype(int)])[:count] / decimation
        return tuned

    def _humps(self, spans: np.ndarray) -> list[Hump]:
        """Those in the mean spectrum of some spans, without DC, and without a real signal's mirror image."""
        lengths = np.diff(spans)[:, 0]
        size = min(max(lengths.sum() / _MIN_AVERAGES, 128), np.median(lengths), _MAX_BINS)
        size = 1 << int(math.log2(size))
        spans = spans[lengths >= size]
        places = np.cumsum(np.diff(spans)[:, 0] - size + 1)  # at which a segment can start, counted across the spans
        count = min(max(4 * int(places[-1]) // size, len(spans)), _MAX_SEGMENTS * max(1024 // size, 1))
        chosen = ((np.arange(count) + 0.5) / count * places[-1]).astype(int)
        which = np.searchsorted(places, chosen, "right")
        starts = spans[which, 1] - size + 1 - (places[which] - chosen)
        window = _blackman_harris(size)
        density = power(scipy.fft.fft(sliding_window_view(self.samples, size)[starts] * window)).mean(axis=0)
        averages = min(count, 2 * int(places[-1]) / size + len(spans))
        return [
            hump
            for hump in find_humps(density.astype(float) / float(window @ window), averages)
            if not (self.is_real and -0.5 + hump.width / 4 < hump.centre < -hump.width / 4)
            and not (abs(hump.centre) < 0.5 / size and hump.width < 2.5 / size and size > 128)
        ]

    def _passing_bands(self, known: list[Hump]) -> list[Hump]:
        """The bands of bursts that are too brief to show in the mean spectrum."""
        size = _FRAME_SAMPLES[0]
        cells = self._spectrogram(size)
        frequencies = scipy.fft.fftfreq(size)
        boxes = []  # each one's contrast, frequency, width and span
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
                    boxes.append((contrasts[n], frequencies[n * bins] + (bins - 1) / 2 / size, bins / size, span))
                frames *= _CELLS[1] // _CELLS[0]
                sums = _pooled(sums, _CELLS[1] // _CELLS[0], 1)

        found: list[Hump] = []
        tries = 0
        for _, frequency, width, span in sorted(boxes, key=lambda box: -box[0]):
            frequency = abs(frequency) if self.is_real else frequency
            if tries < _MAX_MOMENTS and all(
                band.distance(frequency) > (band.extent + width) / 2 + 2 / size for band in known + found
            ):
                tries += 1
                span = np.clip(span + np.array([-size, size]), 0, len(self.samples))
                found += [
                    hump
                    for hump in self._humps(span[None])
                    if hump.distance(frequency) < (hump.extent + width) / 2
                    and not any(hump.resembles(band) for band in known + found)
                ]
        return found

    def _spectrogram(self, size: int) -> np.ndarray:
        """The power density in each frame of `size` samples, through a Hann window."""
        if size not in self._spectrograms:
            frames = self.samples[: len(self.samples) // size * size].reshape(-1, size)
            window = np.hanning(size + 2)[1:-1]
            window = (window / math.sqrt(window @ window)).astype(np.float32).repeat(2)
            cells = self._spectrograms[size] = np.empty(frames.shape, np.float32)
            for start in range(0, len(frames), batch := _BATCH_SAMPLES // size):
                windowed = (frames[start : start + batch].view(np.float32) * window).view(np.complex64)
                squares = scipy.fft.fft(windowed, overwrite_x=True).view(np.float32)
                squares *= squares
                np.add(squares[:, ::2], squares[:, 1::2], out=cells[start : start + batch])
        return self._spectrograms[size]


def _without_clicks(values: np.ndarray) -> float:
    """Zero the few that tower over all the rest, since each would flood the spectrum. Return the peak that is left."""
    for _ in range(_MAX_CLICK_LEVELS):
        peak = max(float(values.max()), -float(values.min()))
        if np.count_nonzero(values[: 1 << 14] > peak / _CLICK_RISE) > _MAX_CLICKS:
            return peak
        if np.count_nonzero(is_high := np.abs(values) > peak / _CLICK_RISE) > _MAX_CLICKS:
            return peak
        values[is_high] = 0
    return float(np.abs(values).max())


def _dc(samples: np.ndarray) -> complex:
    """The mean in the gaps if there are any, since data that is not scrambled has a mean of its own."""
    frames = samples[: len(samples) // 64 * 64].reshape(-1, 64)
    frames = frames[:: len(frames) // 2048 + 1]
    powers = power(frames).mean(axis=1)
    is_quiet = powers <= 2 * np.quantile(powers, 0.005)
    has_gaps = powers[is_quiet].mean() < powers.mean() / 2.5
    return complex(frames[is_quiet].mean() if has_gaps else _mean(samples))


def _mean(samples: np.ndarray) -> complex:
    rows = samples[: len(samples) // 256 * 256].reshape(-1, 256)
    return complex((rows @ np.ones(256, np.complex64)).mean(dtype=complex)) / 256


def _bursts(densities: np.ndarray, bins: int, floor: float) -> tuple[np.ndarray, float | None]:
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
        after, before = np.searchsorted(frames, spans).T
        spans = np.column_stack([frames[after], frames[before - 1] + 1])[after < before]
        if len(spans):
            # At the stretch's ends, a frame or two may be faint by chance.
            spans[0, 0] *= densities[: spans[0, 0]].sum() < threshold * spans[0, 0]
            if densities[spans[-1, 1] :].sum() > threshold * (len(level) - spans[-1, 1]):
                spans[-1, 1] = len(level)
            gaps = densities[~scipy.ndimage.binary_dilation(_mask(spans, len(level)))]
            return spans, min(quiet, max(float(gaps.mean()), floor / 2)) if len(gaps) else quiet
    return np.array([[0, len(densities)]]), None


def _groups(spectra: np.ndarray, smoothing_bins: int) -> Iterator[np.ndarray]:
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


def _means(values: np.ndarray, spans: np.ndarray) -> np.ndarray:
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
