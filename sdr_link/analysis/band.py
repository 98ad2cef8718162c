"""What shares a burst's band: noise, steady signals, and signals that come and go.

Noise and steady signals are measured in the gaps beside the burst, where nothing of the burst's own can be taken for
them. A scrambled burst's spectrum is the same throughout, so any part of it that stands out in time is another signal.
Frequencies are in cycles a symbol from the burst's carrier, and densities are in power for each symbol rate.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sdr_link.analysis.levels import runs
from sdr_link.dsp.samples import power
from sdr_link.dsp.spectra import power_density

GAP_SYMBOLS = 512  # measure the noise to 0.2 dB
GUARD_SYMBOLS = 64  # between burst and gap, for the pulse's tails and a room's echoes
PICTURE_REACH = 0.03  # from the carrier; a plain picture that is not scrambled has most of its power within this

_BINS = 64  # across one symbol rate
_MIN_GAP_SYMBOLS = 2 * _BINS
_MOST_BURST_SYMBOLS = 4096  # that go into its spectrum
_QUIET_SHARE = 0.8  # of the burst's density; a gap that is louder holds a burst too
# A bin is a hump if it is over the band's median by _MIN_HUMP + _HUMP_ROUGHNESS / symbols, which noise never is.
_MIN_HUMP = 2.5
_HUMP_ROUGHNESS = 800
_TONE_WIDTH_BINS = 3.3  # the window alone makes 2.8
_MIN_TONE_IN_BURST = 1 / 3  # of the median density, as a power; a room's narrow peaks stay under this
_LEAK_REACH = 0.003  # a tone this near the carrier, or DC, is a radio's own oscillator
_LEAK_WIDTH = 0.2  # such a tone is widened if it is switched with the burst

_CELL_BINS = 16  # across one symbol rate, in the spectrogram
_SEGMENTS = 64  # of the spectrogram, at most
_MIN_SEGMENT_SYMBOLS = 32
_GROUP_WIDTHS = (1, 2, 4, 8)  # in bins; the whole band is tried too
_MIN_CONTRAST = 6.0  # standard deviations, which chance passes in one rectangle of 10⁹
_MIN_BIN_CONTRAST = 3.0  # for another bin to count toward that rectangle's power


class Neighbour(NamedTuple):
    frequency: float
    width: float  # 0 for a tone
    power: float  # while it is there
    start: float = 0.0  # as a share of the burst
    stop: float = 1.0


class _Spectrum(NamedTuple):
    density: np.ndarray
    is_hump: np.ndarray
    median: float  # of the density in the band


class Band:
    """`samples` have the burst at 0 Hz, and are zero where nothing was recorded. Their DC lies at `dc_frequency`."""

    def __init__(
        self, samples: np.ndarray, burst: range, samples_per_symbol: float, *, reach: float, dc_frequency: float
    ) -> None:
        self._burst = samples[max(burst.start, 0) : max(burst.stop, 0)]
        self._period = samples_per_symbol
        self._reach = reach  # of the burst, on each side of its carrier
        self._dc_frequency = dc_frequency
        self._size = round(_BINS * samples_per_symbol)
        self._frequencies = scipy.fft.fftshift(scipy.fft.fftfreq(self._size, 1 / samples_per_symbol))
        self._in_band = np.abs(self._frequencies) <= 0.5

        guard, gap, most = (round(count * self._period) for count in (GUARD_SYMBOLS, GAP_SYMBOLS, _MOST_BURST_SYMBOLS))
        self._within = self._spectrum(np.pad(self._burst[:most], (0, max(self._size - len(self._burst), 0))))
        beside = samples[: max(burst.start - guard, 0)][-gap:], samples[max(burst.stop + guard, 0) :][:gap]
        self._gaps = [
            self._spectrum(part) for part in beside if len(part) >= _MIN_GAP_SYMBOLS * self._period and part.any()
        ]

    @cached_property
    def noise_density(self) -> float | None:
        """In the quieter gap, between the steady signals. None if there is no gap."""
        gap = min(self._gaps, key=lambda gap: gap.median, default=None)
        if gap is None:
            return None
        density = float(gap.density[self._in_band & ~gap.is_hump].mean())
        return density if 0 < density < _QUIET_SHARE * self._burst_density else None

    @property
    def signal_power(self) -> float:
        """The burst's mean power, without noise and steady signals."""
        noise = self.noise_density or 0
        is_used = (np.abs(self._frequencies) <= self._reach) & ~self._is_steady
        width = np.count_nonzero(np.abs(self._frequencies) <= self._reach) * self._period / self._size
        return max(float(self._within.density[is_used].mean()) - noise, 1e-30) * width

    def steady_neighbour(self, *, is_scrambled: bool) -> Neighbour | None:
        """The strongest signal that is there both in the burst and in a gap.

        Without a gap only a strong tone can be told from the burst. Unscrambled data has tones of its own, most of all
        near the carrier, and the next burst may bring them into a gap.
        """
        spectra = [gap._replace(density=np.minimum(gap.density, self._within.density)) for gap in self._gaps]
        if is_scrambled:
            spectra = spectra or [self._within]
        elif spectra:
            spectra = [min(spectra, key=lambda spectrum: spectrum.density.sum())]
        found = [
            neighbour
            for spectrum in spectra
            for neighbour in self._humps(spectrum)
            if (is_scrambled or abs(neighbour.frequency) > PICTURE_REACH)
            and (
                spectrum.median < _QUIET_SHARE * self._within.median
                or (not neighbour.width and neighbour.power > _MIN_TONE_IN_BURST * spectrum.median)
            )
        ]
        return max(found, key=lambda neighbour: neighbour.power, default=None)

    def passing_neighbour(self, opening_symbols: int, *, is_scrambled: bool) -> Neighbour | None:
        """The rectangle of the spectrogram that stands out most from the rest of the burst's body, at its frequencies.

        The ratio of two means over n and m independent values has a logarithm of variance 1/n + 1/m. The opening is
        left out of the comparison, since a fault may treat its modulation differently.
        """
        frequencies, cells, segment_symbols = self._spectrogram
        in_body = np.arange(len(cells)) * segment_symbols >= opening_symbols
        bins = np.arange(len(frequencies))
        groups = [np.abs(frequencies) <= 0.5]
        if is_scrambled:
            groups += [
                (first <= bins) & (bins < first + width)
                for width in _GROUP_WIDTHS
                for first in bins[: 1 - width or None]
            ]
        starts, stops = np.triu_indices(len(cells) + 1, 1)
        segments = np.arange(len(cells))
        inside = (starts[:, None] <= segments) & (segments < stops[:, None])
        inside = inside[(~inside & in_body).any(axis=1) & (is_scrambled | ~(inside & ~in_body).any(axis=1))]
        if not len(inside):
            return None
        outside = ~inside & in_body
        means = [(part / part.sum(axis=1, keepdims=True)) @ cells for part in (inside, outside)]
        deviation = np.sqrt((1 / inside.sum(axis=1) + 1 / outside.sum(axis=1)) * _CELL_BINS / segment_symbols)

        # A bin counts alike whatever its level, so that the quiet ones at the band's edges show a wide signal.
        weights = np.transpose(groups) / (cells.mean(axis=0)[:, None] if is_scrambled else 1)
        rises = np.log((means[0] @ weights) / (means[1] @ weights))
        contrast = rises * np.sqrt(np.sum(groups, axis=1)) / deviation[:, None]
        when, group = np.unravel_index(contrast.argmax(), contrast.shape)
        if contrast[when, group] < _MIN_CONTRAST:
            return None
        during, otherwise = (mean[when] for mean in means)
        is_raised = groups[group] | (np.log(during / otherwise) > _MIN_BIN_CONTRAST * deviation[when])
        excess = np.maximum(during - otherwise, 0) * is_raised
        covered = segments[inside[when]]
        return Neighbour(
            *_centre_and_width(frequencies, excess),
            float(excess.sum()),
            covered[0] / len(cells),
            (covered[-1] + 1) / len(cells),
        )

    @property
    def powers(self) -> np.ndarray:
        """In the band, in each of up to 64 equal parts of the burst."""
        frequencies, cells, _ = self._spectrogram
        return cells[:, np.abs(frequencies) <= 0.5].sum(axis=1)

    @cached_property
    def _spectrogram(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The bins' frequencies, the power in each for each segment of the burst, and a segment's symbols."""
        size = round(_CELL_BINS * self._period)
        window = np.hanning(size + 2)[1:-1]
        frames = sliding_window_view(np.pad(self._burst, (0, max(size - len(self._burst), 0))), size)[:: size // 2]
        frequencies = scipy.fft.fftfreq(size, 1 / self._period)
        order = [n for n in np.argsort(frequencies) if abs(frequencies[n]) <= self._reach]
        cells = power(scipy.fft.fft(frames * window))[:, order] / (size * window @ window) + 1e-30
        symbol_count = len(self._burst) / self._period
        count = min(max(int(symbol_count / _MIN_SEGMENT_SYMBOLS), 1), _SEGMENTS)
        means = [part.mean(axis=0) for part in np.array_split(cells, count)]
        return frequencies[order], np.array(means), max(symbol_count / count, 1)

    @property
    def _is_steady(self) -> np.ndarray:
        return np.any([np.zeros(self._size, bool), *(gap.is_hump for gap in self._gaps)], axis=0)

    @property
    def _burst_density(self) -> float:
        is_used = self._in_band & ~self._is_steady
        return float(self._within.density[is_used].mean()) if is_used.any() else 0.0

    def _spectrum(self, samples: np.ndarray) -> _Spectrum:
        _, density = power_density(samples, sample_rate=self._period, resolution_hz=self._period / self._size)
        median = float(np.median(density[self._in_band]))
        least = (_MIN_HUMP + _HUMP_ROUGHNESS * self._period / len(samples)) * median
        return _Spectrum(density, (density > least) & (np.abs(self._frequencies) <= self._reach), median)

    def _humps(self, spectrum: _Spectrum) -> list[Neighbour]:
        found = []
        for run in map(slice, *runs(spectrum.is_hump).T):
            excess = np.maximum(spectrum.density[run] - spectrum.median, 0)
            centre, width = _centre_and_width(self._frequencies[run], excess)
            is_leak = width < _LEAK_WIDTH and min(abs(centre), abs(centre - self._dc_frequency)) < _LEAK_REACH
            if not is_leak:
                found.append(
                    Neighbour(centre, width * (width >= _TONE_WIDTH_BINS / _BINS), float(excess.sum()) / _BINS)
                )
        return found


def _centre_and_width(frequencies: np.ndarray, powers: np.ndarray) -> tuple[float, float]:
    """Of a flat band with the same mean and variance."""
    weights = powers / (powers.sum() or 1)
    centre = float(weights @ frequencies)
    return centre, float(12 * weights @ (frequencies - centre) ** 2) ** 0.5
