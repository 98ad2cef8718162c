"""Reading and writing data as it comes. "-" stands for standard input or output, as it does in a shell."""

import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from sdr_link.support.errors import LinkError

DASH = Path("-")
PAUSE_S = 0.05  # of silence, after which what has come is passed on

_READ_BYTES = 1 << 20  # the most that Linux lets a pipe hold
_READS_AHEAD = 4


def as_input(given: Any) -> BinaryIO | None:
    """The open file that `given` stands for, or None if it is a path or something else."""
    return _as_file(given, sys.stdin, "read")


def as_output(given: Any) -> BinaryIO | None:
    return _as_file(given, sys.stdout, "write")


def _as_file(given: Any, standard: Any, method: str) -> BinaryIO | None:
    if isinstance(given, str | Path) and str(given) == "-":
        if not hasattr(given := standard, "buffer"):
            raise LinkError("Standard input or output is closed, or carries only text. Name a file in place of -.")
    elif not hasattr(given, method):
        return None
    return getattr(given, "buffer", given)


def pour(file: BinaryIO, data: bytes | memoryview) -> None:
    """Write and flush. A reader that has gone raises `BrokenPipeError`, which is nobody's fault."""
    try:
        rest = memoryview(data)
        while rest:
            rest = rest[file.write(rest) :]  # an unbuffered file may take only some
        file.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise LinkError(f"Cannot write the output: {error.strerror or error}. Check where it goes.") from error


def chunks(file: BinaryIO, size: int, step: int = 1) -> Iterator[bytes]:
    """Yield `size` bytes at a time. In a pause, yield the whole `step`s that have come, and b"" while it lasts."""
    held = b""
    for data in _arrivals(file):
        held += data
        whole = len(held) // size * size if data else len(held) // step * step
        for start in range(0, whole, size):
            yield held[start : min(start + size, whole)]
        held = held[whole:]
        if not data:
            yield b""
    if held:
        yield held


def _arrivals(file: BinaryIO) -> Iterator[bytes]:
    """A thread does the reading, since no other way to wait for a pipe with a timeout works on every system."""
    arrived: queue.Queue[bytes | Exception] = queue.Queue(_READS_AHEAD)
    is_wanted = True
    # Python cannot exit while a thread holds the lock of standard input's buffer.
    source: Any = getattr(file, "raw", file) if file is getattr(sys.stdin, "buffer", None) else file
    read = getattr(source, "read1", source.read)

    def relay() -> None:
        try:
            while is_wanted and (data := read(_READ_BYTES)):
                arrived.put(data)
            arrived.put(b"")
        except Exception as error:
            arrived.put(error)

    _widen(source)
    threading.Thread(target=relay, name="pipe reader", daemon=True).start()
    try:
        while True:
            try:
                data = arrived.get(timeout=PAUSE_S)
            except queue.Empty:
                yield b""
                continue
            if isinstance(data, Exception | str):
                raise LinkError(f"Cannot read the input as bytes: {str(data)[:80]}. Check what feeds it.")
            if not data:
                return
            yield data
    finally:
        is_wanted = False
        with suppress(queue.Empty):
            while arrived.get_nowait():  # so that the thread is not left waiting for room
                pass


def _widen(pipe: Any) -> None:
    """A Linux pipe holds 64 kB, which is a third of a millisecond of samples. Each read costs a change of thread."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(pipe.fileno(), fcntl.F_SETPIPE_SZ, _READ_BYTES)
