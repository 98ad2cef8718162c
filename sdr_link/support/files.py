"""Reading with errors that a user can act on, and writing that leaves all of a file or none."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from sdr_link.support.errors import LinkError
from sdr_link.support.text import decode_text

MAX_TEXT_BYTES = 64_000_000


def reading(path: Path) -> AbstractContextManager[None]:
    known = {
        FileNotFoundError: "does not exist. Check its name and folder.",
        IsADirectoryError: "is a folder. Name a file in it.",
    }
    return _explaining_refusal("read", path, "Check its name and permissions.", known)


def writing(path: Path) -> AbstractContextManager[None]:
    return _explaining_refusal("write", path, "Choose another place with -o.", {})


@contextmanager
def _explaining_refusal(verb: str, path: Path, remedy: str, known: dict[type[OSError], str]) -> Iterator[None]:
    """Turn the system's refusal into a `LinkError`: in the words that `known` has for it, or else in the system's."""
    try:
        yield
    except OSError as error:
        if words := known.get(type(error)):
            raise LinkError(f"{path} {words}") from error
        raise LinkError(f"Cannot {verb} {path}: {error.strerror or error}. {remedy}") from error


@contextmanager
def parsing(path: Path, kind: str, remedy: str = "Copy or save it again.") -> Iterator[None]:
    """Turn whatever a parser raises for a damaged file into a `LinkError`. Libraries raise many kinds."""
    try:
        yield
    except LinkError:
        raise
    except Exception as error:
        raise LinkError(f"{path} is not a readable {kind}: it is damaged or cut short. {remedy}") from error


def read_bytes(path: Path, max_bytes: int) -> bytes:
    with reading(path), path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise LinkError(f"{path} is larger than the limit of {max_bytes:,} bytes. Check that it is the right file.")
    return data


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read text in any usual encoding, with plain line endings and plain spaces."""
    text = decode_text(read_bytes(path, max_bytes), path)
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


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


def private_temporary_folder(purpose: str) -> Path | None:
    """Return a folder that only this user can write to, and that is the same in each run, if there can be one."""
    try:
        folder = Path(tempfile.gettempdir(), f"sdr-link-{purpose}-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None
