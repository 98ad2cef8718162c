"""Ways to look at a signal: power spectra, and the eye."""

import numpy as np


def power_density(samples: np.ndarray, *, sample_rate: float, resolution_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies in rising order, and Welch's estimate of the power density at each.

    The window is Blackman-Harris, with side lobes at −92 dB, and `resolution_hz` is the bin spacing.
    """
    from scipy.signal import welch  # takes a second to import

    size = min(max(round(sample_rate / resolution_hz), 8), len(samples))
    frequencies_hz, density = welch(
        samples.astype(np.complex128),
        sample_rate,
        window="blackmanharris",
        nperseg=size,
        noverlap=3 * size // 4,
        detrend=False,
        return_onesided=False,
    )
    return np.fft.fftshift(frequencies_hz), np.fft.fftshift(density)


def periodogram(samples: np.ndarray, *, sample_rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies in rising order, and the two-sided power density at each, with no window or averaging."""
    density = np.abs(np.fft.fft(samples)) ** 2 / (len(samples) * sample_rate)
    return np.fft.fftshift(np.fft.fftfreq(len(samples), 1 / sample_rate)), np.fft.fftshift(density)


def eye(samples: np.ndarray, samples_per_symbol: int) -> tuple[np.ndarray, np.ndarray]:
    """Return time in symbols, from −1 to 1, and a row of samples about each symbol. Sample 0 is a symbol's instant."""
    rows = np.lib.stride_tricks.sliding_window_view(samples, 2 * samples_per_symbol + 1)[::samples_per_symbol]
    return np.linspace(-1, 1, rows.shape[1]), rows.copy()
