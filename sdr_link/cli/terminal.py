"""What commands print. Results go to standard output and messages to standard error, always as plain text."""

import json
import logging
import sys
from collections.abc import Iterable
from typing import Any, TextIO

ANSWER_IS_NO, BAD_INPUT = 1, 2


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
    """Spell out control characters, which could drive the terminal, and any that its encoding lacks."""
    visible = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)
    encoding = stream.encoding or "utf-8"
    print(visible.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
