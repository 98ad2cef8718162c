"""Ways to look at a signal: power spectra, and the eye."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sdr_link.dsp.samples import power

_BATCH_SEGMENTS = 32  # transformed in one call
_BATCH_SAMPLES = 1 << 20  # or fewer, if they would hold more than this
_BLACKMAN_HARRIS = np.array([0.35875, -0.48829, 0.14128, -0.01168])  # the four-term window (Harris, 1978)


def power_density(samples: np.ndarray, *, sample_rate: float, resolution_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies in rising order, and Welch's estimate of the power density at each.

    The window is Blackman-Harris, with side lobes at −92 dB, and `resolution_hz` is the bin spacing. Segments
    overlap by three quarters (Welch, 1967). `send` measures every burst, and SciPy's `welch` takes five times as long.
    """
    size = min(max(round(sample_rate / resolution_hz), 8), len(samples))
    window = _blackman_harris(size)
    scale = float(np.abs(samples).max()) or 1.0  # keeps the squares within single precision
    segments = sliding_window_view((samples / scale).astype(np.complex64), size)[:: size - 3 * size // 4]
    total = np.zeros(size)
    batch = min(max(_BATCH_SAMPLES // size, 1), _BATCH_SEGMENTS)
    for start in range(0, len(segments), batch):
        total += power(scipy.fft.fft(segments[start : start + batch] * window)).sum(axis=0)
    density = total * scale**2 / (len(segments) * sample_rate * float(window @ window))
    return np.fft.fftshift(np.fft.fftfreq(size, 1 / sample_rate)), np.fft.fftshift(density)


def _blackman_harris(size: int) -> np.ndarray:
    angle_rad = 2 * np.pi * np.arange(size) / size
    window = np.zeros(size)
    for harmonic, weight in enumerate(_BLACKMAN_HARRIS):
        window += weight * np.cos(harmonic * angle_rad)
    return window.astype(np.float32)


def periodogram(samples: np.ndarray, *, sample_rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies in rising order, and the two-sided power density at each, with no window or averaging."""
    density = np.abs(np.fft.fft(samples)) ** 2 / (len(samples) * sample_rate)
    return np.fft.fftshift(np.fft.fftfreq(len(samples), 1 / sample_rate)), np.fft.fftshift(density)


def eye(samples: np.ndarray, samples_per_symbol: int) -> tuple[np.ndarray, np.ndarray]:
    """Return time in symbols, from −1 to 1, and a row of samples about each symbol. Sample 0 is a symbol's instant."""
    rows = sliding_window_view(samples, 2 * samples_per_symbol + 1)[::samples_per_symbol]
    return np.linspace(-1, 1, rows.shape[1]), rows.copy()
