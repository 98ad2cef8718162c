"""What a stretch of samples holds, measured without decoding it: a burst, its band and rate, tones and clipping."""

from functools import cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sdr_link.dsp.samples import as_samples, decibels, power, tone
from sdr_link.dsp.spectra import power_density
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.dsp.tones import peak_offset, strongest_tone

_MIN_SAMPLES = 256
_MAX_BURST_SAMPLES = 1 << 16  # that are measured; more would cost memory and tell little
_SMOOTHING_SAMPLES = 2048
_MIN_RISE = 0.15  # of a burst's power over the quiet; a receiver's own noise may drift by less
_LONGEST_ECHO_SYMBOLS = 200  # any longer could be a short packet, sent again
_LINE_BINS = 9  # a tone's width through the window
_CLOCK_GROUP_BINS = 512  # which share a median
_MIN_CLOCK_LINE = 30.0  # over the median, which noise passes in one bin of a billion


class Scene:
    """`burst` is where the loudest burst lies, or a stretch of the samples if their power is steady."""

    def __init__(self, samples: np.ndarray, *, sample_rate: float, samples_per_symbol: float) -> None:
        self._sample_rate, self.raw = sample_rate, as_samples(samples)
        # Nothing here depends on the level, and this keeps squares within range.
        self._scale = max(float(np.abs(self.raw.view(np.float32)).max(initial=0)), 1e-30)
        scaled = self.raw / self._scale
        self.samples = np.pad(
            scaled - complex(scaled.sum(dtype=complex)) / max(len(scaled), 1), (0, max(_MIN_SAMPLES - len(scaled), 0))
        )

        clear = _without_dominant_tone(self.samples)
        is_active, is_quiet = _activity(power(clear).astype(float))
        self.is_bursty = bool(is_quiet.any())
        edges = np.flatnonzero(np.diff(is_active, prepend=False, append=False)).tolist()
        longest = max(map(range, edges[::2], edges[1::2]), key=len)
        self.burst = longest if len(longest) >= _MIN_SAMPLES else range(len(clear))
        measured = slice(self.burst.start, self.burst[:_MAX_BURST_SAMPLES].stop)
        self._active = clear[measured].astype(complex)

        self._bins = round(min(max(len(self._active) / 48, 64 * samples_per_symbol), len(self._active) / 2))
        self.frequencies_hz, self.density = self._spectrum(self.samples[measured])
        self._smooth = _without_lines(self.density)
        between = self.samples[is_quiet][:_MAX_BURST_SAMPLES]
        if len(between) >= 16 * self._bins:
            self._floor = _without_lines(self._spectrum(between)[1])
        else:
            self._floor = np.full(self._bins, np.quantile(self._smooth, 0.05))
        self._excess = np.abs(moving_average(np.maximum(self._smooth - self._floor, 0), _LINE_BINS // 2))
        self._in_band = self._excess >= np.median(self._excess[self._excess >= self._excess.max() / 4]) / 2

    @property
    def is_silent(self) -> bool:
        return not self.raw.any()

    @property
    def has_signal(self) -> bool:
        return self.is_bursty or self.symbol_rate is not None

    @property
    def width_hz(self) -> float:
        """Between the half-power points, which for a root-raised cosine is the symbol rate."""
        return float(self._in_band.mean()) * self._sample_rate

    @property
    def centre_hz(self) -> float:
        """Taken round the circle, since a band may wrap past the edge."""
        turns = np.exp(2j * np.pi * self.frequencies_hz[self._in_band] / self._sample_rate)
        return float(np.angle(turns.sum())) / (2 * np.pi) * self._sample_rate

    @property
    def esn0_db(self) -> float:
        return float(decibels(self._excess[self._in_band].mean() / (self._floor[self._in_band].mean() + 1e-30)))

    @property
    def signal_power(self) -> float:
        return self._power(self._excess.sum())

    @cached_property
    def symbol_rate(self) -> float | None:
        """A signal's power ripples at its symbol rate, which lies between its half-power width and its whole width.

        Unscrambled data ripples at other rates too, so a line is believed only if it stands alone.
        """
        size = scipy.fft.next_fast_len(len(self._active))
        occupied = self._excess > np.maximum(self._floor, self._excess.max() / 1000)
        whole_width_hz = max(1.3 * self.width_hz, 1.1 * occupied.mean() * self._sample_rate)
        centred = np.roll(self._spectrum_without_lines(size), -round(self.centre_hz / self._sample_rate * size))
        centred[np.abs(scipy.fft.fftfreq(size, 1 / self._sample_rate)) > 0.6 * whole_width_hz] = 0
        # At twice the rate, so that the line does not alias.
        ripple = power(scipy.fft.ifft(scipy.fft.fftshift(centred), 2 * size))
        lines, step_hz = power(scipy.fft.rfft(ripple - ripple.mean(), 8 * size)), self._sample_rate / (4 * size)
        first = round(0.75 * self.width_hz / step_hz)
        near = lines[first : round(whole_width_hz / step_hz)]
        if len(near) < _CLOCK_GROUP_BINS:
            return None
        groups = np.array_split(near, len(near) // _CLOCK_GROUP_BINS)
        heights = np.concatenate([group / (np.median(group) + 1e-6 * near.max() + 1e-30) for group in groups])
        peak = int(heights[1:-1].argmax()) + 1
        rival = np.delete(heights, slice(max(peak - 40, 0), peak + 40)).max()
        if heights[peak] <= max(_MIN_CLOCK_LINE, 3 * rival):
            return None
        return (first + peak + peak_offset(*np.sqrt(near[peak - 1 : peak + 2]))) * step_hz

    def strongest_line(self, band_hz: tuple[float, float], besides_hz: list[float]) -> tuple[float, float] | None:
        """Return the frequency of the strongest tone in a band, and its power."""
        searched = (self.frequencies_hz >= band_hz[0]) & (self.frequencies_hz <= band_hz[1])
        for hz in besides_hz:
            searched &= np.abs(self.frequencies_hz - hz) > self._sample_rate / self._bins
        lines = np.where(self._is_line, self.density - self._smooth, 0)
        peaks = np.where(searched & (lines >= np.roll(lines, 1)) & (lines >= np.roll(lines, -1)), lines, 0)
        if not peaks.any():
            return None
        peak = int(peaks.argmax())
        line_power = lines[max(peak - _LINE_BINS // 2, 0) : peak + _LINE_BINS // 2 + 1].sum()
        offset = peak_offset(*np.log(self.density.take([peak - 1, peak, peak + 1], mode="wrap") + 1e-30))
        frequency_hz = float(self.frequencies_hz[peak]) + offset * self._sample_rate / self._bins
        return frequency_hz, self._power(line_power)

    def steady_signal(self, band_hz: tuple[float, float]) -> tuple[float, float] | None:
        """Like `strongest_line`, for a wider signal that is also there between the bursts."""
        searched = (self.frequencies_hz >= band_hz[0]) & (self.frequencies_hz <= band_hz[1])
        if not searched.any():
            return None
        hump = np.where(searched & (self._floor > 4 * np.median(self._floor[searched])), self._floor, 0)
        if not hump.any():
            return None
        return float(hump @ self.frequencies_hz / hump.sum()), self._power(hump.sum())

    def strongest_echo(self, symbol_s: float) -> tuple[float, float]:
        """Return the delay and gain of an echo, from where a scrambled burst matches itself, by g / (1 + g²)."""
        size, symbol = scipy.fft.next_fast_len(2 * len(self._active)), symbol_s * self._sample_rate
        match = np.abs(scipy.fft.ifft(power(self._spectrum_without_lines(size))))
        lags = np.arange(round(2.5 * symbol), min(round(_LONGEST_ECHO_SYMBOLS * symbol), len(self._active) // 4))
        if not len(lags):
            return 0.0, 0.0
        # Only a sharp peak counts: a narrow signal matches itself at every delay.
        sharp = match[lags] - np.maximum(match[lags - round(2 * symbol)], match[lags + round(2 * symbol)])
        height = float(np.clip(sharp.max() / (match[0] + 1e-30), 1e-6, 0.5))
        return int(lags[sharp.argmax()]) / self._sample_rate, (1 - (1 - 4 * height**2) ** 0.5) / (2 * height)

    @property
    def _is_line(self) -> np.ndarray:
        return self.density > (3 + 30 * self._bins / len(self._active)) * self._smooth  # few averages are rougher

    def _power(self, summed_density: float) -> float:
        """On the scale of the samples as they were given."""
        return float(summed_density) * self._sample_rate / self._bins * self._scale**2

    def _spectrum(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return power_density(samples, sample_rate=self._sample_rate, resolution_hz=self._sample_rate / self._bins)

    def _spectrum_without_lines(self, size: int) -> np.ndarray:
        """The burst's FFT, with its tones notched out."""
        notched = np.interp(scipy.fft.fftfreq(size, 1 / self._sample_rate), self.frequencies_hz, self._is_line) > 0
        return np.where(notched, 0, scipy.fft.fft(self._active, size))


def _without_dominant_tone(samples: np.ndarray) -> np.ndarray:
    """A tone that outweighs a burst would hide it. The tone's gain and phase may wander."""
    step_rad, energy = strongest_tone(samples[:_MAX_BURST_SAMPLES])
    if energy <= 0.3 * power(samples[:_MAX_BURST_SAMPLES]).sum():
        return samples
    carrier = tone(step_rad, len(samples))
    return samples - carrier * moving_average(samples * carrier.conj(), _SMOOTHING_SAMPLES // 2)


def _activity(powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which samples are in a burst, and which are clear of any. If the power is steady, all are in one."""
    window = min(_SMOOTHING_SAMPLES, len(powers) // 8)
    level = moving_average(powers, window // 2)
    # A click is smeared over one window, so a burst must be loud for longer.
    quiet, loud = np.quantile(level, 0.02), np.sort(level)[-min(window * 5 // 4, len(level) // 4)]
    # How far the level scatters by chance depends on the noise's bandwidth, so it is measured, on sixteenths.
    parts = powers[: len(powers) // (window // 16) * (window // 16)].reshape(-1, window // 16).mean(axis=1)
    scatter = np.median(np.abs(np.diff(parts)) / (parts[1:] + parts[:-1] + 1e-30)) / 2
    if loud <= quiet * (1 + max(7 * scatter, _MIN_RISE)) + 1e-12:
        return np.ones(len(level), bool), np.zeros(len(level), bool)
    is_active = level > quiet + (loud - quiet) / 2
    return is_active, ~is_active & (level < 1.2 * quiet + 1e-12)


def clipped_fraction(samples: np.ndarray) -> float:
    """The share of samples with I or Q at a rail, an extreme that is commoner than all the values near it.

    Quiet samples are not counted, so the gaps between bursts do not dilute it.
    """
    values = samples.view(np.float32).reshape(-1, 2)
    clipped = np.zeros(len(values), bool)
    for signed in (values, -values):
        rail = signed.max(initial=0)
        near = signed[signed > 0.8 * rail]
        # A constant, or noise of a few steps, has nothing near its extremes.
        if max(np.count_nonzero(near > 0.95 * rail) / 2, 16) < np.count_nonzero(near == rail) < len(near):
            clipped |= (signed == rail).any(axis=1)
    if not clipped.any():
        return 0.0
    size = np.abs(values).max(axis=1)
    return int(clipped.sum()) / int(np.count_nonzero(moving_average(size / size.max(), 64) > 0.25) or len(size))


def _without_lines(density: np.ndarray) -> np.ndarray:
    return np.median(sliding_window_view(np.pad(density, _LINE_BINS + 1, "wrap"), 2 * _LINE_BINS + 3), axis=1)
