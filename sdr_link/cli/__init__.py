"""The sdr-link command. Commands import what they need when they run, so that --help is instant."""

import atexit
import gc
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from sdr_link.cli import decode, demo, encode, loopback, radios, receive, record, send, simulate, verify, waveforms
from sdr_link.cli.terminal import BAD_INPUT, NoteHandler, complain
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log


class _Command(TyperCommand):
    def get_help(self, ctx: Any) -> str:
        """Newer Typers show an argument's Python type."""
        return super().get_help(ctx).replace("<list[Path]>", "<path>...   ")


app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    demo.demo,
    encode.encode,
    decode.decode,
    waveforms.impair,
    waveforms.check,
    verify.verify,
    send.send,
    receive.receive,
    record.record,
    loopback.loopback,
    radios.radios,
    simulate.simulate,
):
    app.command(cls=_Command)(command)


@app.callback()
def _options(debug: Annotated[bool, typer.Option("--debug", help="Show a traceback with an error.")] = False) -> None:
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
    notes = NoteHandler()
    log.addHandler(notes)
    try:
        app([argument for argument in arguments if argument != "--debug"], prog_name="sdr-link")
    except Exception as error:
        if "--debug" in arguments:
            raise
        complain(str(error) if isinstance(error, LinkError) else f"Unexpected {error!r}. Add --debug to see where.")
        sys.exit(BAD_INPUT)
    finally:
        log.removeHandler(notes)
