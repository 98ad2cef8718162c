"""Where a received burst lies in its recording, how it was sent, and whether it failed."""

import math

from sdr_link.modem.advice import needed_esn0_db
from sdr_link.modem.profile import Profile
from sdr_link.modem.rates import occupied_hz
from sdr_link.modem.rx.packet import Packet, Reception

_UNEVEN_DB = 4  # empirical


def burst_samples(reception: Reception, profile: Profile, sample_rate: float) -> range:
    """Where a burst lies, pulse tails included. Its end may be past that of the stream."""
    symbol_count = reception.symbol_count + profile.framing.extra_symbols
    start = reception.packet.start_sample
    return range(start, start + round(symbol_count * sample_rate / profile.symbol_rate))


def carrier_hz(reception: Reception) -> float:
    """A burst's carrier offset as it was recorded, before any mirroring was undone."""
    return reception.packet.cfo_hz * (-1 if reception.mirrored else 1)


def channel_hz(reception: Reception, profile: Profile) -> float:
    """How far a burst's channel lies from the profile's centre, as it was recorded."""
    return profile.channel_centres_hz[getattr(reception.packet, "channel", 1) - 1] * (-1 if reception.mirrored else 1)


def burst_band_hz(reception: Reception, profile: Profile, offset_hz: float) -> tuple[float, float]:
    """The band that a burst takes in the recording."""
    centre_hz = offset_hz + carrier_hz(reception) + channel_hz(reception, profile)
    reach_hz = occupied_hz(profile.symbol_rate, profile.pulse.rolloff) / 2
    return centre_hz - reach_hz, centre_hz + reach_hz


def as_sent(packet: Packet, profile: Profile) -> Profile:
    """The profile, in the mode that the packet's header named."""
    return profile.in_mode(packet.mode or None) if profile.frame.kind == "packet" else profile


def fixed_mode(profile: Profile) -> Profile | None:
    """The profile, unless a header names the mode: the profile's own is then only a guess."""
    return None if profile.framing.has_header else profile


def has_failed(packet: Packet, profile: Profile) -> bool:
    """A classic frame has no CRC, so only its error tells. A foreign one was judged as it was received."""
    if packet.crc_ok is not None or profile.code_rate is None:
        return packet.is_damaged
    needed_db = needed_esn0_db(len(profile.points), profile.code_rate)
    # Noise is spread over a burst, but another fault may be all in one place, and then does more harm.
    is_noise = (packet.floor_snr_db or 0) < packet.snr_db + _UNEVEN_DB
    return min(packet.snr_db, -20 * math.log10(packet.evm_percent / 100 or 1e-9)) < needed_db + (
        0 if is_noise else _UNEVEN_DB
    )
