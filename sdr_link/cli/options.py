"""Options that several commands share, and what they resolve to."""

import os
from collections.abc import Iterable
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
Variable = Annotated[
    str | None, typer.Option("--variable", metavar="NAME", help="The array or column with the samples, or two as I,Q.")
]
MultiplexChannel = Annotated[
    int | None, typer.Option("--channel", metavar="N", help="Only this one of the profile's channels, from 1.")
]
ChannelNumber = Annotated[
    int | None, typer.Option("--input-channel", metavar="N", min=0, help="Which of a recording's channels, from 0.")
]
Interleaved = Annotated[bool, typer.Option("--interleaved", help="A run of real values is I and Q in turn.")]
ReportPage = Annotated[
    Path | None, typer.Option("--report", metavar="PAGE.html", help="Write a page of plots, with a verdict.")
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


def check_report_path(page: Path | None, inputs: Iterable[Path] = ()) -> None:
    """A report replaces only an earlier page: `--report` put before a list of recordings must not cost the first."""
    if page is None or not os.path.lexists(page):
        return
    if page.is_dir() or page.suffix.lower() not in (".html", ".htm") or any(same_file(page, path) for path in inputs):
        raise LinkError(f"The report would overwrite {page}. Give --report a name such as page.html.")
