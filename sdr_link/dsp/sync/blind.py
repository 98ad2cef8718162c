"""Timing and carrier from no known symbol. Each is the phase of a spectral line that a nonlinearity brings out."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sdr_link.dsp.samples import power

_HOPS = 4  # in a window
_PADDING = 4


def square_law_instants(filtered: np.ndarray, samples_per_symbol: int, window: int, tolerance: float) -> np.ndarray:
    """Return the sample at which each symbol peaks in a matched filter's output (Oerder and Meyr, 1988).

    |y|² has a line at the symbol rate, unless the roll-off is near 0. It is sought within ±`tolerance` of the nominal
    rate, over `window` symbols at a time.
    """
    count = len(filtered) // samples_per_symbol
    ripple = power(filtered[: count * samples_per_symbol]).reshape(count, -1)
    line = ripple @ np.exp(-2j * np.pi * np.arange(samples_per_symbol) / samples_per_symbol)
    phase_rad = _wandering_phase(line, window, tolerance)
    phase_rad += _local_phase(line * np.exp(-1j * phase_rad), window // 8)
    cycles = np.arange(count) + phase_rad / (2 * np.pi)
    return np.interp(np.arange(np.ceil(cycles[0]), cycles[-1]), cycles, np.arange(count)) * samples_per_symbol


def power_law_phase(symbols: np.ndarray, order: int, reach: int) -> np.ndarray:
    """Return the carrier's phase, from the mean of yᴹ within ±`reach` (Viterbi and Viterbi, 1983).

    Removing it leaves that mean positive. It is right but for a multiple of 2π / M, where M is the `order`.
    """
    return _local_phase(_raised(symbols, order), reach) / order


def power_law_carrier(symbols: np.ndarray, order: int, reach: int) -> np.ndarray:
    """`power_law_phase`, for a carrier that may drift, and be off by up to 1 / 2M of the symbol rate."""
    coarse_rad = _wandering_phase(_raised(symbols, order), 8 * reach, 0.5) / order
    return coarse_rad + power_law_phase(symbols * np.exp(-1j * coarse_rad), order, reach)


def spectral_centre_rad(samples: np.ndarray, lag: int) -> float:
    """Return the middle of a symmetric spectrum, in radians a sample, from its autocorrelation at that `lag`."""
    centred = samples - samples.sum(dtype=complex) / max(len(samples), 1)
    return float(np.angle(np.vdot(centred[:-lag], centred[lag:]))) / lag


def symmetry(points: np.ndarray) -> tuple[int, float]:
    """Return the least M for which the `points` leave a line in yᴹ, and the phase that `power_law_phase` gives them."""
    lines = [_raised(points, order).mean() / power(points).mean() for order in range(1, 65)]
    order = 1 + int(np.argmax(np.abs(lines) > 0.1))
    return order, float(np.angle(lines[order - 1])) / order


def local_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """Within ±`reach`, with zeros beyond the ends."""
    return np.convolve(values, np.full(2 * reach + 1, 1 / (2 * reach + 1)))[reach:][: len(values)]


def _raised(symbols: np.ndarray, order: int) -> np.ndarray:
    """Only the phase is raised to the whole power, since the magnitude would raise the noise with it."""
    return power(symbols) * np.exp(1j * order * np.angle(symbols))


def _local_phase(line: np.ndarray, reach: int) -> np.ndarray:
    return np.unwrap(np.angle(local_mean(line, reach)))


def _wandering_phase(line: np.ndarray, window: int, most_cycles: float) -> np.ndarray:
    """The integral of the frequency at which the spectrogram peaks, within ±`most_cycles` a sample."""
    hop = window // _HOPS
    windows = sliding_window_view(np.pad(line, window // 2), window)[::hop]
    frequencies = scipy.fft.fftfreq(_PADDING * window)
    is_near = np.abs(frequencies) <= most_cycles
    peaks = frequencies[is_near][power(scipy.fft.fft(windows, _PADDING * window)[:, is_near]).argmax(axis=1)]
    return 2 * np.pi * np.cumsum(peaks[np.minimum((np.arange(len(line)) + hop // 2) // hop, len(peaks) - 1)])
