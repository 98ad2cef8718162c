"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from sdr_link.support.errors import LinkError
from sdr_link.support.units import parse_hz, parse_seconds


def option(flag: str, metavar: str, help: str, **settings: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, **settings)


def number_option(flag: str, metavar: str, help: str, **settings: Any) -> Any:
    def parse(text: str) -> float:
        try:
            return float(str(text).replace("−", "-"))
        except ValueError:
            raise typer.BadParameter(f"{text!r} is not a number. Write it with no unit, like 8 or 0.35.") from None

    return option(flag, metavar, help, parser=parse, **settings)


def integer_option(flag: str, help: str, metavar: str = "N", **settings: Any) -> Any:
    def parse(text: str) -> int:
        try:
            return int(text)
        except ValueError:
            raise typer.BadParameter(f"{text!r:.40} is not a whole number. Write it in digits, like 2.") from None

    return option(flag, metavar, help, parser=parse, **settings)


def hertz_option(flag: str, help: str, **settings: Any) -> Any:
    return option(flag, "HZ", help, parser=_parser(parse_hz), **settings)


def seconds_option(flag: str, help: str, **settings: Any) -> Any:
    return option(flag, "S", help, parser=_parser(parse_seconds), **settings)


def _parser(parse_quantity: Callable[[str], float]) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            return parse_quantity(str(text))
        except LinkError as error:
            raise typer.BadParameter(str(error)) from error

    return parse


LivePort = Annotated[
    int | None, integer_option("--live", "Serve a live page on this port of 127.0.0.1. 0 picks a free one.", "PORT")
]
ModeName = Annotated[
    str | None,
    option("--mode", "MODE", "Such as qpsk-3/4-ldpc, in place of the profile's. See sdr-link profiles."),
]
CaptureIn = Annotated[Path, typer.Argument(metavar="CAPTURE", help="A recording.")]
CaptureOut = Annotated[
    Path,
    typer.Option("-o", "--output", metavar="CAPTURE", help="The recording to write. Its extension picks the format."),
]
Folder = Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="The folder to write into.")]
FolderOrPipe = Annotated[
    str, typer.Option("-o", "--output", metavar="DIR", help="The folder to write into, or - for standard output.")
]
ProfileName = Annotated[
    str | None, option("--profile", "P", "A profile's name or YAML file. Otherwise default, or what a recording names.")
]
SampleRate = Annotated[float | None, hertz_option("--sample-rate", "Samples a second, such as 25e6, 25M or '25 MHz'.")]
FormatName = Annotated[str | None, option("--format", "F", "The format, if the extension does not tell.")]
MultiplexChannel = Annotated[
    int | None, integer_option("--channel", "Only this one of the profile's channels, from 1.")
]
ReportPage = Annotated[Path | None, option("--report", "PAGE.html", "Write a page of plots, with a verdict.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Scheduler = Annotated[
    str | None, option("--scheduler", "ADDRESS", "Work on a running Dask cluster, such as tcp://head:8786.")
]
Jobs = Annotated[int | None, integer_option("--jobs", "Work in this many processes.")]


def with_flags(group: type, *left_out: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command an option for each field of its `flags`, a `group`, but for those whose names start so."""
    shared = {
        name: parameter
        for name, parameter in inspect.signature(group).parameters.items()
        if not name.startswith(left_out)
    }

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            flags = group(**{name: given.pop(name) for name in shared})
            command(flags=flags, **given)

        own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "flags"]
        required_first = sorted([*own, *shared.values()], key=lambda each: each.default is not each.empty)
        parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in required_first]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
