"""What to try against each fault. A remedy is offered only where it cannot make the fault worse.

Most of them are for the radios, and so name the commands that have the flag.
"""

from sdr_link.diagnosis.verdicts import typed_hz
from sdr_link.modem.advice import needed_esn0_db, sturdier_mode, sturdier_profile
from sdr_link.modem.profile import Profile, load_profile

AGAINST_COMPRESSION = "Lower the transmit gain. If it is low already, lower the receive gain, or add an attenuator."
AGAINST_STEADY_SIGNAL = "Switch off its source, or move to a quieter frequency."
AGAINST_PASSING_SIGNAL = "Move to a quieter frequency, or send with --repair."
AGAINST_STOPPING = (
    "Check that the sender keeps up, that its buffer holds a burst, and that the receiver loses no samples."
)
AGAINST_LOST_SAMPLES = "Lower the sample rate, or record to a faster disk."

_FILTER_MARGIN = 1.25  # of the signal's width, since an analog filter droops well before its corner


def needed_db(profile: Profile) -> float:
    return needed_esn0_db(len(profile.points), profile.code_rate)


def against_noise(profile: Profile, *, may_raise: bool) -> str:
    """The transmit gain may not be raised into an amplifier that compresses already."""
    sturdier = sturdier_profile(profile, bandwidth_hz=profile.bandwidth_hz)
    remedies = ["raise the transmit gain"] * may_raise + ["bring the antennas closer"]
    return _any_of(*remedies, _lower_mode(profile) or _change_to(sturdier, profile) or "use a lower symbol rate")


def against_filter(profile: Profile) -> str:
    width = typed_hz(_FILTER_MARGIN * profile.bandwidth_hz, 2)
    return f"Widen the radios' filters: give --bandwidth {width} to send, and to receive or record."


def against_echoes(profile: Profile) -> str:
    """Longer symbols bring an echo within the equaliser's reach."""
    narrow = load_profile("narrow")
    change = _change_to(narrow, profile) if narrow.symbol_rate < profile.symbol_rate else None
    return _any_of("move the antennas clear of metal", "terminate open cables", change)


def against_phase_noise(profile: Profile) -> str:
    return _any_of("check each radio's reference clock and power supply", "use a lower frequency", _sturdier(profile))


def against_distortion(profile: Profile) -> str:
    return _any_of("check that both ends use the same profile", "try each gain a little lower", _sturdier(profile))


def _sturdier(profile: Profile) -> str | None:
    """A mode, or else the robust profile if that needs no wider radio."""
    robust = load_profile("robust")
    is_better = needed_db(robust) < needed_db(profile) and robust.bandwidth_hz <= profile.bandwidth_hz
    return _lower_mode(profile) or (_change_to(robust, profile) if is_better else None)


def _lower_mode(profile: Profile) -> str | None:
    mode = sturdier_mode(profile)
    return f"send with --mode {mode.name}" if mode else None


def _change_to(new: Profile | None, old: Profile) -> str | None:
    """A receiver reads the mode from the header, but must be told of anything else."""
    if new is None or old.frame.kind == "foreign":
        return None
    is_same = (new.symbol_rate, new.pulse, new.frame) == (old.symbol_rate, old.pulse, old.frame)
    return f"send with --profile {new.name}" if is_same else f"give both ends --profile {new.name}"


def _any_of(*remedies: str | None) -> str:
    *first, last = filter(None, remedies)
    text = f"{', '.join(first)}, or {last}."
    return text[0].upper() + text[1:]
