"""What has arrived and what is arriving, for the live page.

It reads the payloads a second time, on another thread, so that the job's own inbox never waits for a picture.
"""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sdr_link.report.thumbnails import MAX_PICTURE_BYTES, thumbnail, thumbnail_of_file
from sdr_link.support.recent import Recent
from sdr_link.transfer.fragments import HEADER_BYTES, Fragment, Transfer
from sdr_link.transfer.inbox import Arrival, message_in
from sdr_link.transfer.items import Item
from sdr_link.transfer.journal import Journal
from sdr_link.transfer.messages import Kind, Message
from sdr_link.transfer.pictures import Picture
from sdr_link.transfer.salvage import salvage

MAX_LISTED = 30
MAX_SHOWN_CHARACTERS = 2000  # of a text

_MAX_OPEN = 4  # transfers
_MAX_UNDRAWN = 4  # things that may be pictures
_MAX_HELD_BYTES = 8_000_000  # of each; a larger picture stops filling in until it is whole
_OVERHEAD_BYTES = 400  # of holding a payload
_SHARED_BYTES = HEADER_BYTES - 6  # all of a fragment's header but its number and CRC
_MAX_REMEMBERED = 64  # finished transfers, whose late packets are not news
_MAX_PIXELS = 1 << 22  # of a two-level picture that is drawn straight from the air


@dataclass(frozen=True)
class Listed:
    """A file, a text or a stream that has arrived whole."""

    number: int  # from 1
    name: str  # as it was sent, where that is known
    size_bytes: int | None
    path: Path | None
    text: str | None  # its start, if it is long


class _Single:
    """A payload that holds a whole message."""

    def __init__(self, message: Message, payload: bytes) -> None:
        self._content = content = message.content
        self.name = message.name
        self.size_bytes = len(content) if isinstance(content, bytes) else len(payload)

    def draw(self) -> bytes | None:
        return thumbnail(self._content.to_png() if isinstance(self._content, Picture) else self._content)


class _Incoming:
    """A transfer. Most of its payloads are only counted and kept, and are not unpacked unless it is drawn."""

    def __init__(self, transfer: Transfer) -> None:
        self.name = ""
        self.size_bytes = transfer.description.message_bytes - transfer.description.content_start
        self.needed_parts = transfer.data_shards
        self.parts = 0  # intact ones
        self._journal = Journal(None, transfer)
        self._held: dict[tuple[bytes, bool], bytes] = {}  # by header, and whether it is intact; empty once unpacked

    def add(self, payload: bytes, *, intact: bool) -> None:
        if (key := (payload[:HEADER_BYTES], intact)) in self._held:
            return
        self.parts += intact
        if len(self._held) * (len(payload) + _OVERHEAD_BYTES) < _MAX_HELD_BYTES:
            self._held[key] = payload
        if intact and self.parts == 1:
            self._unpack()

    def draw(self) -> bytes | None:
        """A two-level picture has stripes for what is missing. An image file shows as far as its first gap."""
        self._unpack()
        journal = self._journal
        description = journal.transfer.description
        if description.kind != Kind.FILE and math.prod(description.shape) > _MAX_PIXELS:
            return None
        if not journal.needed:
            item = journal.assemble()
        elif description.kind == Kind.FILE:
            item = Item.named("", lambda: description.content_of(journal.opening(journal.transfer.size_bytes)))
        else:
            item = salvage(journal)
        return thumbnail(item.opening(MAX_PICTURE_BYTES), partial=True) if item else None

    def _unpack(self) -> None:
        for (_, intact), payload in self._held.items():
            if (fragment := Fragment.unpack(payload)) and fragment.transfer == self._journal.transfer:
                self._journal.add(fragment, intact=intact)
        self._held = dict.fromkeys(self._held, b"")
        self.name = self._journal.name


class Gallery:
    def __init__(self) -> None:
        self.listed: deque[Listed] = deque(maxlen=MAX_LISTED)  # the newest first
        self.arriving: _Incoming | None = None  # the transfer that was heard last, unless it is whole
        self._open: dict[bytes, _Incoming] = {}  # by what its headers share; the least recently heard first
        self._finished = Recent(_MAX_REMEMBERED)
        self._undrawn: deque[_Single | _Incoming | Path] = deque(maxlen=_MAX_UNDRAWN)  # the newest last

    def add(self, arrival: Arrival, payloads: Sequence[bytes], frame_kind: str) -> None:
        carried: _Single | _Incoming | None = None
        for payload in payloads if frame_kind != "foreign" else ():
            if frame_kind == "packet" and (incoming := self._collect(payload, arrival)):
                carried = incoming
            elif message := message_in(payload, frame_kind):
                carried = _Single(message, payload)
        path = self._list(arrival, carried).path if arrival.is_whole else None
        if (drawable := path or carried) and arrival.text is None and drawable not in self._undrawn:
            self._undrawn.append(drawable)

    def new_picture(self) -> tuple[str, bytes] | None:
        """The name and a PNG of the picture that changed last, if one has since the last call. This is slow."""
        undrawn = list(reversed(self._undrawn))
        self._undrawn.clear()
        for each in undrawn:
            if png := thumbnail_of_file(each) if isinstance(each, Path) else each.draw():
                return each.name, png
        return None

    def _collect(self, payload: bytes, arrival: Arrival) -> _Incoming | None:
        """Return the transfer that it is a part of, unless there is none or it is a late part."""
        if (key := payload[:_SHARED_BYTES]) in self._finished and not arrival.is_whole:
            return None
        if (incoming := self._open.pop(key, None)) is None:
            if (fragment := Fragment.unpack(payload)) is None:
                return None
            incoming = _Incoming(fragment.transfer)
        incoming.add(payload, intact=bool(arrival.packet.crc_ok))
        if arrival.is_whole:
            self._finished.add(key)
        else:
            self._open[key] = incoming
        if len(self._open) > _MAX_OPEN:
            del self._open[next(iter(self._open))]
        self.arriving = self._open.get(key)
        return incoming

    def _list(self, arrival: Arrival, carried: _Single | _Incoming | None) -> Listed:
        name, size_bytes = (carried.name, carried.size_bytes) if carried else ("", None)
        path, text = next(iter(arrival.saved), None), arrival.text
        with suppress(OSError):
            size_bytes = path.stat().st_size if path else size_bytes
        if text and len(text) > MAX_SHOWN_CHARACTERS:
            text = text[:MAX_SHOWN_CHARACTERS] + "…"
        number = self.listed[0].number + 1 if self.listed else 1
        self.listed.appendleft(Listed(number, name, size_bytes, path, text))
        return self.listed[0]
