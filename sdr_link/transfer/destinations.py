"""Where what arrives goes: a folder, a pipe or memory."""

import codecs
import errno
import os
import re
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from sdr_link.support.files import writing
from sdr_link.support.pipes import pour
from sdr_link.support.text import visible
from sdr_link.transfer.items import DAMAGED, Item
from sdr_link.transfer.resemblance import resembles

_PIECE_BYTES = 1 << 20
_MAX_COMPARED_BYTES = 1 << 21  # more than any one burst holds
_TAG = r"(-[0-9a-f]{8}(-\d+)?)?"


class Destination(ABC):
    folder: Path | None = None  # in which an incomplete transfer can wait for a later run

    @abstractmethod
    def keep(self, item: Item) -> Path | None:
        """Take a whole item, and return where it is if it has a path."""

    def keep_damaged(self, item: Item) -> Path | None:
        """Take what there is of an item, if this place can tell that from a whole one."""
        return None

    def discard_damaged(self, item: Item) -> None:  # noqa: B027 (only a folder has any)
        """Remove what `keep_damaged` made of this very item."""

    @abstractmethod
    def extend_stream(self, name: str, data: bytes) -> None: ...

    @abstractmethod
    def end_stream(self, name: str, *, is_whole: bool) -> Path | None: ...


class Folder(Destination):
    """Nothing in it is overwritten. An item whose name is taken by another gets part of its hash added."""

    folder: Path

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._spools: dict[str, Path] = {}  # where each stream grows

    def keep(self, item: Item) -> Path:
        path = self._save(item)
        for copy in self._damaged_copies(item):
            if (content := _small_content(copy)) and resembles(content, _small_content(path)):
                self._remove(copy)
        return path

    def keep_damaged(self, item: Item) -> Path | None:
        if (whole := _small_content(self._path(item.name))) and resembles(item.opening(_MAX_COMPARED_BYTES), whole):
            return None
        path = self._save(item.damaged())
        self._damaged_paths.setdefault(_whole_name(path.name), set()).add(path)
        return path

    def discard_damaged(self, item: Item) -> None:
        for copy in self._damaged_copies(item):
            if _holds(copy, item):
                self._remove(copy)

    def extend_stream(self, name: str, data: bytes) -> None:
        spool = self._spools.setdefault(name, self.folder / f"{name}-{secrets.token_hex(2)}.arriving")
        with writing(spool):
            self.folder.mkdir(parents=True, exist_ok=True)
            with spool.open("ab") as file:
                file.write(data)

    def end_stream(self, name: str, *, is_whole: bool) -> Path | None:
        spool = self._spools.pop(name)
        item = Item(name, ".bin", partial(_pieces_of, spool))
        path = self.keep(item) if is_whole else self.keep_damaged(item)
        with writing(spool):
            spool.unlink()
        return path

    def _save(self, item: Item) -> Path:
        with writing(self.folder):
            if not self.folder.is_dir():
                self.folder.mkdir(parents=True, exist_ok=True)
            try:
                return self._first_free(item, names_of(item))
            except OSError as error:
                if error.errno not in (errno.EILSEQ, errno.EINVAL):
                    raise
                return self._first_free(item, (quote(name)[-255:] for name in names_of(item)))  # it takes only ASCII

    def _first_free(self, item: Item, names: Iterator[str]) -> Path:
        return next(path for path in map(self._path, names) if _create(path, item) or _holds(path, item))

    def _path(self, name: str) -> Path:
        try:
            os.fsencode(name)
        except UnicodeEncodeError:  # the locale lacks those letters, but the disk takes their UTF-8 all the same
            name = os.fsdecode(name.encode())
        return self.folder / name

    @cached_property
    def _damaged_paths(self) -> dict[str, set[Path]]:
        """Those of earlier runs too, by the name that the whole one would have."""
        found: dict[str, set[Path]] = {}
        with suppress(OSError):
            for path in self.folder.glob(f"*{DAMAGED}*"):
                found.setdefault(_whole_name(path.name), set()).add(path)
        return found

    def _damaged_copies(self, item: Item) -> list[Path]:
        return list(self._damaged_paths.get(_whole_name(self._path(item.damaged().name).name), ()))

    def _remove(self, copy: Path) -> None:
        self._damaged_paths[_whole_name(copy.name)].discard(copy)
        with suppress(OSError):  # it does no harm if it stays
            copy.unlink()


class Pipe(Destination):
    """Contents go out as they arrive, with no names. A damaged one would pass for whole, so it is left out."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._on_terminal = codecs.getincrementaldecoder("utf-8")("backslashreplace") if file.isatty() else None

    def keep(self, item: Item) -> None:
        for piece in item.pieces():
            self._write(piece)

    def extend_stream(self, name: str, data: bytes) -> None:
        self._write(data)

    def end_stream(self, name: str, *, is_whole: bool) -> None:
        """All of it has gone out."""

    def _write(self, data: bytes) -> None:
        if self._on_terminal:  # which bytes from the air must not drive
            data = "\n".join(map(visible, self._on_terminal.decode(data).split("\n"))).encode()
        pour(self._file, data)


class Memory(Destination):
    def __init__(self) -> None:
        self.contents: dict[str, bytes] = {}  # the whole items, by the names that a folder would give them
        self._streams: dict[str, bytearray] = {}

    def keep(self, item: Item) -> None:
        content = item.read()
        next(name for name in names_of(item) if self.contents.setdefault(name, content) == content)

    def extend_stream(self, name: str, data: bytes) -> None:
        self._streams.setdefault(name, bytearray()).extend(data)

    def end_stream(self, name: str, *, is_whole: bool) -> None:
        item = Item.of(name, ".bin", bytes(self._streams.pop(name)))
        if is_whole:
            self.keep(item)


def names_of(item: Item) -> Iterator[str]:
    """The names that an item may have, in order of preference."""
    yield item.name
    for number in count(1):
        yield f"{item.stem}-{item.digest[:8]}{f'-{number}' * (number > 1)}{item.suffix}"


def _whole_name(damaged_name: str) -> str:
    return re.sub(_TAG + re.escape(DAMAGED) + r"(?=(\.[^.]*)?$)", "", damaged_name, count=1)


def _create(path: Path, item: Item) -> bool:
    try:
        file = path.open("xb")
    except FileExistsError:
        return False
    try:
        with file:
            file.writelines(item.pieces())
    except BaseException:
        path.unlink()
        raise
    return True


def _holds(path: Path, item: Item) -> bool:
    if not path.is_file() or path.is_symlink():
        return False
    with path.open("rb") as file:
        return all(file.read(len(piece)) == piece for piece in item.pieces()) and not file.read(1)


def _pieces_of(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, _PIECE_BYTES), b"")


def _small_content(path: Path) -> bytes:
    """Empty unless it is a plain file that one burst could have carried."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink() and path.stat().st_size <= _MAX_COMPARED_BYTES:
            return path.read_bytes()
    return b""
