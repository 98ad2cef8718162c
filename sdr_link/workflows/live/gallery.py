"""What has arrived and what is arriving, for the live page.

It reads the payloads a second time, on another thread, so that the job's own inbox never waits for a picture.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sdr_link.report.thumbnails import MAX_PICTURE_BYTES, thumbnail, thumbnail_of_file
from sdr_link.support.recent import Recent
from sdr_link.support.text import visible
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
_MAX_HELD_BYTES = 8_000_000  # of each; a larger picture stops filling in until it is whole
_SHARD_OVERHEAD_BYTES = 200  # of a shard in a journal
_MAX_REMEMBERED = 64  # finished transfers, whose late packets are not news
_MAX_PIXELS = 1 << 22  # of a two-level picture that is drawn straight from the air


@dataclass
class _Incoming:
    journal: Journal
    bursts: int = 0  # intact ones, which the journal may have had no room for
    name: str = ""

    def add(self, fragment: Fragment, *, intact: bool) -> None:
        journal = self.journal
        self.bursts += intact and fragment.number not in journal.intact
        held = len(journal.intact) + len(journal.damaged)
        if held * (len(fragment.shard) + _SHARD_OVERHEAD_BYTES) < _MAX_HELD_BYTES:
            journal.add(fragment, intact=intact)
        self.name = self.name or journal.name


@dataclass(frozen=True)
class _Listed:
    number: int
    name: str  # as it was sent, where that is known
    size_bytes: int | None
    path: Path | None
    text: str | None


class Gallery:
    def __init__(self) -> None:
        self._open: dict[Transfer, _Incoming] = {}  # the least recently heard first
        self._finished = Recent(_MAX_REMEMBERED)
        self._listed: deque[_Listed] = deque(maxlen=MAX_LISTED)  # the newest first
        self._undrawn: deque[tuple[str, Callable[[], bytes | None]]] = deque(maxlen=_MAX_OPEN)  # the newest last
        self._whole = 0

    def add(self, arrival: Arrival, frame_kind: str) -> None:
        packet = arrival.packet
        name, size_bytes, draw = "", None, None
        if frame_kind == "packet" and (fragment := Fragment.unpack(packet.payload)):
            if (transfer := fragment.transfer) in self._finished and not arrival.is_whole:
                return
            incoming = self._collect(fragment, intact=bool(packet.crc_ok))
            name, draw = incoming.name, partial(_picture_so_far, incoming.journal)
            size_bytes = transfer.description.message_bytes - transfer.description.content_start
            if arrival.is_whole or not incoming.journal.needed:
                del self._open[transfer]
                self._finished.add(transfer)
        elif frame_kind != "foreign" and (message := message_in(packet.payload, frame_kind)):
            name, draw = message.name, partial(_picture_in, message)
            size_bytes = len(message.content) if isinstance(message.content, bytes) else len(packet.payload)
        if arrival.is_whole:
            path = self._list(arrival, name, size_bytes)
            draw = partial(thumbnail_of_file, path) if path else draw
            name = name or (path.name if path else "")
        if draw and arrival.text is None:
            if self._undrawn and self._undrawn[-1][0] == name:
                self._undrawn.pop()
            self._undrawn.append((name, draw))

    def new_picture(self) -> tuple[str, bytes] | None:
        """The name and a PNG of the picture that changed last, if any has since the last call. This is the slow part."""
        undrawn = list(reversed(self._undrawn))
        self._undrawn.clear()
        return next(((name, png) for name, draw in undrawn if (png := draw())), None)

    @property
    def downloads(self) -> dict[int, Path]:
        return {each.number: each.path for each in self._listed if each.path}

    @property
    def arriving(self) -> dict[str, Any] | None:
        """The unfinished transfer that was heard last."""
        for transfer, incoming in reversed(self._open.items()):
            bursts = min(incoming.bursts, transfer.data_shards)
            return {"name": visible(incoming.name), "bursts": bursts, "of": transfer.data_shards}
        return None

    @property
    def received(self) -> list[dict[str, Any]]:
        return [
            {
                "number": each.number,
                "name": visible(each.name),
                "saved_as": each.path and visible(each.path.name),
                "size_bytes": each.size_bytes,
                "text": each.text,
            }
            for each in self._listed
        ]

    def _collect(self, fragment: Fragment, *, intact: bool) -> _Incoming:
        transfer = fragment.transfer
        incoming = self._open[transfer] = self._open.pop(transfer, None) or _Incoming(Journal(None, transfer))
        if len(self._open) > _MAX_OPEN:
            del self._open[next(iter(self._open))]
        incoming.add(fragment, intact=intact)
        return incoming

    def _list(self, arrival: Arrival, name: str, size_bytes: int | None) -> Path | None:
        path = arrival.saved[0] if arrival.saved else None
        with suppress(OSError):
            size_bytes = path.stat().st_size if path else size_bytes
        if (text := arrival.text) is not None:
            cut = "…" * (len(text) > MAX_SHOWN_CHARACTERS)
            text = "\n".join(map(visible, text[:MAX_SHOWN_CHARACTERS].splitlines())) + cut
        self._whole += 1
        self._listed.appendleft(_Listed(self._whole, name, size_bytes, path, text))
        return path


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
    return item and thumbnail(item.opening(MAX_PICTURE_BYTES), partial=True)
