"""A picture or a file in one payload, format version 1. docs/frame.md is the specification.

    picture:  description | name | palette, unless black and white | pixels, row by row | description again
    file:     description | name | content

A picture's description is sent twice, so that the pixels of a damaged packet can still be laid out.
"""

import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sdr_link.coding.crc import CRC16
from sdr_link.modem.frames.classic import PICTURE_COLUMNS, PICTURE_ROWS
from sdr_link.modem.frames.layout import unpack
from sdr_link.transfer.pictures import BLACK_AND_WHITE, Picture

MAX_NAME_BYTES = 255

_MAGIC = b"\xa7L"
_FIELDS = struct.Struct(">2sBBI")  # magic, kind, name bytes, and a file's size or a picture's width and height
_DESCRIPTION_BYTES = _FIELDS.size + CRC16.size_bytes


class _Kind(IntEnum):
    """The high four bits are the format's version."""

    FILE = 0x10
    PICTURE = 0x11
    PICTURE_WITH_PALETTE = 0x12


@dataclass(frozen=True)
class Message:
    name: str  # as it was sent: not yet fit for a path or a terminal
    content: bytes | Picture


def pack(message: Message, room_bytes: int) -> bytes:
    """Return the payload, which may exceed `room_bytes`. A picture's name is shortened if that makes it fit."""
    name = message.name.encode(errors="replace")[:MAX_NAME_BYTES]
    if isinstance(message.content, bytes):
        return _describe(_Kind.FILE, name, len(message.content)) + name + message.content
    picture = message.content
    palette = b"" if picture.palette == BLACK_AND_WHITE else picture.palette
    body = palette + np.packbits(picture.pixels).tobytes()
    name = name[: max(room_bytes - len(body) - 2 * _DESCRIPTION_BYTES, 0)]
    height, width = picture.pixels.shape
    description = _describe(_Kind.PICTURE_WITH_PALETTE if palette else _Kind.PICTURE, name, width << 16 | height)
    return description + name + body + description


def unpack_message(payload: bytes) -> Message | None:
    """Return what `payload` holds, or None if it is not in this format. Any bytes are safe to pass."""
    for description in (payload[:_DESCRIPTION_BYTES], payload[-_DESCRIPTION_BYTES:]):
        fields, intact = CRC16.split(description)
        if intact and len(fields) == _FIELDS.size and fields.startswith(_MAGIC):
            _, kind, name_bytes, size = _FIELDS.unpack(fields)
            name, body = payload[_DESCRIPTION_BYTES:][:name_bytes], payload[_DESCRIPTION_BYTES + name_bytes :]
            if (content := _content(kind, size, body)) is not None:
                return Message(name.decode(errors="ignore"), content)
    return None


def pack_classic(picture: Picture) -> bytes:
    """The classic payload is only pixels, column by column."""
    return np.packbits(picture.pixels.T).tobytes()


def unpack_classic(payload: bytes) -> Picture:
    return Picture(unpack(payload).reshape(PICTURE_COLUMNS, PICTURE_ROWS).T.astype(bool))


def _describe(kind: _Kind, name: bytes, size: int) -> bytes:
    return CRC16.append(_FIELDS.pack(_MAGIC, kind, len(name), size))


def _content(kind: int, size: int, body: bytes) -> bytes | Picture | None:
    if kind == _Kind.FILE:
        return body if len(body) == size else None
    if kind not in (_Kind.PICTURE, _Kind.PICTURE_WITH_PALETTE):
        return None
    palette_bytes = len(BLACK_AND_WHITE) * (kind == _Kind.PICTURE_WITH_PALETTE)
    width, height = divmod(size, 1 << 16)
    pixels = body[palette_bytes:-_DESCRIPTION_BYTES]
    if not pixels or len(pixels) != -(-width * height // 8):
        return None
    bits = unpack(pixels)[: width * height]
    return Picture(bits.reshape(height, width).astype(bool), body[:palette_bytes] or BLACK_AND_WHITE)
