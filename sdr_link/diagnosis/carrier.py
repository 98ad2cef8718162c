"""Where the signal lies in a real-valued recording, such as a receiver's audio.

The strongest stretches of the spectrum that are as wide as the signal are tried in turn, and a packet settles it.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sdr_link.diagnosis.bursts import carrier_hz, has_failed
from sdr_link.diagnosis.retries import FREE_OFFSET, Setup, first_reception
from sdr_link.dsp.spectra import power_density

_BINS = 32  # across the signal
_TONE_BINS = 9  # a running median over twice this hides a tone
_MOST_TRIED = 12


def find_carrier_hz(samples: np.ndarray, setup: Setup) -> float | None:
    """Return the carrier at which a packet is read, which is 0 for a real baseband signal. None if there is none."""
    damaged = []
    for offset_hz in [*likely_carriers_hz(samples, setup), 0.0]:
        if reception := first_reception(samples, replace(setup, offset_hz=offset_hz)):
            found_hz = abs(offset_hz + carrier_hz(reception))
            found_hz *= found_hz > FREE_OFFSET * setup.profile.symbol_rate
            if not has_failed(reception.packet, setup.profile):
                return found_hz
            damaged.append((reception.packet.snr_db, found_hz))
    return max(damaged)[1] if damaged else None


def likely_carriers_hz(samples: np.ndarray, setup: Setup) -> list[float]:
    """The strongest first, and at least a third of the signal's width apart."""
    profile = setup.profile
    width_hz = profile.symbol_rate + 2 * profile.channel_centres_hz[-1]
    if len(samples) < _BINS * setup.sample_rate / width_hz:
        return []
    frequencies_hz, density = power_density(samples, sample_rate=setup.sample_rate, resolution_hz=width_hz / _BINS)
    continuum = np.median(sliding_window_view(np.pad(density, _TONE_BINS, "wrap"), 2 * _TONE_BINS + 1), axis=1)
    powers = np.convolve(continuum, np.ones(_BINS + 1), "same")[: len(density)]
    powers[frequencies_hz < width_hz / 4] = 0
    found: list[float] = []
    while powers.any() and len(found) < _MOST_TRIED:
        found.append(float(frequencies_hz[powers.argmax()]))
        powers[np.abs(frequencies_hz - found[-1]) < width_hz / 3] = 0
    return found
