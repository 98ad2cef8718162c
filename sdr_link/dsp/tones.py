"""Finding a tone in noise."""

import numpy as np
import scipy.fft

from sdr_link.dsp.samples import power


def strongest_tone(samples: np.ndarray) -> tuple[float, float]:
    """Return the periodogram's peak: its frequency in radians a sample, and the energy of the tone there."""
    size = scipy.fft.next_fast_len(3 * len(samples))
    spectrum = power(scipy.fft.fft(samples, size))
    peak = int(spectrum.argmax())
    position = peak + peak_offset(np.sqrt(spectrum.take([peak - 1, peak, peak + 1], mode="wrap")))
    return 2 * np.pi * ((position / size + 0.5) % 1 - 0.5), float(spectrum[peak]) / len(samples)


def peak_offset(three: np.ndarray) -> float:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle one."""
    before, at, after = map(float, three)
    curvature = 2 * at - before - after
    return min(max((after - before) / (2 * curvature), -0.5), 0.5) if curvature > 0 else 0.0
