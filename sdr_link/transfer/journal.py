"""The fragments of one transfer so far, in a file that a later run can add to.

Format version 1: the line "sdr-link fragments 1", then records of equal size. Each is a byte, 1 if the packet was
intact and 0 if not, followed by its payload. A cut last record is ignored.
"""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

from sdr_link.support.errors import LinkError
from sdr_link.support.files import writing
from sdr_link.transfer.fragments import HEADER_BYTES, Fragment, Transfer
from sdr_link.transfer.messages import DESCRIPTION_BYTES, Kind
from sdr_link.transfer.pictures import Picture, as_png, open_image

_FIRST_LINE = b"sdr-link fragments 1\n"
_GREY = b"\xaa"  # stands in for pixels that never came


class Journal:
    def __init__(self, folder: Path, transfer: Transfer) -> None:
        self.transfer, self._record_bytes = transfer, 1 + HEADER_BYTES + transfer.shard_bytes
        identity = hashlib.sha256(Fragment(transfer, transfer.shard_bytes, b"").pack()).hexdigest()[:12]
        self.path = folder / f"transfer-{identity}.incomplete"
        self.needed = transfer.data_shards  # how many more useful fragments
        self._intact: dict[int, int] = {}  # from a shard's number to its place in the file
        self._damaged: dict[int, int] = {}
        self._held_in_block: Counter[int] = Counter()
        place = len(_FIRST_LINE)
        with self._opened() as file:
            if (first_line := file.read(len(_FIRST_LINE))) not in (_FIRST_LINE, b""):
                raise LinkError(f"{self.path} is not a transfer that this version can continue. Move it away.")
            if not first_line:
                file.write(_FIRST_LINE)
            while len(record := file.read(self._record_bytes)) == self._record_bytes:
                if (fragment := Fragment.unpack(record[1:])) and fragment.transfer == transfer:
                    self._index(fragment.number, place, intact=record[0] == 1)
                place += self._record_bytes
            file.truncate(place)

    @property
    def name(self) -> str:
        """The name that was sent, if it has come."""
        description = self.transfer.description
        opening = self._opening(DESCRIPTION_BYTES + description.name_bytes + 1024)
        return description.read_name(opening) if len(opening) >= DESCRIPTION_BYTES + description.name_bytes else ""

    def add(self, fragment: Fragment, *, intact: bool) -> None:
        """Keep a fragment if it is news."""
        if fragment.number not in self._intact and (intact or fragment.number not in self._damaged):
            with self._opened() as file:
                place = file.seek(0, os.SEEK_END)
                file.write(bytes([intact]) + fragment.pack())
            self._index(fragment.number, place, intact=intact)

    def assemble(self) -> bytes | None:
        """Once none is `needed`: the message, or None if it does not match its hash."""
        with self._opened() as file:
            return self.transfer.assemble(self._intact, lambda number: self._shard(file, self._intact[number]))

    def partial_png(self) -> bytes | None:
        """What can be seen so far, if this is a picture: all the pixels that came, or the start of an image file."""
        transfer, description = self.transfer, self.transfer.description
        if description.kind == Kind.FILE:
            image = open_image(self._opening(transfer.size_bytes)[description.content_start :], partial=True)
            return None if image is None else as_png(image)
        places, blank = self._damaged | self._intact, _GREY * transfer.shard_bytes
        with self._opened() as file:
            shards = [self._shard(file, places[n]) if n in places else blank for n in range(transfer.data_shards)]
        picture = description.read(b"".join(shards)).content
        assert isinstance(picture, Picture)
        return (picture if 0 in places else Picture(picture.pixels)).to_png()  # the palette is in the first shard

    def _index(self, number: int, place: int, *, intact: bool) -> None:
        if intact and number not in self._intact:
            block = number % self.transfer.blocks
            self._held_in_block[block] += 1
            self.needed -= self._held_in_block[block] <= self.transfer.data_shards_in(block)
        (self._intact if intact else self._damaged)[number] = place

    def _opening(self, most_bytes: int) -> bytes:
        """The message as far as its first gap, from about `most_bytes` of what was sent."""
        count = min(-(-most_bytes // self.transfer.shard_bytes), self.transfer.data_shards)
        with self._opened() as file:
            shards = [self._shard(file, self._intact[n]) for n in takewhile(self._intact.__contains__, range(count))]
        return self.transfer.expand(b"".join(shards))

    def _shard(self, file: BinaryIO, place: int) -> bytes:
        file.seek(place + 1 + HEADER_BYTES)
        return file.read(self.transfer.shard_bytes).ljust(self.transfer.shard_bytes)

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        with writing(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if self.path.is_symlink():
                raise OSError("it is a link")
            with self.path.open("a+b") as file:
                file.seek(0)
                yield file
