"""The fragments of one transfer so far, in a file that a later run can add to.

Format version 1: the line "sdr-link fragments 1", then records of equal size. Each is a byte, 1 if the packet was
intact and 0 if not, followed by its payload. A cut last record is ignored.
"""

import copy
import hashlib
import io
import os
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO, Self

from sdr_link.support.errors import LinkError
from sdr_link.support.files import writing
from sdr_link.transfer.fragments import HEADER_BYTES, Fragment, Transfer
from sdr_link.transfer.items import Item
from sdr_link.transfer.messages import DESCRIPTION_BYTES, Kind, unpack_message

_FIRST_LINE = b"sdr-link fragments 1\n"
_NAME_SLACK_BYTES = 1024  # that compression may need before it gives the name


class Journal:
    """With no folder, it is held in memory."""

    def __init__(self, folder: Path | None, transfer: Transfer) -> None:
        identity = hashlib.sha256(Fragment(transfer, transfer.shard_bytes, b"").pack()).hexdigest()[:12]
        self.transfer = transfer
        self.label = f"transfer-{identity}"
        self.path = folder and folder / f"{self.label}.incomplete"
        self.needed = transfer.data_shards  # how many more useful fragments
        self.intact: dict[int, int] = {}  # from a shard's number to its place in the file
        self.damaged: dict[int, int] = {}
        self._held_in_block: Counter[int] = Counter()
        self._memory = io.BytesIO()
        self._found_bytes = self._read_records()

    @property
    def name(self) -> str:
        """The name that was sent, if it has come."""
        description = self.transfer.description
        name_end = DESCRIPTION_BYTES + description.name_bytes
        opening = next(self.opening(name_end + _NAME_SLACK_BYTES), b"")
        return description.read_name(opening) if len(opening) >= name_end else ""

    def add(self, fragment: Fragment, *, intact: bool) -> None:
        """Keep a fragment if it is news."""
        if fragment.number not in self.intact and (intact or fragment.number not in self.damaged):
            with self._opened() as file:
                place = file.seek(0, os.SEEK_END)
                file.write(bytes([intact]) + fragment.pack())
            self._index(fragment.number, place, intact=intact)

    def assemble(self) -> Item | None:
        """Once none is `needed`: the file or the picture, or None if it does not match its hash."""
        transfer = self.transfer
        description = self.transfer.description
        with self._opened() as file:
            sent = transfer.assemble(self.intact, lambda number: self._shard(file, self.intact[number]))
        if sent is None:
            return None
        if description.kind != Kind.FILE:
            return Item.carrying(message) if (message := unpack_message(sent)) else None
        name = description.read_name(next(transfer.expand(sent)))
        return Item.named(name, lambda: description.content_of(transfer.expand(sent)))

    def opening(self, most_bytes: int) -> Iterator[bytes]:
        """The message as far as its first gap, in pieces, from about `most_bytes` of what was sent."""
        count = min(-(-most_bytes // self.transfer.shard_bytes), self.transfer.data_shards)
        sent = b"".join(self.shards(takewhile(self.intact.__contains__, range(count)), b""))
        return self.transfer.expand(sent[: self.transfer.size_bytes])

    def shards(self, numbers: Iterable[int], filler: bytes) -> Iterator[bytes]:
        """Each of those, damaged if no better came, or else made of the byte `filler`."""
        with self._opened() as file:
            for number in numbers:
                place = self.intact.get(number) or self.damaged.get(number)
                yield self._shard(file, place) if place else filler * self.transfer.shard_bytes

    def as_found(self) -> Self | None:
        """The shards that an earlier run left, if it left any."""
        earlier = copy.copy(self)
        earlier.intact, earlier.damaged = (
            {number: place for number, place in places.items() if place < self._found_bytes}
            for places in (self.intact, self.damaged)
        )
        return earlier if earlier.intact or earlier.damaged else None

    def remove(self) -> None:
        if self.path:
            with writing(self.path):
                self.path.unlink(missing_ok=True)

    def set_aside_as_corrupt(self) -> None:
        """So that the next sending starts afresh."""
        if self.path:
            with writing(self.path):
                self.path.replace(self.path.with_suffix(f".corrupt-{secrets.token_hex(4)}"))

    def _read_records(self) -> int:
        """Index what the file holds already, and return its size."""
        place = len(_FIRST_LINE)
        record_bytes = 1 + HEADER_BYTES + self.transfer.shard_bytes
        with self._opened() as file:
            if (first_line := file.read(len(_FIRST_LINE))) not in (_FIRST_LINE, b""):
                raise LinkError(f"{self.path} is not a transfer that this version can continue. Move it away.")
            if not first_line:
                file.write(_FIRST_LINE)
            while len(record := file.read(record_bytes)) == record_bytes:
                if (fragment := Fragment.unpack(record[1:])) and fragment.transfer == self.transfer:
                    self._index(fragment.number, place, intact=record[0] == 1)
                place += record_bytes
            file.truncate(place)
        return place

    def _index(self, number: int, place: int, *, intact: bool) -> None:
        if intact and number not in self.intact:
            block = number % self.transfer.blocks
            self._held_in_block[block] += 1
            self.needed -= self._held_in_block[block] <= self.transfer.data_shards_in(block)
        (self.intact if intact else self.damaged)[number] = place

    def _shard(self, file: BinaryIO, place: int) -> bytes:
        file.seek(place + 1 + HEADER_BYTES)
        return file.read(self.transfer.shard_bytes).ljust(self.transfer.shard_bytes)

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        if self.path is None:
            yield self._memory
            return
        with writing(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if self.path.is_symlink():
                raise OSError("it is a link")
            with self.path.open("a+b") as file:
                file.seek(0)
                yield file
