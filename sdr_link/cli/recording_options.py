"""The flags that say how to read a recording, and the profile that goes with one."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdr_link.cli.options import FormatName, SampleRate, hertz_option, integer_option, option
from sdr_link.support.errors import LinkError

if TYPE_CHECKING:
    from sdr_link.modem.profile import Profile
    from sdr_link.recordings import Recording


@dataclass(frozen=True)
class RecordingFlags:
    """A field is named as the argument of `open_recording` that it gives."""

    sample_rate: SampleRate = None
    format: FormatName = None
    frequency_hz: Annotated[
        float | None, hertz_option("--frequency", "The recording's centre, for reports and annotations.")
    ] = None
    variable: Annotated[
        str | None, option("--variable", "NAME", "The array or column with the samples, or two as I,Q.")
    ] = None
    channel: Annotated[
        int | None, integer_option("--input-channel", "Which of a recording's channels, from 0.", least=0)
    ] = None
    interleaved: Annotated[bool, typer.Option("--interleaved", help="A run of real values is I and Q in turn.")] = False

    def __post_init__(self) -> None:
        """One complaint, rather than one for each file."""
        from sdr_link.recordings.dispatch import format_named

        if self.format:
            format_named(self.format)
        if (rate := self.sample_rate) is not None and rate <= 0:
            raise LinkError(f"--sample-rate must be a positive number of hertz, such as 25e6, not {rate:g}.")

    def open(self, path: Path) -> "Recording":
        from sdr_link.recordings import open_recording

        return open_recording(path, **asdict(self))


def profile_for(recording: "Recording", flag: str | None) -> "Profile":
    """The flag wins; then what the recording says, which may name a built-in profile but never a file."""
    from sdr_link.modem.profile import Profile, load_profile, profile_names

    recorded = recording.metadata.profile
    if flag is not None or recorded is None:
        return load_profile("default" if flag is None else flag)
    if isinstance(recorded, dict):
        return Profile.checked(recorded, f"The profile in {recording.path}")
    if recorded not in profile_names():
        raise LinkError(
            f"{recording.path} names the unknown profile {str(recorded)[:64]!r}. Choose one with --profile."
        )
    return load_profile(recorded)


def profile_record(profile: "Profile") -> Any:
    """How a recording states its profile: by name if it is built in, and otherwise in full."""
    from sdr_link.modem.profile import load_profile, profile_names

    built_in = profile.name in profile_names() and profile == load_profile(profile.name)
    return profile.name if built_in else profile.model_dump(mode="json", exclude_none=True)
