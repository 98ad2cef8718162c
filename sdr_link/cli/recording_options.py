"""The flags that say how to read a recording."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer

from sdr_link.cli.options import FormatName, SampleRate, hertz_option, integer_option, option


@dataclass(frozen=True)
class RecordingFlags:
    """A field is named as the job's keyword that it gives."""

    sample_rate: SampleRate = None
    format: FormatName = None
    frequency: Annotated[
        float | None, hertz_option("--frequency", "The recording's centre, for reports and annotations.")
    ] = None
    variable: Annotated[
        str | None, option("--variable", "NAME", "The array or column with the samples, or two as I,Q.")
    ] = None
    input_channel: Annotated[
        int | None, integer_option("--input-channel", "Which of a recording's channels, from 0.")
    ] = None
    interleaved: Annotated[bool, typer.Option("--interleaved", help="A run of real values is I and Q in turn.")] = False

    def keywords(self) -> Any:
        return asdict(self)
