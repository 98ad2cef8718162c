"""What Es/N0 a mode needs, and which mode or built-in profile a measured link can carry."""

import math
from dataclasses import dataclass

from sdr_link.modem.modes import CODES, Mode, rate_of
from sdr_link.modem.profile import Profile, load_profile, profile_names

MARGIN_DB = 3.0  # to spare before a profile is recommended: half the power
_LEAST_STEP_DB = 1.5  # that is worth a change of mode
_GAP_TO_CAPACITY_DB = 4.0  # of the convolutional code, within about 1 dB in every mode

# The Es/N0 at which 90% of packets arrive, as tools/sensitivity.py measures it.
# Every built-in profile needs an entry. Where two share a mode, advice goes by the first.
MEASURED_DB = {"robust": 0.1, "default": 5.8, "narrow": 5.8, "fast": 12.4, "wide": 18.2, "fdm3": 5.5, "classic": 6.1}
_SPECIAL_PURPOSE = ("fdm3", "classic")  # the others carry any file for one user
_UNCERTAINTY_DB = 0.2
# For advice: those others, with the measurement's uncertainty added.
SENSITIVITY_DB = {name: db + _UNCERTAINTY_DB for name, db in MEASURED_DB.items() if name not in _SPECIAL_PURPOSE}

# The same for each mode on the default profile, as `tools/sensitivity.py --every-mode` measures it, in the order of
# `CODES`: 1/2 and 3/4, and then the LDPC code at 1/3, 1/2, 2/3, 3/4 and 5/6.
_MODE_DB = {
    "bpsk": (0.1, 2.5, -1.6, -1.4, -0.1, 1.0, 2.0),
    "qpsk": (3.3, 5.8, -1.1, 0.9, 3.0, 4.0, 5.1),
    "8psk": (7.1, 10.2, 1.4, 4.0, 6.6, 7.9, 9.4),
    "16qam": (9.2, 12.4, 3.3, 6.3, 8.7, 10.1, 11.4),
    "64qam": (14.4, 18.1, 7.3, 10.5, 13.6, 15.2, 16.9),
    "256qam": (18.7, 24.1, 10.9, 14.7, 18.3, 20.3, 22.3),
}
_MEASURED_MODES = {
    Mode(constellation, code_rate): db
    for constellation, row in _MODE_DB.items()
    for code_rate, db in zip(CODES, row, strict=False)
}

# The modes worth choosing among, the sturdiest first. Below the first, the header and detection fail before the code.
_RUNGS = {"qpsk": "1/3 1/2 3/4", "16qam": "1/2 2/3 5/6", "64qam": "2/3 5/6", "256qam": "3/4 5/6"}
LADDER = tuple(Mode(name, f"{rate}-ldpc") for name, rates in _RUNGS.items() for rate in rates.split())


@dataclass(frozen=True)
class ModeSummary:
    mode: str
    payload_bytes: int  # in a burst, on each channel
    bit_rate: float  # of payload, on all channels, during a burst
    sensitivity_db: float


@dataclass(frozen=True)
class ProfileSummary:
    name: str
    mode: str
    symbol_rate: float
    bandwidth_hz: float
    sample_rate: float  # the usual one
    channels: int
    burst_s: float
    payload_bytes: int  # in a burst, on each channel
    bit_rate: float  # of payload, on all channels, during a burst
    sensitivity_db: float | None  # None until it has been measured
    ladder: tuple[ModeSummary, ...]  # empty if it has only its own mode


def profile_summaries() -> list[ProfileSummary]:
    """The built-in profiles, the slowest first."""
    summaries = [
        ProfileSummary(
            name=profile.name,
            mode=profile.mode_name,
            symbol_rate=profile.symbol_rate,
            bandwidth_hz=profile.bandwidth_hz,
            sample_rate=profile.usual_sample_rate,
            channels=profile.channel_count,
            burst_s=profile.max_duration_s or 0,
            payload_bytes=profile.max_payload_bytes,
            bit_rate=_bit_rate(profile),
            sensitivity_db=MEASURED_DB.get(profile.name),
            ladder=tuple(_mode_summary(profile.in_mode(mode)) for mode in LADDER if profile.framing.has_header),
        )
        for profile in map(load_profile, profile_names())
    ]
    return sorted(summaries, key=lambda summary: summary.bit_rate)


def sensitivity_db(mode: str | Mode) -> float:
    """The Es/N0 at which 90% of full packets arrive."""
    mode = Mode.named(mode)
    return _MEASURED_MODES.get(mode, _estimated_db(len(mode.points), mode.code_rate))


def fastest_mode(esn0_db: float) -> Mode | None:
    """The ladder's highest rung that has `MARGIN_DB` to spare."""
    return next((mode for mode in reversed(LADDER) if sensitivity_db(mode) + MARGIN_DB <= esn0_db), None)


def sturdier_mode(tested: Profile) -> Mode | None:
    """The ladder's next rung down, for one who chooses modes rather than built-in profiles."""
    has_chosen = all(tested.mode_name != profile.mode_name for profile in map(load_profile, SENSITIVITY_DB))
    if not (has_chosen and tested.framing.has_header):
        return None
    most_db = sensitivity_db(tested.mode_name) - _LEAST_STEP_DB
    return next((mode for mode in reversed(LADDER) if sensitivity_db(mode) <= most_db), None)


def needed_esn0_db(point_count: int, code_rate: str | None) -> float:
    """As measured, with its uncertainty added; or else estimated."""
    for mode, db in _MEASURED_MODES.items():
        if (len(mode.points), mode.code_rate) == (point_count, code_rate):
            return db + _UNCERTAINTY_DB
    return _estimated_db(point_count, code_rate)


def _estimated_db(point_count: int, code_rate: str | None) -> float:
    """Shannon's limit for its bits a symbol, and a gap."""
    return 10 * math.log10(point_count ** rate_of(code_rate or "1") - 1) + _GAP_TO_CAPACITY_DB


def fastest_profile(tested: Profile, esn0_db: float, *, bandwidth_hz: float) -> Profile | None:
    """Return the one with the most bits a second that has `MARGIN_DB` to spare, and fits in `bandwidth_hz`.

    `esn0_db` was measured with the `tested` profile. A higher symbol rate spreads the same power more thinly. A lower
    one gets no credit, since what was measured may be distortion, which would not shrink.
    """

    def has_margin(profile: Profile) -> bool:
        thinning_db = max(10 * math.log10(profile.symbol_rate / tested.symbol_rate), 0)
        return esn0_db - thinning_db >= SENSITIVITY_DB[profile.name] + MARGIN_DB

    return next(filter(has_margin, fitting_profiles(bandwidth_hz)), None)


def fitting_profiles(bandwidth_hz: float) -> list[Profile]:
    """The built-in profiles for one user that are no wider than that, the fastest first."""
    fitting = [profile for profile in map(load_profile, SENSITIVITY_DB) if profile.bandwidth_hz <= bandwidth_hz]
    return sorted(fitting, key=_bit_rate, reverse=True)


def sturdier_profile(tested: Profile, *, bandwidth_hz: float) -> Profile | None:
    """The fastest that fits, and needs `MARGIN_DB` less power than the `tested` one."""

    def needed_power_db(profile: Profile) -> float:
        return needed_esn0_db(len(profile.points), profile.code_rate) + 10 * math.log10(profile.symbol_rate)

    most_db = needed_power_db(tested) - MARGIN_DB
    return next((profile for profile in fitting_profiles(bandwidth_hz) if needed_power_db(profile) <= most_db), None)


def _mode_summary(profile: Profile) -> ModeSummary:
    mode = profile.mode_name
    return ModeSummary(mode, profile.max_payload_bytes, _bit_rate(profile), sensitivity_db(mode))


def _bit_rate(profile: Profile) -> float:
    return 8 * profile.channel_count * profile.max_payload_bytes / (profile.max_duration_s or math.inf)
