"""A message over many bursts, with an erasure code across them. docs/frame.md is the specification.

The message, compressed if that helps, is cut into data shards. They are numbered in order, and repair shards go on
from there. Shard n belongs to code block n mod B, so that an outage costs every block about the same.
"""

import hashlib
import math
import struct
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import Self

import numpy as np

from sdr_link.coding.crc import CRC16
from sdr_link.coding.erasure import MAX_SHARDS, recover, repair_shards
from sdr_link.transfer.messages import DESCRIPTION_BYTES, MAGIC, MAX_MESSAGE_BYTES, Description, Kind

_FIELDS = struct.Struct(f">2sB?I16s{DESCRIPTION_BYTES}sI")
HEADER_BYTES = _FIELDS.size + CRC16.size_bytes
MIN_ROOM_BYTES = HEADER_BYTES + 16

_BLOCK_SHARDS = 512  # at most; the work for each byte grows with this
_PIECE_BYTES = 1 << 20
_WORD = np.dtype(">u2")
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread most evenly round a circle


@dataclass(frozen=True)
class Transfer:
    """What all the fragments of one message say alike."""

    compressed: bool
    size_bytes: int  # as sent
    digest: bytes  # the first half of the message's SHA-256
    description: Description
    shard_bytes: int

    @property
    def data_shards(self) -> int:
        return -(-self.size_bytes // self.shard_bytes)

    @property
    def blocks(self) -> int:
        return -(-self.data_shards // _BLOCK_SHARDS)

    def data_shards_in(self, block: int) -> int:
        return len(range(block, self.data_shards, self.blocks))

    def assemble(self, numbers: Collection[int], read_shard: Callable[[int], bytes]) -> bytes | None:
        """Rebuild what was sent from enough shards of every block. Return None if it does not match its hash."""
        data = np.empty((self.data_shards, self.shard_bytes // 2), _WORD)
        for block, own in groupby(sorted(numbers, key=lambda n: n % self.blocks), key=lambda n: n % self.blocks):
            shards = {n // self.blocks: np.frombuffer(read_shard(n), _WORD) for n in own}
            data[block :: self.blocks] = recover(shards, self.data_shards_in(block))
        sent = data.view(np.uint8).ravel()[: self.size_bytes].tobytes()
        is_whole = sum(map(len, self.expand(sent))) == self.description.message_bytes
        return sent if is_whole and _digest(self.expand(sent)) == self.digest else None

    def expand(self, sent: bytes) -> Iterator[bytes]:
        """Undo compression on all or the start of what was sent, up to the size that the description declares.

        It comes in pieces, since a few bytes can stand for a thousand times as many.
        """
        parts = (sent[start : start + _PIECE_BYTES] for start in range(0, len(sent), _PIECE_BYTES))
        if not self.compressed:
            yield from parts
            return
        expander = zlib.decompressobj()
        left = self.description.message_bytes
        with suppress(zlib.error):
            for part in parts:
                while left and not expander.eof and (piece := expander.decompress(part, min(left, _PIECE_BYTES))):
                    yield piece
                    left -= len(piece)
                    part = expander.unconsumed_tail


@dataclass(frozen=True)
class Fragment:
    transfer: Transfer
    number: int
    shard: bytes

    def pack(self) -> bytes:
        transfer = self.transfer
        alike = transfer.compressed, transfer.size_bytes, transfer.digest, transfer.description.pack()
        return CRC16.append(_FIELDS.pack(MAGIC, Kind.FRAGMENT, *alike, self.number)) + self.shard

    @classmethod
    def unpack(cls, payload: bytes) -> Self | None:
        """Return the fragment in `payload`, or None if it is not one or claims the impossible."""
        fields, intact = CRC16.split(payload[:HEADER_BYTES])
        shard = payload[HEADER_BYTES:]
        if not intact or not shard or len(shard) % 2 or not fields.startswith(MAGIC + bytes([Kind.FRAGMENT])):
            return None
        _, _, compressed, size_bytes, digest, described, number = _FIELDS.unpack(fields)
        description = Description.unpack(described)
        if description is None or description.message_bytes > MAX_MESSAGE_BYTES:
            return None
        transfer = Transfer(compressed, size_bytes, digest, description, len(shard))
        if compressed:
            sizes_agree = description.kind == Kind.FILE and size_bytes < description.message_bytes
        else:
            sizes_agree = size_bytes == description.message_bytes
        return cls(transfer, number, shard) if sizes_agree and number < MAX_SHARDS * transfer.blocks else None


class Fragments:
    """The payloads that carry `message`: none over `room_bytes`, and `repair` times as many again to spare."""

    def __init__(self, message: bytes, room_bytes: int, repair: float) -> None:
        description = Description.unpack(message[:DESCRIPTION_BYTES])
        assert description is not None
        # Pixels are not compressed, so that whichever of them arrive can be shown.
        squeezed = zlib.compress(message) if description.kind == Kind.FILE else message
        self._sent = squeezed if len(squeezed) < 0.97 * len(message) else message
        size_bytes = len(self._sent)
        words = -(-size_bytes // 2)
        data_shards = -(-words // ((room_bytes - HEADER_BYTES) // 2))
        shard_bytes = 2 * -(-words // data_shards)  # evened out, so that the last is not mostly padding
        self.transfer = Transfer(self._sent is not message, size_bytes, _digest([message]), description, shard_bytes)
        self._count = with_repair(self.transfer.data_shards, repair)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[bytes]:
        transfer = self.transfer
        blocks = self.transfer.blocks
        shards = np.zeros((self._count, transfer.shard_bytes // 2), _WORD)
        shards.view(np.uint8).ravel()[: transfer.size_bytes] = np.frombuffer(self._sent, np.uint8)
        for block in range(blocks):
            own = shards[block::blocks]
            data_count = transfer.data_shards_in(block)
            own[data_count:] = repair_shards(own[:data_count], len(own) - data_count)
        # Each round of one shard from every block starts at another, or a periodic interferer could always hit one.
        for turn, first in enumerate(range(0, self._count, blocks)):
            numbers = np.arange(first, min(first + blocks, self._count))
            for number in np.roll(numbers, int(turn * _GOLDEN * blocks)).tolist():
                yield Fragment(transfer, number, shards[number].tobytes()).pack()


def with_repair(count: int, repair: float) -> int:
    return count + math.ceil(count * repair - 1e-9)


def sha256_of(pieces: Iterable[bytes]) -> bytes:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.digest()


def _digest(message: Iterable[bytes]) -> bytes:
    return sha256_of(message)[:16]
