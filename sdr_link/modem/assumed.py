"""The profile for a recording that names none, when the user has named none either."""

from sdr_link.modem.profile import Profile, load_profile
from sdr_link.support.errors import LinkError

_LIKELIEST = "default", "narrow"  # no other built-in profile fits a rate that these two do not


def assumed_profile(sample_rate: float) -> Profile | None:
    """Return the likeliest built-in profile that the rate can hold, if there is one."""
    for profile in likely_profiles():
        try:
            profile.samples_per_symbol(sample_rate)
        except LinkError:
            continue
        return profile
    return None


def likely_profiles() -> list[Profile]:
    return [load_profile(name) for name in _LIKELIEST]


def placeholder(sample_rate: float) -> Profile:
    """Where none fits. It is not searched for: it only sets the scale on which a recording is measured and drawn."""
    frame = {"kind": "foreign", "preamble": "0x1ACFFC1D", "length_symbols": 1024}
    settings = {"version": 1, "name": "none", "pulse": {"rolloff": 0.35}, "constellation": "bpsk", "frame": frame}
    return Profile.checked(settings | {"symbol_rate": sample_rate / 4}, "The sample rate")
