"""Blind analysis of a stretch of samples: its longest burst, that burst's band and symbol rate, and tones.

An energy detector finds the burst. Its power spectral density is split into spectral lines, a noise floor and the
excess over that floor, which is the signal. Every estimate follows from those three. Thresholds are empirical unless
they say otherwise.
"""

from functools import cached_property

import numpy as np
import scipy.fft

from sdr_link.analysis.humps import LINE_BINS, is_line, without_lines
from sdr_link.analysis.levels import SMOOTHING_SAMPLES, detect_activity, runs
from sdr_link.dsp.samples import as_samples, decibels, mean_power, power, tone
from sdr_link.dsp.spectra import power_density
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.dsp.tones import peak_offset, strongest_tone

_MIN_SAMPLES = 256  # fewer are padded with zeros
_MAX_BURST_SAMPLES = 1 << 16  # that are measured; more would cost memory and tell little
_AVERAGES = 48  # segments in the spectrum, unless that leaves too few bins
_MIN_BINS_IN_BAND = 64  # across one symbol rate
_MIN_FLOOR_AVERAGES = 16  # segments of the gaps, for the noise floor to be measured there
_FLOOR_QUANTILE = 0.05  # or else it is this quantile of the burst's own spectrum
_DOMINANT_TONE_SHARE = 0.3  # of all the energy
_TINY = 1e-30  # keeps silence from dividing by zero

# Shares of the signal's peak density.
_PASSBAND_SHARE = 1 / 4  # the passband's level is the median of the bins above this
_OCCUPIED_SHARE = 1 / 1000  # −30 dB

_MIN_WHOLE_WIDTH = 1.3  # of the half-power width, as for a roll-off of 0.3
_OCCUPIED_MARGIN = 1.1  # of the occupied width, for the skirts under the noise
_KEPT_REACH = 0.6  # of the whole width, on each side of the centre
_LOWEST_CLOCK = 0.75  # of the half-power width
_CLOCK_PADDING = 4  # of the FFT, to interpolate the line
_CLOCK_FLOOR_SHARE = 1e-6  # of the strongest line: the least that a median counts as, if there is no noise
_CLOCK_GROUP_BINS = 512  # which share a median
_MIN_CLOCK_LINE = 30.0  # over the median, which noise passes in one bin of 2³⁰
_CLOCK_LINE_REACH_BINS = 40  # on each side: the line's own skirts
_MIN_CLOCK_LEAD = 3  # over the next strongest line


class Scene:
    """The radio scene in a stretch of samples. `samples_per_symbol` is a guess, which only sets the resolution."""

    raw: np.ndarray  # the samples as given
    samples: np.ndarray  # without DC, and scaled to a peak near 1
    is_bursty: bool  # whether there are quiet gaps
    burst: range  # the longest, or all the samples if their power is steady
    frequencies_hz: np.ndarray
    density: np.ndarray  # the burst's power spectral density at those

    def __init__(self, samples: np.ndarray, *, sample_rate: float, samples_per_symbol: float) -> None:
        self._sample_rate = sample_rate
        self.raw = as_samples(samples)
        # Nothing here depends on the level, and this keeps squares within range.
        scale = max(float(np.abs(self.raw.view(np.float32)).max(initial=0)), _TINY)
        scaled = self.raw / scale
        dc = complex(scaled.sum(dtype=complex)) / max(len(scaled), 1)
        self.samples = np.pad(scaled - dc, (0, max(_MIN_SAMPLES - len(scaled), 0)))

        # Find the burst.
        without_tone = _without_dominant_tone(self.samples)
        activity = detect_activity(power(without_tone).astype(float))
        self.is_bursty = bool(activity.is_quiet.any())
        longest = max((range(*run) for run in runs(activity.is_active).tolist()), key=len)
        self.burst = longest if len(longest) >= _MIN_SAMPLES else range(len(without_tone))
        measured = slice(self.burst.start, self.burst[:_MAX_BURST_SAMPLES].stop)
        self._active = without_tone[measured].astype(complex)

        # Split its spectrum into lines, noise and signal.
        count = len(self._active)
        self._bins = round(min(max(count / _AVERAGES, _MIN_BINS_IN_BAND * samples_per_symbol), count / 2))
        self.frequencies_hz, self.density = self._spectrum(self.samples[measured])
        self._continuum = without_lines(self.density)
        self._floor = self._noise_floor(self.samples[activity.is_quiet][:_MAX_BURST_SAMPLES])
        self._excess = np.abs(moving_average(np.maximum(self._continuum - self._floor, 0), LINE_BINS // 2))
        passband_level = np.median(self._excess[self._excess >= _PASSBAND_SHARE * self._excess.max()])
        self._in_band = self._excess >= passband_level / 2  # half power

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
        """The circular mean of the band's frequencies, since a band may wrap past the edge."""
        turns = np.exp(2j * np.pi * self.frequencies_hz[self._in_band] / self._sample_rate)
        return float(np.angle(turns.sum())) / (2 * np.pi) * self._sample_rate

    @property
    def esn0_db(self) -> float:
        """Signal density over noise density in the band: for a Nyquist pulse, (P / Rs) / N0 = Es/N0."""
        return float(decibels(self._excess[self._in_band].mean() / (self._floor[self._in_band].mean() + _TINY)))

    @cached_property
    def symbol_rate(self) -> float | None:
        """The frequency of the spectral line in |x|², as a square-law timing detector sees it. None if unsure.

        It is sought between the signal's half-power width and its whole width. Unscrambled data makes other lines
        too, so one is believed only if it stands alone.
        """
        size = scipy.fft.next_fast_len(len(self._active))
        occupied = self._excess > np.maximum(self._floor, _OCCUPIED_SHARE * self._excess.max())
        whole_width_hz = max(_MIN_WHOLE_WIDTH * self.width_hz, _OCCUPIED_MARGIN * occupied.mean() * self._sample_rate)
        # Keep the signal's band alone, since noise outside it would only raise the floor.
        centred = np.roll(self._spectrum_without_lines(size), -round(self.centre_hz / self._sample_rate * size))
        centred[np.abs(scipy.fft.fftfreq(size, 1 / self._sample_rate)) > _KEPT_REACH * whole_width_hz] = 0
        # At twice the rate, so that the line does not alias.
        ripple = power(scipy.fft.ifft(scipy.fft.fftshift(centred), 2 * size))
        lines = power(scipy.fft.rfft(ripple - ripple.mean(), _CLOCK_PADDING * len(ripple)))
        step_hz = self._sample_rate / (_CLOCK_PADDING * size)
        first = round(_LOWEST_CLOCK * self.width_hz / step_hz)
        near = lines[first : round(whole_width_hz / step_hz)]
        if len(near) < _CLOCK_GROUP_BINS:
            return None
        groups = np.array_split(near, len(near) // _CLOCK_GROUP_BINS)
        least_floor = _CLOCK_FLOOR_SHARE * near.max()
        heights = np.concatenate([group / (np.median(group) + least_floor + _TINY) for group in groups])
        peak = int(heights[1:-1].argmax()) + 1
        rival = np.delete(heights, slice(max(peak - _CLOCK_LINE_REACH_BINS, 0), peak + _CLOCK_LINE_REACH_BINS)).max()
        # The floor falls to nothing at the signal's width, so a group's median may be far under that beside the peak.
        below = np.median(near[max(peak - _CLOCK_GROUP_BINS // 2, 0) : peak])
        if heights[peak] <= max(_MIN_CLOCK_LINE, _MIN_CLOCK_LEAD * rival) or near[peak] <= _MIN_CLOCK_LINE * below:
            return None
        return (first + peak + peak_offset(*np.sqrt(near[peak - 1 : peak + 2]))) * step_hz

    @property
    def tone_hz(self) -> float | None:
        """The frequency of the strongest tone, other than DC."""
        lines = np.where(self._is_line, self.density - self._continuum, 0)
        is_peak = (lines >= np.roll(lines, 1)) & (lines >= np.roll(lines, -1))
        peaks = np.where(is_peak & (np.abs(self.frequencies_hz) > self._sample_rate / self._bins), lines, 0)
        if not peaks.any():
            return None
        peak = int(peaks.argmax())
        offset = peak_offset(*np.log(self.density.take([peak - 1, peak, peak + 1], mode="wrap") + _TINY))
        return float(self.frequencies_hz[peak]) + offset * self._sample_rate / self._bins

    def _noise_floor(self, quiet: np.ndarray) -> np.ndarray:
        """The density between the bursts or, if there is too little of that, a flat one."""
        if len(quiet) < _MIN_FLOOR_AVERAGES * self._bins:
            # A burst that fills the sample rate has no noise beside it, but even a short gap bounds that.
            most = mean_power(quiet) / self._sample_rate if len(quiet) else np.inf
            return np.full(self._bins, min(np.quantile(self._continuum, _FLOOR_QUANTILE), most))
        _, density = self._spectrum(quiet)
        return without_lines(density)

    @property
    def _is_line(self) -> np.ndarray:
        return is_line(self.density, self._continuum, len(self._active) / self._bins)

    def _spectrum(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return power_density(samples, sample_rate=self._sample_rate, resolution_hz=self._sample_rate / self._bins)

    def _spectrum_without_lines(self, size: int) -> np.ndarray:
        """The burst's FFT, with its tones notched out."""
        notched = np.interp(scipy.fft.fftfreq(size, 1 / self._sample_rate), self.frequencies_hz, self._is_line) > 0
        return np.where(notched, 0, scipy.fft.fft(self._active, size))


def _without_dominant_tone(samples: np.ndarray) -> np.ndarray:
    """A tone that outweighs a burst would hide it. The tone's gain and phase may wander."""
    step_rad, energy = strongest_tone(samples[:_MAX_BURST_SAMPLES])
    if energy <= _DOMINANT_TONE_SHARE * power(samples[:_MAX_BURST_SAMPLES]).sum():
        return samples
    carrier = tone(step_rad, len(samples))
    return samples - carrier * moving_average(samples * carrier.conj(), SMOOTHING_SAMPLES // 2)
