"""How a job reads a recording, and the profile that goes with one."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypedDict

from sdr_link.modem.assumed import assumed_profile
from sdr_link.modem.profile import Profile, ProfileLike, load_profile, profile_names
from sdr_link.recordings import Recording, open_recording
from sdr_link.recordings.binary import MAX_CHANNELS
from sdr_link.recordings.dispatch import format_named
from sdr_link.support.errors import LinkError
from sdr_link.support.limits import as_hertz, check_count
from sdr_link.support.units import format_rate

PathLike = str | os.PathLike[str]


class ReadingOptions(TypedDict, total=False):
    """How to read a recording that does not say. Each wins over what a file says."""

    sample_rate: float | str | None
    format: str | None
    frequency: float | str | None
    variable: str | None
    input_channel: int | None
    interleaved: bool


@dataclass(frozen=True)
class Opener:
    """`ReadingOptions`, checked once for any number of recordings."""

    arguments: dict[str, Any]  # of `open_recording`

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        for key in options.keys() - (known := ReadingOptions.__annotations__).keys():
            raise LinkError(f"There is no option {key!r}. Those for reading a recording are {', '.join(known)}.")
        if options.get("format"):
            format_named(options["format"])
        check_count("--input-channel", options.get("input_channel"), least=0, most=MAX_CHANNELS - 1)
        return cls(
            {
                "sample_rate": as_hertz("--sample-rate", options.get("sample_rate")),
                "format": options.get("format"),
                "frequency_hz": as_hertz("--frequency", options.get("frequency"), is_signed=True),
                "variable": options.get("variable"),
                "channel": options.get("input_channel"),
                "interleaved": options.get("interleaved", False),
            }
        )

    def open(self, path: PathLike) -> Recording:
        return open_recording(as_path(path, "A recording"), **self.arguments)


def as_path(given: Any, what: str) -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise LinkError(f"{what} is named by its path, not by {type(given).__name__} {given!r:.40}.")
    return Path(given)


def profile_or_default(given: ProfileLike | None) -> Profile:
    return load_profile("default" if given is None else given)


def profile_for(recording: Recording, given: ProfileLike | None) -> Profile:
    """`stated_profile`, or else the likeliest one that the recording's rate can hold."""
    if profile := stated_profile(recording, given) or assumed_profile(recording.sample_rate):
        return profile
    raise LinkError(
        f"{recording.path} names no profile, and no built-in one fits {format_rate(recording.sample_rate)}. "
        "Give its own with --profile, or check --sample-rate."
    )


def stated_profile(recording: Recording, given: ProfileLike | None) -> Profile | None:
    """The one given wins; then what the recording says, which may name a built-in profile but never a file."""
    recorded = recording.metadata.profile
    if given is not None or recorded is None:
        return None if given is None else load_profile(given)
    if isinstance(recorded, dict):
        return Profile.checked(recorded, f"The profile in {recording.path}")
    if recorded not in profile_names():
        raise LinkError(
            f"{recording.path} names the unknown profile {str(recorded)[:64]!r}. Choose one with --profile."
        )
    return load_profile(recorded)


def profile_record(profile: Profile) -> Any:
    """How a recording states its profile: by name if it is built in, and otherwise in full."""
    built_in = profile.name in profile_names() and profile == load_profile(profile.name)
    return profile.name if built_in else profile.model_dump(mode="json", exclude_none=True)
