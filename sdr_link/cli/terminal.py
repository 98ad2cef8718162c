"""What commands print. Results go to standard output and messages to standard error, always as plain text."""

import json
import logging
import shutil
import sys
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self, TextIO

import typer

from sdr_link.support.recent import Recent
from sdr_link.support.signals import Interruption
from sdr_link.support.text import visible

if TYPE_CHECKING:
    from sdr_link.workflows import Progress

ANSWER_IS_NO = 1
BAD_INPUT = 2

_LOGGED_STATUS_S = 60.0
_MAX_REMEMBERED_WARNINGS = 1000
_CLEAR_LINE = "\r\x1b[K"

_has_status_line = False  # standard error's last line is one to be rewritten


def show(line: str) -> None:
    _print(line, sys.stdout)


def show_json(fields: dict[str, Any]) -> None:
    show(json.dumps(fields, allow_nan=False))


def show_pairs(pairs: Iterable[tuple[str, str]]) -> None:
    for label, value in pairs:
        show(f"{label:<16}{value}")


def note(message: str) -> None:
    _print(message, sys.stderr)


def complain(message: object) -> None:
    note(f"error: {message}")


def exit_if(interruption: Interruption) -> None:
    """End a command that was cut short as a shell expects."""
    if interruption:
        raise typer.Exit(128 + interruption.signal_number)


class ProgressDisplay:
    """A job's `progress` callback, inside a `with` block. A terminal gets a bar, or a status line that is rewritten.

    Anywhere else there is no bar, and a status is printed once a minute.
    """

    def __enter__(self) -> Self:
        self._on_terminal = sys.stderr.isatty()
        self._logged_at = time.monotonic()
        self._bar: Any = None
        return self

    def __exit__(self, *_: Any) -> None:
        _clear_status()
        if self._bar:
            self._bar.stop()

    def __call__(self, progress: "Progress") -> None:
        if progress.status:
            self._show_status(progress.status)
        elif self._on_terminal and progress.total:
            self._show_bar(progress)

    def _show_status(self, status: str) -> None:
        global _has_status_line
        if self._on_terminal:
            print(_CLEAR_LINE + status[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
            _has_status_line = True
        elif time.monotonic() - self._logged_at > _LOGGED_STATUS_S:
            self._logged_at = time.monotonic()
            note(status)

    def _show_bar(self, progress: "Progress") -> None:
        if self._bar is None:
            self._bar = _started_bar()
        label = visible(progress.task)[:40]
        self._bar.update(self._bar.task_ids[0], description=label, total=progress.total, completed=progress.done)


class NoteHandler(logging.Handler):
    """Prints the library's notes, and each of its warnings once."""

    def __init__(self) -> None:
        super().__init__()
        self._warnings = Recent(_MAX_REMEMBERED_WARNINGS)

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING or self._warnings.add(record.getMessage()):
            note(record.getMessage())


def _started_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    # Results go above the bar only if they too are bound for the terminal.
    bar = Progress(
        *columns, console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=sys.stdout.isatty()
    )
    bar.add_task("")
    bar.start()
    return bar


def _clear_status() -> None:
    global _has_status_line
    if _has_status_line:
        _has_status_line = False
        print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)


def _print(line: str, stream: TextIO) -> None:
    """Spell out control characters, and any that the terminal's encoding lacks."""
    _clear_status()
    encoding = stream.encoding or "utf-8"
    plain = line if line.isprintable() else visible(line)
    stream.write(plain.encode(encoding, "backslashreplace").decode(encoding) + "\n")
    stream.flush()
