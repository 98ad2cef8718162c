"""The option that serves the live page."""

from typing import Annotated

from sdr_link.cli.options import integer_option

_OPTION = integer_option("--live", "Serve a live page on this port of 127.0.0.1. 0 picks a free one.")
_OPTION.metavar = "PORT"

LivePort = Annotated[int | None, _OPTION]
