"""From packets back to the pictures, files, text and streams that they carry."""

import io
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from sdr_link.modem.frames.foreign import ForeignFrame
from sdr_link.modem.frames.layout import unpack
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.packet import Packet, Reception
from sdr_link.support.notes import log
from sdr_link.support.recent import Recent
from sdr_link.transfer.destinations import Destination, Pipe
from sdr_link.transfer.fragments import Fragment, Transfer
from sdr_link.transfer.items import Item, safe_name
from sdr_link.transfer.journal import Journal
from sdr_link.transfer.messages import MAX_TEXT_BYTES, TEXT_NAME, Message, unpack_classic, unpack_message
from sdr_link.transfer.salvage import missing_part, salvage
from sdr_link.transfer.streams import Chunk, Place

_MAX_OPEN = 64  # transfers, and as many streams
_MAX_REMEMBERED = 4096  # finished ones, whose late packets are not news
_PROGRESS_STEPS = 4


@dataclass(frozen=True)
class Arrival:
    """A packet, and what came of it."""

    packet: Packet
    """Intact or damaged."""
    saved: tuple[Path, ...] = ()
    """Where what it carried or completed is, damaged or not."""
    is_whole: bool = False
    """Whether it completed a file, a text or a stream that is new to this run."""
    text: str | None = None
    """The text that it completed, as it was sent: spell out control characters before showing it."""


class Inbox:
    """Call `close` when nothing more is coming, to learn what is still incomplete."""

    def __init__(self, destination: Destination) -> None:
        self.destination = destination
        self.ended_streams = 0
        self._journals: dict[Transfer, Journal] = {}  # the least recently used first
        self._streams: dict[int, Place] = {}  # likewise
        self._finished = Recent(_MAX_REMEMBERED)
        self._shortfalls: dict[object, str] = {}

    def deliver(self, reception: Reception, profile: Profile) -> Arrival:
        """Keep what a packet carries or completes."""
        packet = reception.packet
        frame = profile.framing
        if isinstance(frame, ForeignFrame):
            return self._keep_frame(reception, frame)
        if profile.frame.kind == "packet":
            if fragment := Fragment.unpack(packet.payload):
                return self._collect(packet, fragment)
            if chunk := Chunk.unpack(packet.payload):
                return self._extend_stream(packet, chunk) if packet.crc_ok else Arrival(packet)

        name, item = _unpacked(packet.payload, profile.frame.kind) or (None, None)
        item = item or Item.of(f"packet-{packet.start_sample}", ".bin", packet.payload)
        if packet.crc_ok is False:
            return Arrival(packet, _paths(self.destination.keep_damaged(item)))
        if name is None:
            return Arrival(packet, _paths(self.destination.keep(item)))
        return self._keep_whole(packet, item, is_text=name == TEXT_NAME)

    def close(self) -> list[str]:
        """Keep what there is of each incomplete transfer or stream, and say what it lacks."""
        for transfer in list(self._journals):
            self._set_aside(transfer)
        for stream in list(self._streams):
            self._end_stream(stream)
        shortfalls = list(self._shortfalls.values())
        self._shortfalls = {}
        return shortfalls

    def _keep_whole(self, packet: Packet, item: Item, *, is_text: bool) -> Arrival:
        """A file that is sent again is still one file. A text is shown each time."""
        is_new = self._finished.add((item.name, item.digest)) or is_text
        path = self.destination.keep(item) if is_new or self.destination.folder else None
        return Arrival(packet, _paths(path), is_new, item.read().decode(errors="replace") if is_text else None)

    def _keep_frame(self, reception: Reception, frame: ForeignFrame) -> Arrival:
        packet = reception.packet
        stem = f"frame-{packet.start_sample}" + {None: "", "cut": ".cut", "wrong": ".suspect"}[packet.suspect]
        items = [Item.of(stem, ".bits.txt", (unpack(packet.payload)[: frame.bit_count] + ord("0")).tobytes() + b"\n")]
        if isinstance(self.destination, Pipe):
            items = [] if packet.suspect else items  # with no name, it would pass for whole
        else:
            items.insert(0, Item.of(stem, ".symbols.csv", _csv(reception.described_symbols * frame.scale)))
        return Arrival(packet, _paths(*map(self.destination.keep, items)), is_whole=not packet.suspect)

    # Transfers

    def _collect(self, packet: Packet, fragment: Fragment) -> Arrival:
        transfer = fragment.transfer
        if transfer in self._finished:
            return Arrival(packet)
        journal = self._journals.pop(transfer) if transfer in self._journals else self._open_journal(transfer)
        self._journals[transfer] = journal
        steps_before = _PROGRESS_STEPS * journal.needed // transfer.data_shards
        journal.add(fragment, intact=bool(packet.crc_ok))
        if journal.needed:
            if _PROGRESS_STEPS * journal.needed // transfer.data_shards < steps_before < _PROGRESS_STEPS:
                log.info("Receiving %s: %s.", _title(journal), _progress(journal))
            return Arrival(packet)

        del self._journals[transfer]
        if (item := journal.assemble()) is None:
            self._fall_short(transfer, f"{_title(journal)} arrived whole but fails its hash. Send it again.")
            journal.set_aside_as_corrupt()
            return Arrival(packet)
        is_text = journal.name == TEXT_NAME and transfer.description.size <= MAX_TEXT_BYTES
        arrival = self._keep_whole(packet, item, is_text=is_text)
        self._discard_earlier_salvage(journal)
        self._finished.add(transfer)
        journal.remove()
        return arrival

    def _open_journal(self, transfer: Transfer) -> Journal:
        if len(self._journals) >= _MAX_OPEN:
            self._set_aside(next(iter(self._journals)))
        self._shortfalls.pop(transfer, None)
        return Journal(self.destination.folder, transfer)

    def _set_aside(self, transfer: Transfer) -> None:
        journal = self._journals.pop(transfer)
        shortfall = (
            f"{_title(journal)} is incomplete: {_progress(journal)}, so it needs {journal.needed:,} more. "
            f"It lacks {missing_part(journal)}."
        )
        if journal.path:
            shortfall += f" It is kept in {journal.path}; receive or decode more into the same folder to complete it."
            self._discard_earlier_salvage(journal)
            if (item := salvage(journal)) and (path := self.destination.keep_damaged(item)):
                shortfall += f" What has come so far is {path}."
        self._fall_short(transfer, shortfall)

    def _discard_earlier_salvage(self, journal: Journal) -> None:
        if (earlier := journal.as_found()) and (item := salvage(earlier)):
            self.destination.discard_damaged(item)

    # Streams

    def _extend_stream(self, packet: Packet, chunk: Chunk) -> Arrival:
        if chunk.stream in self._finished:
            return Arrival(packet)
        if chunk.stream not in self._streams and len(self._streams) >= _MAX_OPEN:
            self._end_stream(next(iter(self._streams)))
        place = self._streams[chunk.stream] = self._streams.pop(chunk.stream, Place())
        if (gap := place.advance(chunk)) is None:
            return Arrival(packet)
        if gap.stop > gap.start:
            log.warning(
                "There is a gap in the stream: bytes %s to %s are missing.", f"{gap.start:,}", f"{gap.stop - 1:,}"
            )
        self.destination.extend_stream(_stream_name(chunk.stream), chunk.data)
        if not place.has_ended:
            return Arrival(packet)
        self.ended_streams += 1
        return Arrival(packet, _paths(self._end_stream(chunk.stream)), is_whole=not place.missing_bytes)

    def _end_stream(self, stream: int) -> Path | None:
        place = self._streams.pop(stream)
        faults = [f"{place.missing_bytes:,} of its first {place.offset:,} bytes are missing"] * bool(
            place.missing_bytes
        )
        faults += ["its end did not arrive"] * (not place.has_ended)
        path = self.destination.end_stream(_stream_name(stream), is_whole=not faults)
        self._finished.add(stream)
        if faults:
            kept = f" The rest is in {path}." if path else ""
            self._fall_short(stream, f"The stream is incomplete: {', and '.join(faults)}.{kept}")
        return path

    def _fall_short(self, key: object, shortfall: str) -> None:
        if len(self._shortfalls) < _MAX_REMEMBERED:
            self._shortfalls[key] = shortfall


def message_in(payload: bytes, frame_kind: str) -> Message | None:
    return Message("classic", unpack_classic(payload)) if frame_kind == "classic" else unpack_message(payload)


def stream_offset(reception: Reception) -> int:
    """Where a packet belongs in its stream, or 0 if it is of none."""
    return chunk.offset if (chunk := Chunk.unpack(reception.packet.payload)) else 0


@lru_cache(maxsize=8)  # a picture is often sent again and again, and is slow to encode
def _unpacked(payload: bytes, frame_kind: str) -> tuple[str, Item] | None:
    """The name as it was sent, and the item."""
    message = message_in(payload, frame_kind)
    return (message.name, Item.carrying(message)) if message else None


def _paths(*paths: Path | None) -> tuple[Path, ...]:
    return tuple(filter(None, paths))


def _stream_name(stream: int) -> str:
    return f"stream-{stream:08x}"


def _title(journal: Journal) -> str:
    return safe_name(name) if (name := journal.name) else journal.label


def _progress(journal: Journal) -> str:
    return f"{journal.transfer.data_shards - journal.needed:,} of {journal.transfer.data_shards:,} bursts"


def _csv(symbols: np.ndarray) -> bytes:
    text = io.BytesIO()
    np.savetxt(text, np.column_stack([symbols.real, symbols.imag]), "%.6g", ",", header="re,im", comments="")
    return text.getvalue()
