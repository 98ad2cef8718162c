"""Bytes that are sent as they come, format version 1. docs/frame.md is the specification.

    magic | kind | stream | offset | data

Each chunk says where in its stream it belongs, so a receiver can leave out a repeat and name what it missed. A chunk
with no data ends the stream.
"""

import queue
import secrets
import struct
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, BinaryIO, Self

from sdr_link.support.pipes import chunks
from sdr_link.transfer.messages import MAGIC, Kind

_FIELDS = struct.Struct(">2sBIQ")
HEADER_BYTES = _FIELDS.size
_READY_BYTES = 1 << 21  # more than the longest turn of a two-way link holds


@dataclass(frozen=True)
class Chunk:
    stream: int  # chosen at random by the sender
    offset: int  # of the first byte
    data: bytes

    def pack(self) -> bytes:
        return _FIELDS.pack(MAGIC, Kind.CHUNK, self.stream, self.offset) + self.data

    @classmethod
    def unpack(cls, payload: bytes) -> Self | None:
        """Return the chunk in `payload`, or None if it is not one."""
        if len(payload) < HEADER_BYTES or not payload.startswith(MAGIC + bytes([Kind.CHUNK])):
            return None
        _, _, stream, offset = _FIELDS.unpack_from(payload)
        return cls(stream, offset, payload[HEADER_BYTES:])


def chunk_payloads(file: BinaryIO, room_bytes: int) -> Iterator[bytes | None]:
    """Yield payloads as `file` gives bytes, and None every so often while it gives none."""
    stream = secrets.randbits(32)
    offset = 0
    for data in chunks(file, room_bytes - HEADER_BYTES):
        yield Chunk(stream, offset, data).pack() if data else None
        offset += len(data)
    yield Chunk(stream, offset, b"").pack()


class ReadyChunks:
    """Inside its `with` block a thread reads `file`. Each iteration gives the payloads that are ready now."""

    def __init__(self, file: BinaryIO, room_bytes: int) -> None:
        self._payloads = chunk_payloads(file, room_bytes)
        self._ready: queue.Queue[bytes | Exception] = queue.Queue(_READY_BYTES // room_bytes)
        self._is_wanted = True

    def __enter__(self) -> Self:
        threading.Thread(target=self._read, name="chunk reader", daemon=True).start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._is_wanted = False
        with suppress(queue.Empty):
            self._ready.get_nowait()  # so that the thread is not left waiting for room

    def __iter__(self) -> Iterator[bytes]:
        while not self._ready.empty():
            if isinstance(payload := self._ready.get(), Exception):
                raise payload
            yield payload

    def _read(self) -> None:
        try:
            for payload in takewhile(lambda _: self._is_wanted, self._payloads):
                if payload:
                    self._ready.put(payload)
        except Exception as error:
            self._ready.put(error)


@dataclass
class Place:
    """How far a receiver has got in one stream."""

    offset: int = 0  # of the next byte
    missing_bytes: int = 0
    has_ended: bool = False

    def advance(self, chunk: Chunk) -> range | None:
        """Move past `chunk`, and return the bytes that were skipped to reach it. None if it is a repeat, or late."""
        if self.has_ended or chunk.offset < self.offset:
            return None
        gap = range(self.offset, chunk.offset)
        self.missing_bytes += gap.stop - gap.start
        self.offset = chunk.offset + len(chunk.data)
        self.has_ended = not chunk.data
        return gap
