"""What commands print. Results go to standard output and messages to standard error, always as plain text."""

import json
import logging
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from sdr_link.support.text import visible

ANSWER_IS_NO, BAD_INPUT = 1, 2

_TERMINAL_STATUS_S, _LOGGED_STATUS_S = 0.25, 10.0


def show(line: str) -> None:
    _print(line, sys.stdout)


def show_json(fields: dict[str, Any]) -> None:
    show(json.dumps(fields, allow_nan=False))


def show_pairs(pairs: Iterable[tuple[str, str]]) -> None:
    for label, value in pairs:
        show(f"{label:<16}{value}")


def note(message: str) -> None:
    _print(message, sys.stderr)


def complain(message: str) -> None:
    note(f"error: {message}")


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield what advances a bar, which shows only on a terminal. A `total` of 0 is one that is not known."""
    if not sys.stderr.isatty():
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    # Results go above the bar only if they too are bound for the terminal.
    console, shares_terminal = Console(stderr=True, soft_wrap=True), sys.stdout.isatty()
    with Progress(*columns, console=console, transient=True, redirect_stdout=shares_terminal) as bar:
        task = bar.add_task(visible(label)[:40], total=total or None)
        yield lambda count: bar.advance(task, count)


class StatusLine:
    """One line that is rewritten on a terminal, and is elsewhere printed now and then."""

    def __init__(self) -> None:
        self._on_terminal, self._width, self._shown_at = sys.stderr.isatty(), 0, time.monotonic()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._shown_at > (_TERMINAL_STATUS_S if self._on_terminal else _LOGGED_STATUS_S)

    def show(self, line: str) -> None:
        self._shown_at = time.monotonic()
        if self._on_terminal:
            self._rewrite(line[: shutil.get_terminal_size().columns - 1])
        else:
            note(line)

    def clear(self) -> None:
        if self._width:
            self._rewrite("")

    def _rewrite(self, line: str) -> None:
        print(line.ljust(self._width), end="\r", file=sys.stderr, flush=True)
        self._width = len(line)


class NoteHandler(logging.Handler):
    """Prints the library's warnings, each once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            note(message)


def _print(line: str, stream: TextIO) -> None:
    """Spell out control characters, and any that the terminal's encoding lacks."""
    encoding = stream.encoding or "utf-8"
    plain = line if line.isprintable() else visible(line)
    stream.write(plain.encode(encoding, "backslashreplace").decode(encoding) + "\n")
    stream.flush()
