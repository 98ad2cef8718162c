"""Between complex baseband and a real signal on a carrier. Both directions keep the signal's power."""

import math

import numpy as np
import scipy.fft

from sdr_link.dsp.samples import tone


def mix_up(baseband: np.ndarray, carrier_hz: float, *, sample_rate: float) -> np.ndarray:
    """Return √2 (I cos − Q sin). A carrier of 0 Hz passes I as it is, and loses Q."""
    return (baseband * _oscillator(carrier_hz / sample_rate, len(baseband))).real


def mix_down(passband: np.ndarray, carrier_hz: float, *, sample_rate: float) -> np.ndarray:
    """Undo `mix_up`, but for an image at twice the carrier, which the next filter must remove."""
    return passband * _oscillator(-carrier_hz / sample_rate, len(passband))


def analytic_signal(passband: np.ndarray) -> np.ndarray:
    """Return a real signal's positive frequencies alone, at the same power."""
    size = scipy.fft.next_fast_len(len(passband))
    return math.sqrt(2) * scipy.fft.ifft(scipy.fft.rfft(passband.real, size), size)[: len(passband)]


def _oscillator(cycles_per_sample: float, count: int) -> np.ndarray:
    wave = tone(2 * math.pi * cycles_per_sample, count)
    return wave * math.sqrt(2) if cycles_per_sample else wave
