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

from sdr_link.analysis.bursts import find_bursts, like_groups, raised_boxes, span_means
from sdr_link.analysis.cleaning import blank_clicks, cancel_tone, is_steady_tone, measure_dc
from sdr_link.analysis.humps import Hump, find_humps
from sdr_link.dsp.samples import downconvert, power

MIN_SAMPLES = 256

_FRAME_SAMPLES = (64, 512, 4096)  # of the spectrograms; a band is cut on the shortest that resolves it
_BATCH_SAMPLES = 1 << 15  # which stay in the cache
_KAISER_BETA = 12.0  # for side lobes at −90 dB
_MAX_BINS = 8192
_MIN_AVERAGES = 12  # in a spectrum, unless that leaves too few bins
_MAX_SEGMENTS = 48
_MAX_MOMENTS = 4  # that stand out, in a stretch
_MAX_CANCELLED = 2  # tones, in a stretch
_FADE = 4.0  # a steady signal's power may vary by this much


class Sighting(NamedTuple):
    """One signal in one stretch."""

    hump: Hump
    spans: np.ndarray  # a row for each burst: its first sample, and its stop
    powers: np.ndarray  # of each, without the noise
    noise_density: float  # in the gaps or, if there are none, beside the band


class Stretch:
    """`samples` are finite, and at least `MIN_SAMPLES` long. They are cleaned, and divided by `scale`, in place."""

    def __init__(self, samples: np.ndarray) -> None:
        values = samples.view(np.float32)
        self.scale = max(blank_clicks(values), 1e-30)
        self.is_real = not (samples[:MIN_SAMPLES].imag.any() or samples.imag.any())
        self.samples = samples
        values *= np.float32(1 / self.scale)  # keeps squares within range
        self.dc = measure_dc(samples)
        samples -= np.complex64(self.dc)
        self._whole = np.array([[0, len(samples)]])
        self._spectrograms: dict[int, np.ndarray] = {}

    def sightings(self) -> Iterator[Sighting]:
        steady = self._humps(self._whole)
        broad = [hump for hump in steady if not hump.is_line]
        covering = [line for line in steady if line.is_line and any(map(line.overlaps, broad))][:_MAX_CANCELLED]
        if tones := [line for line in covering if is_steady_tone(self.samples, line.centre)]:
            yield from map(self._steady, tones)  # while the samples still hold them
            for line in tones:
                cancel_tone(self.samples, line.centre)
            steady = [
                hump for hump in self._humps(self._whole) if not (hump.is_line and any(map(hump.overlaps, tones)))
            ]
        bands = steady + self._passing_bands(steady)
        for band in bands:
            yield from self._in_band(band, bands, is_lasting=band in steady)

    def _in_band(self, band: Hump, bands: list[Hump], *, is_lasting: bool) -> list[Sighting]:
        size = next((size for size in _FRAME_SAMPLES if band.width * size >= 2), _FRAME_SAMPLES[-1])
        while size > _FRAME_SAMPLES[0] and size * _MIN_AVERAGES > len(self.samples):
            size //= 8
        cells = self._spectrogram(size)
        distances = band.distance(scipy.fft.fftfreq(size))
        in_band = distances <= max(band.width / 2, distances.min())
        bins = int(in_band.sum())
        densities = cells @ (in_band / bins).astype(np.float32)
        frames, quiet = find_bursts(densities, bins, band.floor)
        if quiet is None:
            return [self._steady(band)] if is_lasting else []

        spectra = span_means(cells, frames)[:, distances <= max(1.5 * band.width, 2 / size)]
        rises = np.maximum(span_means(densities, frames) - quiet, 1e-30)
        spans = np.where(frames == len(densities), len(self.samples), frames * size)
        groups = like_groups(np.maximum(spectra - quiet, 0), max(bins // 3, 1))
        found = [each for group in groups if (each := self._bursty(band, bands, spans[group], rises[group], quiet))]
        # A signal that is there in the gaps too has only faded, or been covered by another.
        lasting = self._in_gaps(band, spans) if quiet > 2 * band.floor else None
        # But noise may be nearly as narrow as the bursts, after a receiver's filter.
        if lasting is None or any(
            hump.resembles(band) and hump.density > _FADE * quiet and hump.mismatch(lasting) > 1.15
            for hump, *_ in found
        ):
            return found
        return [self._steady(lasting), *(each for each in found if not each.hump.resembles(lasting))]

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
        window = np.kaiser(size, _KAISER_BETA).astype(np.float32)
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
        found: list[Hump] = []
        tries = 0
        for _, frequency, width, span in raised_boxes(self._spectrogram(size)):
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
            hann = np.hanning(size + 2)[1:-1]
            window = (hann / math.sqrt(hann @ hann)).astype(np.float32).repeat(2)
            cells = self._spectrograms[size] = np.empty(frames.shape, np.float32)
            for start in range(0, len(frames), batch := _BATCH_SAMPLES // size):
                windowed = (frames[start : start + batch].view(np.float32) * window).view(np.complex64)
                squares = scipy.fft.fft(windowed, overwrite_x=True).view(np.float32)
                squares *= squares
                np.add(squares[:, ::2], squares[:, 1::2], out=cells[start : start + batch])
        return self._spectrograms[size]
