"""Whether a signal is one of ours. It is if a built-in profile's receiver finds a packet in it."""

import math
from typing import NamedTuple

import numpy as np

from sdr_link.analysis.modulation import Modulation
from sdr_link.analysis.survey import Emitter
from sdr_link.dsp.tuning import tuned
from sdr_link.modem.profile import Profile, load_profile, profile_names
from sdr_link.modem.rx.packet import Packet
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.support.errors import LinkError

_RATE_TOLERANCE = 1e-3
_WIDTH_TOLERANCE = 0.4  # if the symbol rate is not known
_CLIPS = 2


class Recognition(NamedTuple):
    profile: Profile
    packet: Packet
    symbol_count: int


def recognise(emitter: Emitter, modulation: Modulation, clip_rate: float) -> Recognition | None:
    """`clip_rate` is the sample rate of the emitter's clips. Of a profile with several channels, one is enough."""
    rate, tolerance = (
        (modulation.rate, _RATE_TOLERANCE) if modulation.rate else (emitter.baseband.width, _WIDTH_TOLERANCE)
    )
    profiles = [
        profile
        for profile in map(load_profile, sorted(profile_names(), key=lambda name: name != "default"))
        if math.isclose(profile.symbol_rate, rate * clip_rate, rel_tol=tolerance)
    ]
    # Profiles that differ only in their mode share a receiver.
    families: dict[object, list[Profile]] = {}
    for profile in profiles:
        families.setdefault((profile.symbol_rate, profile.pulse, profile.frame), []).append(profile)
    for family in families.values():
        for clip in emitter.clips[:_CLIPS]:
            try:
                receiver = Receiver(family[0].model_copy(update={"channels": None}), sample_rate=clip_rate)
            except LinkError:  # the rate cannot hold that profile
                break
            blocks = tuned(
                [clip.samples, np.zeros(256, np.complex64)], modulation.centre * clip_rate, sample_rate=clip_rate
            )
            if reception := next(receiver.receptions(blocks), None):
                packet = reception.packet
                profile = min(family, key=lambda profile: profile.mode_name != packet.mode)
                return Recognition(profile, packet, reception.symbol_count)
    return None
