"""Decoding an excerpt again with other settings, so that advice is given only once it has worked."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sdr_link.analysis.scene import Scene
from sdr_link.diagnosis.bursts import carrier_hz, has_failed
from sdr_link.dsp.tuning import tuned
from sdr_link.modem.assumed import likely_profiles
from sdr_link.modem.profile import Profile, load_profile, profile_names
from sdr_link.modem.rx.packet import Reception
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.support.errors import LinkError

FREE_OFFSET = 0.05  # of the symbol rate; a smaller carrier offset is not worth a verdict

_MAX_DAMAGED = 3  # packets, before a setup is given up
_OFF_CENTRE = 0.05  # of the signal's width; further off, retuning is worth a try
_OTHER_RATE = 200e-6  # a symbol rate further off than this is not a crystal's error


# Of a profile: somebody's choice, or the usual one; the only built-in one that the rate can hold; or a placeholder.
Basis = Literal["chosen", "fallback", "none"]


@dataclass(frozen=True)
class Setup:
    """What a receiver is told about a stream."""

    profile: Profile
    sample_rate: float
    offset_hz: float  # of the carrier from the recording's centre
    basis: Basis = "chosen"

    @property
    def samples_per_symbol(self) -> float:
        return self.sample_rate / self.profile.symbol_rate


def better_setup(scene: Scene, used: Setup, *, must_be_intact: bool) -> Setup | None:
    """Return the nearest setup that gives an intact packet or, failing that, a damaged one."""
    fallback = None
    for setup in _alternatives(scene, used):
        if (reception := first_reception(scene.samples, setup)) is None:
            continue
        if (
            has_failed(reception.packet, setup.profile)
            and abs(carrier_hz(reception)) > _OFF_CENTRE * setup.profile.bandwidth_hz
        ):
            continue  # noise can pass for a preamble at some wild offset
        if setup.offset_hz != used.offset_hz:
            offset_hz = setup.offset_hz + carrier_hz(reception)
            # Echoes or a neighbour can skew the spectrum of a signal that is where it should be.
            is_off = abs(offset_hz - used.offset_hz) > FREE_OFFSET * setup.profile.symbol_rate
            setup = replace(setup, offset_hz=offset_hz if is_off else used.offset_hz)
        if setup == used:
            continue
        if not has_failed(reception.packet, setup.profile):
            return setup
        fallback = fallback or setup
    return None if must_be_intact else fallback


def _alternatives(scene: Scene, used: Setup) -> Iterator[Setup]:
    is_off_centre = abs(scene.centre_hz - used.offset_hz) > _OFF_CENTRE * scene.width_hz
    offsets_hz = [used.offset_hz, scene.centre_hz] if is_off_centre and scene.has_signal else [used.offset_hz]
    if len(offsets_hz) > 1 and used.basis != "none":
        yield replace(used, offset_hz=scene.centre_hz)
    waveforms = {_waveform(used.profile)}
    for profile in map(load_profile, sorted(profile_names(), key=lambda name: name != "default")):
        if _waveform(profile) not in waveforms:
            waveforms.add(_waveform(profile))
            yield from (Setup(profile, used.sample_rate, offset_hz) for offset_hz in offsets_hz)
    if not (seen := scene.symbol_rate) or (used.profile.frame.kind == "foreign" and used.basis == "chosen"):
        return
    profiles = [used.profile] if used.basis == "chosen" else likely_profiles()
    profile = min(profiles, key=lambda each: abs(math.log(each.symbol_rate / seen)))
    if abs((scale := profile.symbol_rate / seen) - 1) > _OTHER_RATE:
        yield Setup(profile, used.sample_rate * scale, offsets_hz[-1] * scale)


def _waveform(profile: Profile) -> tuple[object, ...]:
    """What a receiver must know beforehand. It reads the rest from the header."""
    return profile.symbol_rate, profile.pulse, profile.frame, profile.channels


def first_reception(samples: np.ndarray, setup: Setup) -> Reception | None:
    """The first that is intact, or else a damaged one."""
    reception = None
    try:
        receiver = Receiver(setup.profile, sample_rate=setup.sample_rate)
        receptions = receiver.receptions(tuned([samples], setup.offset_hz, sample_rate=setup.sample_rate))
        for count, reception in enumerate(receptions, start=1):
            if not has_failed(reception.packet, setup.profile) or count == _MAX_DAMAGED:
                break
    except LinkError:  # the rate cannot hold that profile
        return None
    return reception
