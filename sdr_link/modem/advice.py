"""What Es/N0 a mode needs, and which built-in profile a measured link can carry."""

import math
from fractions import Fraction

from sdr_link.modem.profile import Profile, load_profile

MARGIN_DB = 3.0
_GAP_TO_CAPACITY_DB = 4.0  # of this code and receiver, within about 1 dB in every mode

# The Es/N0 at which 90% of full packets arrive, as `tools/sensitivity.py --modes` measures it, and about 0.2 dB more.
SENSITIVITY_DB = {"robust": 0.3, "narrow": 6.0, "default": 6.0, "fast": 12.5, "wide": 18.4}


def needed_esn0_db(point_count: int, code_rate: str | None) -> float:
    """As measured, if a built-in profile has that mode; otherwise Shannon's limit for its bits a symbol, and a gap."""
    for profile in map(load_profile, SENSITIVITY_DB):
        if (len(profile.points), profile.code_rate) == (point_count, code_rate):
            return SENSITIVITY_DB[profile.name]
    return 10 * math.log10(point_count ** float(Fraction(code_rate or 1)) - 1) + _GAP_TO_CAPACITY_DB


def fastest_profile(tested: Profile, esn0_db: float, *, bandwidth_hz: float) -> Profile | None:
    """Return the one with the most bits a second that has `MARGIN_DB` to spare, and fits in `bandwidth_hz`.

    `esn0_db` was measured with the `tested` profile. A higher symbol rate spreads the same power more thinly. A lower
    one gets no credit, since what was measured may be distortion, which would not shrink.
    """

    def has_margin(profile: Profile) -> bool:
        thinning_db = max(10 * math.log10(profile.symbol_rate / tested.symbol_rate), 0)
        return esn0_db - thinning_db >= SENSITIVITY_DB[profile.name] + MARGIN_DB

    fitting = [profile for profile in map(load_profile, SENSITIVITY_DB) if profile.bandwidth_hz <= bandwidth_hz]
    return max(filter(has_margin, fitting), key=_bytes_per_s, default=None)


def _bytes_per_s(profile: Profile) -> float:
    return profile.max_payload_bytes / (profile.max_duration_s or math.inf)
