"""Finding a tone in noise."""

import numpy as np
import scipy.fft

from sdr_link.support.jit import kernel


def strongest_tone(samples: np.ndarray) -> tuple[float, float]:
    """Return the periodogram's peak: its frequency in radians a sample, and the energy of the tone there.

    The peak of |Σ x[n] exp(−jωn)|² is the maximum-likelihood estimate in white noise (Rife and Boorstyn, 1974). It is
    found on an FFT padded to three times the length, and refined by a parabola.
    """
    spectrum = scipy.fft.fft(samples.astype(np.complex64, copy=False), scipy.fft.next_fast_len(3 * len(samples)))
    frequency_rad, peak_power = spectral_peak(spectrum)
    return frequency_rad, peak_power / len(samples)


@kernel
def peak_offset(before: float, at: float, after: float) -> float:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle one."""
    curvature = 2 * at - before - after
    return min(max((after - before) / (2 * curvature), -0.5), 0.5) if curvature > 0 else 0.0


@kernel
def spectral_peak(spectrum: np.ndarray) -> tuple[float, float]:
    """Return the frequency of an FFT's peak, in radians a sample, and its power."""
    count = len(spectrum)
    powers = np.empty(len(spectrum))
    for n in range(count):
        powers[n] = np.float64(spectrum[n].real) ** 2 + np.float64(spectrum[n].imag) ** 2
    peak = 0
    most = 0.0
    for n in range(count):
        if powers[n] > most:
            peak = n
            most = powers[n]
    position = peak + peak_offset(powers[peak - 1] ** 0.5, most**0.5, powers[(peak + 1) % count] ** 0.5)
    return 2 * np.pi * ((position / count + 0.5) % 1 - 0.5), most
