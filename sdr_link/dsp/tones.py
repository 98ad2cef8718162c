"""Finding a tone in noise."""

import numpy as np
import scipy.fft

from sdr_link.support.jit import kernel


def strongest_tone(samples: np.ndarray) -> tuple[float, float]:
    """Return the periodogram's peak: its frequency in radians a sample, and the energy of the tone there."""
    spectrum = scipy.fft.fft(samples.astype(np.complex64, copy=False), scipy.fft.next_fast_len(3 * len(samples)))
    position, peak_power = _peak(spectrum)
    return 2 * np.pi * ((position + 0.5) % 1 - 0.5), peak_power / len(samples)


@kernel
def peak_offset(three: np.ndarray) -> float:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle one."""
    before, at, after = three[0], three[1], three[2]
    curvature = 2 * at - before - after
    return min(max((after - before) / (2 * curvature), -0.5), 0.5) if curvature > 0 else 0.0


@kernel
def _peak(spectrum: np.ndarray) -> tuple[float, float]:
    powers, peak = np.empty(len(spectrum)), 0
    for n in range(len(spectrum)):
        powers[n] = spectrum[n].real ** 2 + spectrum[n].imag ** 2
        peak = n if powers[n] > powers[peak] else peak
    three = np.empty(3)
    for n in range(3):
        three[n] = powers[(peak + n - 1) % len(powers)] ** 0.5
    return (peak + peak_offset(three)) / len(powers), powers[peak]
