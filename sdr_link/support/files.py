"""Reading with errors that a user can act on, and writing that leaves all of a file or none."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sdr_link.support.errors import LinkError

MAX_TEXT_BYTES = 64_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, which is its first half
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's refusal to read `path` into a `LinkError`."""
    try:
        yield
    except FileNotFoundError as error:
        raise LinkError(f"{path} does not exist. Check its name and folder.") from error
    except IsADirectoryError as error:
        raise LinkError(f"{path} is a folder. Name a file in it.") from error
    except OSError as error:
        raise LinkError(f"Cannot read {path}: {error.strerror or error}. Check its name and permissions.") from error


@contextmanager
def parsing(path: Path, kind: str, remedy: str = "Copy or save it again.") -> Iterator[None]:
    """Turn whatever a parser raises for a damaged file into a `LinkError`. Libraries raise many kinds."""
    try:
        yield
    except LinkError:
        raise
    except Exception as error:
        raise LinkError(f"{path} is not a readable {kind}: it is damaged or cut short. {remedy}") from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a `LinkError`."""
    try:
        yield
    except OSError as error:
        raise LinkError(f"Cannot write {path}: {error.strerror or error}. Choose another place with -o.") from error


def read_bytes(path: Path, max_bytes: int) -> bytes:
    with reading(path), path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise LinkError(f"{path} is larger than the limit of {max_bytes:,} bytes. Check that it is the right file.")
    return data


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read text in any usual encoding, with plain line endings and plain spaces."""
    return decode_text(read_bytes(path, max_bytes)).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

    Anything else is read as Windows-1252: what matters in our files is ASCII, which code pages agree on.
    """
    encoding = _likely_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return text.lstrip("\ufeff\xef\xbb\xbf").rstrip("\x00\x1a")


def _likely_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:64]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) // 4 else "utf-8"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` if the block succeeds, and is removed if it does not."""
    scratch = path.parent / f".{secrets.token_hex(6)}.partial"
    try:
        with writing(path):
            if path.is_dir():
                raise IsADirectoryError("it is a folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def same_file(first: Path, second: Path) -> bool:
    return os.path.exists(first) and os.path.exists(second) and first.samefile(second)  # noqa: PTH110 (never raises)
