"""Where a received burst lies in its recording, and what the channel did to it."""

import numpy as np

from sdr_link.modem.profile import Profile
from sdr_link.modem.rates import occupied_hz
from sdr_link.modem.rx.inspection import Inspection
from sdr_link.modem.rx.packet import Reception


def burst_samples(reception: Reception, profile: Profile, sample_rate: float) -> range:
    """Where a burst lies, pulse tails included. Its end may be past that of the stream."""
    symbol_count = reception.symbol_count + profile.framing.extra_symbols
    start = reception.packet.start_sample
    return range(start, start + round(symbol_count * sample_rate / profile.symbol_rate))


def carrier_hz(reception: Reception) -> float:
    """A burst's carrier offset as it was recorded, before any mirroring was undone."""
    return reception.packet.cfo_hz * (-1 if reception.mirrored else 1)


def burst_band_hz(reception: Reception, profile: Profile, offset_hz: float) -> tuple[float, float]:
    """The band that a burst takes in the recording."""
    channel_hz = profile.channel_centres_hz[getattr(reception.packet, "channel", 1) - 1]
    centre_hz = offset_hz + carrier_hz(reception) + channel_hz * (-1 if reception.mirrored else 1)
    reach_hz = occupied_hz(profile.symbol_rate, profile.pulse.rolloff) / 2
    return centre_hz - reach_hz, centre_hz + reach_hz


def channel_response(inspection: Inspection, cycles_per_symbol: np.ndarray) -> np.ndarray:
    """H(f) = Σ hₖ exp(−j2πfτₖ), over the paths that the receiver estimated."""
    return np.exp(-2j * np.pi * cycles_per_symbol[:, None] * inspection.path_delays_symbols) @ inspection.paths
