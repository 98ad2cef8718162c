"""What has arrived and what is arriving, for the live page.

It reads the payloads a second time, on another thread, so that the job's own inbox never waits for a picture.
"""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sdr_link.report.thumbnails import MAX_PICTURE_BYTES, thumbnail, thumbnail_of_file
from sdr_link.support.recent import Recent
from sdr_link.transfer.fragments import Fragment, Transfer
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
_SHARD_OVERHEAD_BYTES = 200  # of a shard in a journal
_MAX_REMEMBERED = 64  # finished transfers, whose late packets are not news
_MAX_PIXELS = 1 << 22  # of a two-level picture that is drawn straight from the air

Drawing = Callable[[], bytes | None]  # gives a PNG, or None if there is no picture


@dataclass(frozen=True)
class Listed:
    """A file, a text or a stream that has arrived whole."""

    number: int  # from 1
    name: str  # as it was sent, where that is known
    size_bytes: int | None
    path: Path | None
    text: str | None  # its start, if it is long


class _Carried(NamedTuple):
    """What a payload holds, or is a part of."""

    name: str = ""
    size_bytes: int | None = None
    draw: Drawing | None = None


@dataclass
class _Incoming:
    journal: Journal
    parts: int = 0  # intact ones, which the journal may have had no room for
    name: str = ""

    def add(self, fragment: Fragment, *, intact: bool) -> None:
        journal = self.journal
        self.parts += intact and fragment.number not in journal.intact
        held = len(journal.intact) + len(journal.damaged)
        if held * (len(fragment.shard) + _SHARD_OVERHEAD_BYTES) < _MAX_HELD_BYTES:
            journal.add(fragment, intact=intact)
        if not self.name and 0 in journal.intact:
            self.name = journal.name


class Gallery:
    def __init__(self) -> None:
        self.listed: deque[Listed] = deque(maxlen=MAX_LISTED)  # the newest first
        self._open: dict[Transfer, _Incoming] = {}  # the least recently heard first
        self._last_heard: Transfer | None = None
        self._finished = Recent(_MAX_REMEMBERED)
        self._undrawn: deque[tuple[str, Drawing]] = deque(maxlen=_MAX_UNDRAWN)  # the newest last

    def add(self, arrival: Arrival, payloads: Sequence[bytes], frame_kind: str) -> None:
        carried = _Carried()
        for payload in payloads:
            if frame_kind == "packet" and (fragment := Fragment.unpack(payload)):
                carried = self._collect(fragment, arrival)
            elif frame_kind != "foreign" and (message := message_in(payload, frame_kind)):
                size_bytes = len(message.content) if isinstance(message.content, bytes) else len(payload)
                carried = _Carried(message.name, size_bytes, partial(_picture_in, message))
        name, _, draw = carried
        if arrival.is_whole and (path := self._list(arrival, carried).path):
            name, draw = name or path.name, partial(thumbnail_of_file, path)
        if draw and arrival.text is None:
            if self._undrawn and self._undrawn[-1][0] == name:
                self._undrawn.pop()
            self._undrawn.append((name, draw))

    @property
    def arriving(self) -> tuple[str, int, int] | None:
        """Of the transfer that was heard last, unless it is whole: its name, and how many parts it has of how many."""
        if self._last_heard not in self._open:
            return None
        incoming, needed = self._open[self._last_heard], self._last_heard.data_shards
        return incoming.name, min(incoming.parts, needed), needed

    def new_picture(self) -> tuple[str, bytes] | None:
        """The name and a PNG of the picture that changed last, if one has since the last call. This is slow."""
        undrawn = list(reversed(self._undrawn))
        self._undrawn.clear()
        return next(((name, png) for name, draw in undrawn if (png := draw())), None)

    def _collect(self, fragment: Fragment, arrival: Arrival) -> _Carried:
        transfer = self._last_heard = fragment.transfer
        if transfer in self._finished and not arrival.is_whole:
            return _Carried()
        incoming = self._open.pop(transfer, None) or _Incoming(Journal(None, transfer))
        incoming.add(fragment, intact=bool(arrival.packet.crc_ok))
        if arrival.is_whole:
            self._finished.add(transfer)
        else:
            self._open[transfer] = incoming
        if len(self._open) > _MAX_OPEN:
            del self._open[next(iter(self._open))]
        size_bytes = transfer.description.message_bytes - transfer.description.content_start
        return _Carried(incoming.name, size_bytes, partial(_picture_so_far, incoming.journal))

    def _list(self, arrival: Arrival, carried: _Carried) -> Listed:
        path, size_bytes, text = next(iter(arrival.saved), None), carried.size_bytes, arrival.text
        with suppress(OSError):
            size_bytes = path.stat().st_size if path else size_bytes
        if text and len(text) > MAX_SHOWN_CHARACTERS:
            text = text[:MAX_SHOWN_CHARACTERS] + "…"
        number = self.listed[0].number + 1 if self.listed else 1
        self.listed.appendleft(Listed(number, carried.name, size_bytes, path, text))
        return self.listed[0]


def _picture_in(message: Message) -> bytes | None:
    return thumbnail(message.content.to_png() if isinstance(message.content, Picture) else message.content)


def _picture_so_far(journal: Journal) -> bytes | None:
    """A two-level picture has stripes for what is missing. An image file shows as far as its first gap."""
    transfer = journal.transfer
    description = transfer.description
    if description.kind != Kind.FILE and description.shape[0] * description.shape[1] > _MAX_PIXELS:
        return None
    if not journal.needed:
        item = journal.assemble()
    elif description.kind == Kind.FILE:
        item = Item.named("", lambda: description.content_of(journal.opening(transfer.size_bytes)))
    else:
        item = salvage(journal)
    return thumbnail(item.opening(MAX_PICTURE_BYTES), partial=True) if item else None
