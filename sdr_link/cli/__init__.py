"""The sdr-link command. Commands import what they need when they run, so that --help is instant."""

import atexit
import gc
import logging
import os
import sys
from itertools import pairwise
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import sdr_link
from sdr_link.cli import (
    decode,
    demo,
    encode,
    inspect,
    link,
    loopback,
    profiles,
    radios,
    receive,
    record,
    send,
    simulate,
    verify,
    waveforms,
)
from sdr_link.cli.terminal import BAD_INPUT, NoteHandler, complain, show
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log


class _Command(TyperCommand):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # whoever read our output has had enough, as `head` does
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python's last flush would complain
            raise typer.Exit from None

    def get_help(self, ctx: Any) -> str:
        """Newer Typers show an argument's Python type."""
        return super().get_help(ctx).replace("<list[Path]>", "<path>...   ")


app = typer.Typer(
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    encode.encode,
    decode.decode,
    inspect.inspect,
    waveforms.impair,
    waveforms.check,
    verify.verify,
    send.send,
    receive.receive,
    link.link,
    link.keygen,
    record.record,
    loopback.loopback,
    radios.radios,
    profiles.profiles,
    simulate.simulate,
):
    app.command(cls=_Command)(command)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        show(f"sdr-link {sdr_link.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show the drivers' logs, and an error's traceback.")] = False,
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """A packet modem for bench radios. Exit status: 0 success, 1 the answer is no, 2 bad input or radio fault.

    Example: sdr-link demo
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our arrays are too small to share, and workers fill the cores
    # Numba's import makes a great many lasting objects. Searching those for garbage would be a third of a short run.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    arguments, debugs = _without_debug(arguments)
    notes = NoteHandler()
    level = log.level
    log.addHandler(notes)
    log.setLevel(logging.DEBUG if debugs else logging.INFO)
    try:
        app(arguments, prog_name="sdr-link")
    except Exception as error:
        if debugs:
            raise
        complain(str(error) if isinstance(error, LinkError) else f"Unexpected {error!r}. Add --debug to see where.")
        sys.exit(BAD_INPUT)
    finally:
        log.removeHandler(notes)
        log.setLevel(level)


def _without_debug(arguments: list[str]) -> tuple[list[str], bool]:
    """--debug may stand anywhere, except as the text to send."""
    kept = [word for before, word in pairwise(["", *arguments]) if word != "--debug" or before == "--text"]
    return kept, len(kept) < len(arguments)
