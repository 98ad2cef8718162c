"""Power spectra."""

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
