"""Options that several commands share, and what they resolve to."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdr_link.support.errors import LinkError
from sdr_link.support.files import same_file
from sdr_link.support.units import parse_hz

if TYPE_CHECKING:
    from sdr_link.modem.profile import Profile
    from sdr_link.recordings import Recording


def hertz_option(flag: str, help: str) -> Any:
    def parse(text: str) -> float:
        try:
            return parse_hz(str(text))
        except LinkError as error:
            raise typer.BadParameter(str(error)) from error

    return typer.Option(flag, parser=parse, metavar="HZ", help=help)


CaptureIn = Annotated[Path, typer.Argument(metavar="CAPTURE", help="A recording.")]
CaptureOut = Annotated[
    Path,
    typer.Option("-o", "--output", metavar="CAPTURE", help="The recording to write. Its extension picks the format."),
]
Folder = Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="The folder to write into.")]
ProfileName = Annotated[
    str | None,
    typer.Option(
        "--profile", metavar="P", help="A profile's name or YAML file. Otherwise the recording's, or default."
    ),
]
SampleRate = Annotated[float | None, hertz_option("--sample-rate", "Samples a second, such as 25e6, 25M or '25 MHz'.")]
FormatName = Annotated[
    str | None, typer.Option("--format", metavar="F", help="The format, if the extension does not tell.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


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


def refuse_to_overwrite(source: Path, output: Path) -> None:
    from sdr_link.recordings import recording_files

    if any(same_file(read, written) for read in recording_files(source) for written in recording_files(output)):
        raise LinkError(f"Writing {output} would overwrite the input. Choose another name with -o.")
