"""What the jobs that use a radio share: setting it up for a profile, and describing it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sdr_link.modem.advice import fitting_profiles
from sdr_link.modem.profile import Profile, ProfileLike
from sdr_link.radios import Listener, Radio, RadioConfig, Signal, load_config, open_radio
from sdr_link.radios.config import ReplayConfig
from sdr_link.radios.radio import with_unit
from sdr_link.radios.replay import open_capture
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log
from sdr_link.support.units import format_rate, typed_rate
from sdr_link.workflows.opening import PathLike, profile_for, profile_or_default, profile_record, stated_profile

RadioLike = PathLike | RadioConfig  # a built-in config's name will do

_KEYS_OF_FLAGS = {
    "frequency": "frequency_hz",
    "rx_frequency": "rx_frequency_hz",
    "bandwidth": "bandwidth_hz",
    "lo_offset": "lo_offset_hz",
    "xo_correction": "xo_correction_hz",
    "tx_gain": "tx_gain_db",
    "rx_gain": "rx_gain_db",
}


def configured(radio: RadioLike, settings: Mapping[str, Any]) -> RadioConfig:
    """A setting goes by its key in a config, or by its flag's name."""
    if not isinstance(radio, str | os.PathLike | RadioConfig):
        raise LinkError(f"A radio is a name, a path or a RadioConfig, not {type(radio).__name__}. Try 'simulated'.")
    given = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in settings.items()}
    return load_config(radio).changed(**{_KEYS_OF_FLAGS.get(key, key): value for key, value in given.items()})


def profile_to_hear(config: RadioConfig, given: ProfileLike | None, *, may_misfit: bool = False) -> Profile:
    """A capture that is replayed may name its own. One that `may_misfit` its rate will do if nothing is decoded."""
    if isinstance(config, ReplayConfig):
        capture = open_capture(config)
        return profile_or_default(stated_profile(capture, given)) if may_misfit else profile_for(capture, given)
    return profile_or_default(given)


def signal_of(profile: Profile, burst_s: float | None = None) -> Signal:
    return Signal(profile.usual_sample_rate, profile.bandwidth_hz, burst_s or profile.max_duration_s or 0)


def radio_for(
    config: RadioConfig,
    profile: Profile,
    *,
    transmit: bool = False,
    receive: bool = False,
    burst_s: float | None = None,
    is_two_way: bool = False,
) -> Radio:
    """Return it unopened. Whatever can be refused without touching it is refused here."""
    signal = replace(signal_of(profile, burst_s), is_two_way=is_two_way)
    label = profile_record(profile)
    radio = open_radio(config, transmit=transmit, receive=receive, profile=label, signal=signal)
    profile.samples_per_symbol(radio.sample_rate)
    return radio


@contextmanager
def opened(radio: Radio, profile: Profile) -> Iterator[Radio]:
    """Open it, and check what it read back against the profile."""
    with radio:
        _check_width(radio, profile)
        _check_lo_leak(radio, profile)
        yield radio


def _check_width(radio: Radio, profile: Profile) -> None:
    width = f"the {profile.name} profile's {format_rate(profile.bandwidth_hz, 'Hz')}"
    others = " or ".join(other.name for other in fitting_profiles(radio.widest_hz)[:2])
    remedy = f"Use --profile {others}" if others else "Use a narrower profile"
    if radio.widest_hz < profile.bandwidth_hz and radio.sample_rate < profile.bandwidth_hz:
        raise LinkError(f"The radio stops at {format_rate(radio.sample_rate)}, which is too low for {width}. {remedy}.")
    profile.samples_per_symbol(radio.sample_rate)
    if (usable_hz := radio.usable_bandwidth_hz) is not None and usable_hz < profile.bandwidth_hz * (1 - 1e-6):
        needed_hz = profile.bandwidth_hz + 2 * abs(getattr(radio.config, "lo_offset_hz", 0))
        if radio.widest_hz >= profile.bandwidth_hz:
            remedy = f"Give --bandwidth {typed_rate(needed_hz)} or more"
        passes = format_rate(usable_hz, "Hz")
        log.warning("The radio passes %s, which is too narrow for %s, so expect errors. %s.", passes, width, remedy)


def _check_lo_leak(radio: Radio, profile: Profile) -> None:
    offset_hz = abs(getattr(radio.config, "lo_offset_hz", 0))
    if radio.transmits and profile.mask and offset_hz > (flat_hz := profile.mask.corners[0][0]):
        log.warning(
            "A transmitter's LO leaks, and this --lo-offset puts that where the %s profile's mask is low. "
            "To keep under it, give the sender %s or less.",
            *(profile.name, typed_rate(flat_hz)),
        )


def describe(radio: Radio) -> str:
    """Where the radio is, and its settings as it read them back."""
    config = radio.config
    rate = format_rate(radio.sample_rate)
    if config.driver == "replay":
        return f"{config.address} at {rate}"
    gains = [(direction.upper(), f"{direction}_gain_db") for direction in radio.directions]
    carriers = dict.fromkeys(format_rate(radio.carrier_hz(direction), "Hz") for direction in radio.directions)
    settings = [" out and ".join(carriers) + " in" * (len(carriers) > 1), rate]
    settings += [f"{side} gain {with_unit(key, getattr(config, key))}" for side, key in gains]
    place = config.driver if config.address is None else f"{config.driver} at {config.address}"
    return f"{place} ({'; '.join(filter(None, [', '.join(settings), radio.choices]))})"


def losses(listener: Listener) -> str:
    return f"{listener.dropped_samples:,} samples dropped, {listener.radio.overflows:,} overflows"
