"""The curves that a report draws, measured from a stream's evidence or from one packet."""

from typing import NamedTuple

import numpy as np

from sdr_link.diagnosis.evidence import Evidence
from sdr_link.dsp.samples import decibels, power
from sdr_link.modem.compliance import MaskedSpectrum
from sdr_link.modem.rx.inspection import Inspection
from sdr_link.modem.rx.packet import Reception
from sdr_link.transfer.pictures import Picture

_RESPONSE_POINTS = 257
_CORRECTION_BINS = 50


class ChannelGain(NamedTuple):
    frequencies_hz: np.ndarray  # from the carrier, across one symbol rate
    gain_db: np.ndarray  # 0 at its peak


class Corrections(NamedTuple):
    counts: np.ndarray  # of the bits that the decoder corrected, in each part of the burst
    edges_us: np.ndarray  # of the parts


def masked_spectrum(evidence: Evidence) -> MaskedSpectrum:
    """The loudest stretch's spectrum, with 0 dB at its peak. The mask is NaN if the profile has none."""
    scene = evidence.scene
    mask = evidence.setup.profile.mask
    level_db = decibels(scene.density / (scene.density.max() or 1))
    from_carrier_hz = scene.frequencies_hz - evidence.setup.offset_hz
    mask_db = np.full(len(level_db), np.nan) if mask is None else mask.level_db(from_carrier_hz)
    return MaskedSpectrum(scene.frequencies_hz, level_db, mask_db, float((mask_db - level_db).min()))


def channel_gain(inspection: Inspection, symbol_rate: float) -> ChannelGain:
    """H(f) = Σ hₖ exp(−j2πfτₖ), over the paths that the receiver estimated."""
    cycles_per_symbol = np.linspace(-0.5, 0.5, _RESPONSE_POINTS)
    response = np.exp(-2j * np.pi * cycles_per_symbol[:, None] * inspection.path_delays_symbols) @ inspection.paths
    gain_db = decibels(power(response))
    return ChannelGain(cycles_per_symbol * symbol_rate, gain_db - gain_db.max())


def symbol_times_us(reception: Reception, symbol_rate: float) -> np.ndarray:
    return np.arange(len(reception.symbols)) / symbol_rate * 1e6


def corrected_bits(inspection: Inspection, times_us: np.ndarray) -> Corrections:
    return Corrections(*np.histogram(times_us, _CORRECTION_BINS, weights=inspection.corrected_bits))


def pixel_errors(sent: Picture, received: Picture) -> int:
    return int(np.count_nonzero(sent.pixels != received.pixels))
