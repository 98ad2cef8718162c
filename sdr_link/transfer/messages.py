"""A picture or a file as bytes, format version 1. docs/frame.md is the specification.

    picture:  description | name | palette, unless black and white | pixels, row by row | description again
    file:     description | name | content

A picture's description is sent twice, so that the pixels of a damaged packet can still be laid out.
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from sdr_link.coding.crc import CRC16
from sdr_link.modem.frames.classic import PICTURE_COLUMNS, PICTURE_ROWS
from sdr_link.modem.frames.layout import unpack
from sdr_link.support.text import as_utf8
from sdr_link.transfer.pictures import BLACK_AND_WHITE, MAX_PIXELS, Picture

MAGIC = b"\xa7L"
_FIELDS = struct.Struct(">2sBBI")
DESCRIPTION_BYTES = _FIELDS.size + CRC16.size_bytes
MAX_NAME_BYTES = 255
MAX_FILE_BYTES = 256_000_000
MAX_MESSAGE_BYTES = DESCRIPTION_BYTES + MAX_NAME_BYTES + MAX_FILE_BYTES
MAX_TEXT_BYTES = 1 << 20
TEXT_NAME = "text/message.txt"  # a file that is to be shown. No other has a slash in its name


class Kind(IntEnum):
    """The high four bits are the format's version."""

    FILE = 0x10
    PICTURE = 0x11
    PICTURE_WITH_PALETTE = 0x12
    FRAGMENT = 0x13
    CHUNK = 0x14
    SEALED = 0x15  # from here on, docs/protocol.md is the specification
    DATA = 0x16
    STATUS = 0x17
    WELCOME = 0x18
    RECEIPT = 0x19


@dataclass(frozen=True)
class Message:
    name: str  # as it was sent: not yet fit for a path or a terminal
    content: bytes | Picture


@dataclass(frozen=True)
class Description:
    kind: Kind
    name_bytes: int
    size: int  # a file's bytes, or a picture's width and height in 16 bits each

    @property
    def shape(self) -> tuple[int, int]:
        return self.size & 0xFFFF, self.size >> 16

    @property
    def content_start(self) -> int:
        return DESCRIPTION_BYTES + self.name_bytes + len(BLACK_AND_WHITE) * (self.kind == Kind.PICTURE_WITH_PALETTE)

    @property
    def message_bytes(self) -> int:
        if self.kind == Kind.FILE:
            return self.content_start + self.size
        return self.content_start + -(-self.shape[0] * self.shape[1] // 8) + DESCRIPTION_BYTES

    def pack(self) -> bytes:
        return CRC16.append(_FIELDS.pack(MAGIC, self.kind, self.name_bytes, self.size))

    @classmethod
    def unpack(cls, packed: bytes) -> Self | None:
        fields, intact = CRC16.split(packed)
        if not intact or len(fields) != _FIELDS.size:
            return None
        magic, kind, name_bytes, size = _FIELDS.unpack(fields)
        if magic != MAGIC or kind not in (Kind.FILE, Kind.PICTURE, Kind.PICTURE_WITH_PALETTE):
            return None
        description = cls(Kind(kind), name_bytes, size)
        rows, columns = description.shape
        return description if kind == Kind.FILE or 0 < rows * columns <= MAX_PIXELS else None

    def read_name(self, message: bytes) -> str:
        return message[DESCRIPTION_BYTES : DESCRIPTION_BYTES + self.name_bytes].decode(errors="ignore")

    def content_of(self, message: Iterable[bytes]) -> Iterator[bytes]:
        """A file's own bytes, from the pieces of its message."""
        place = 0
        for piece in message:
            if content := piece[max(self.content_start - place, 0) : max(self.message_bytes - place, 0)]:
                yield content
            place += len(piece)

    def read(self, message: bytes) -> Message:
        name = self.read_name(message)
        content = message[self.content_start :]
        if self.kind == Kind.FILE:
            return Message(name, content)
        pixels = unpack(content)[: self.shape[0] * self.shape[1]].reshape(self.shape).astype(bool)
        palette = message[DESCRIPTION_BYTES + self.name_bytes : self.content_start]
        return Message(name, Picture(pixels, palette or BLACK_AND_WHITE))


def pack(message: Message, room_bytes: int) -> bytes:
    """Return the bytes, which may exceed `room_bytes`. A picture's name is shortened if that makes it fit."""
    name = as_utf8(message.name)[:MAX_NAME_BYTES]
    if isinstance(message.content, bytes):
        return Description(Kind.FILE, len(name), len(message.content)).pack() + name + message.content
    picture = message.content
    palette = b"" if picture.palette == BLACK_AND_WHITE else picture.palette
    body = palette + np.packbits(picture.pixels).tobytes()
    if (spare_bytes := room_bytes - len(body) - 2 * DESCRIPTION_BYTES) >= 0:
        name = name[:spare_bytes]
    height, width = picture.pixels.shape
    description = Description(Kind.PICTURE_WITH_PALETTE if palette else Kind.PICTURE, len(name), width << 16 | height)
    return description.pack() + name + body + description.pack()


def unpack_message(payload: bytes) -> Message | None:
    """Return what `payload` holds, or None if it is not in this format. Any bytes are safe to pass."""
    for packed in (payload[:DESCRIPTION_BYTES], payload[-DESCRIPTION_BYTES:]):
        description = Description.unpack(packed)
        if description is not None and description.message_bytes == len(payload):
            return description.read(payload)
    return None


def pack_classic(picture: Picture) -> bytes:
    """The classic payload is only pixels, column by column."""
    return np.packbits(picture.pixels.T).tobytes()


def unpack_classic(payload: bytes) -> Picture:
    return Picture(unpack(payload).reshape(PICTURE_COLUMNS, PICTURE_ROWS).T.astype(bool))
