"""A file or a pipe over a session, and the receipt for it. docs/protocol.md is the specification.

The messages are the fragments or chunks of one-way sending, so the receiver's inbox checks, saves and resumes as ever.

    receipt:  magic | kind | state | digest | bitmap of the fragments held
"""

import hashlib
import struct
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from sdr_link.modem.rx.packet import Packet
from sdr_link.transfer.fragments import Fragment, Fragments
from sdr_link.transfer.inbox import Arrival, Inbox
from sdr_link.transfer.messages import MAGIC, Kind
from sdr_link.transfer.streams import Chunk

FRAGMENT_BYTES = 1 << 14  # whatever the mode, so that any sending can complete any other
CHUNK_BYTES = 1 << 12

_DIGEST_BYTES = 16
_MAX_HELD = 1 << 15  # fragments in a receipt: more than the largest file has
_FIELDS = struct.Struct(f">2sBB{_DIGEST_BYTES}s")


class State(IntEnum):
    BEGUN = 0
    SAVED = 1
    CORRUPT = 2


@dataclass(frozen=True)
class Receipt:
    state: State
    digest: bytes  # the first half of the SHA-256 of a file's message, or of a stream
    held: int = 0  # bit n is set if fragment n need not be sent

    def pack(self) -> bytes:
        bitmap = self.held.to_bytes(-(-self.held.bit_length() // 8))
        return _FIELDS.pack(MAGIC, Kind.RECEIPT, self.state, self.digest) + bitmap

    @classmethod
    def unpack(cls, message: bytes) -> Self | None:
        try:
            magic, kind, state, digest = _FIELDS.unpack_from(message)
            receipt = cls(State(state), digest, int.from_bytes(message[_FIELDS.size :]))
        except (struct.error, ValueError):
            return None
        return receipt if (magic, kind) == (MAGIC, Kind.RECEIPT) else None


class Upload(ABC):
    """The sending half. It ends with `is_saved`, or with a `failure`."""

    def __init__(self) -> None:
        self.is_saved = False
        self.failure: str | None = None
        self.given_bytes = 0  # as messages in this session, or found to be at the far end already
        self.total_bytes: int | None = None  # of all its messages, if that is known
        self.size_bytes = 0  # as its user knows it
        self.is_waiting_for_input = False

    @abstractmethod
    def begin(self) -> None:
        """A session has begun, and whatever was given in another may not have arrived."""

    @abstractmethod
    def messages(self) -> Iterator[bytes]:
        """Those that are ready now. The next call goes on from the last that was taken."""

    @abstractmethod
    def receive(self, message: bytes) -> None: ...

    def _conclude(self, receipt: Receipt, digest: bytes) -> None:
        self.is_saved = receipt.state == State.SAVED and receipt.digest == digest
        if not self.is_saved:
            self.failure = "It arrived, but its hash does not agree. Send it again."


class FileUpload(Upload):
    """It starts at the first fragment without waiting to be told, and leaves out those that a receipt then lists."""

    def __init__(self, fragments: Fragments) -> None:
        super().__init__()
        self._fragments = fragments
        self.total_bytes = len(fragments) * fragments.transfer.shard_bytes
        self.size_bytes = fragments.transfer.description.size
        self.begin()

    def begin(self) -> None:
        self._unsent = iter(self._fragments)
        self._held = 0
        self.given_bytes = 0

    def messages(self) -> Iterator[bytes]:
        for message in self._unsent:
            fragment = Fragment.unpack(message)
            assert fragment is not None
            self.given_bytes += len(fragment.shard)
            if not self._held >> fragment.number & 1:
                yield message

    def receive(self, message: bytes) -> None:
        if (receipt := Receipt.unpack(message)) and receipt.state == State.BEGUN:
            self._held = receipt.held
        elif receipt:
            self._conclude(receipt, self._fragments.transfer.digest)


class StreamUpload(Upload):
    """`chunks` can be gone through again and again, and each time gives those that have come since."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        super().__init__()
        self._chunks = chunks
        self._hash = hashlib.sha256()
        self._has_begun = False
        self.is_waiting_for_input = True

    def begin(self) -> None:
        if self._has_begun:
            self.failure = "The far end restarted, and a pipe cannot be read again. Save it to a file, and send that."

    def messages(self) -> Iterator[bytes]:
        for message in () if self.failure else self._chunks:
            chunk = Chunk.unpack(message)
            assert chunk is not None
            self._has_begun = True
            self._hash.update(chunk.data)
            self.given_bytes += len(message)
            self.size_bytes += len(chunk.data)
            self.is_waiting_for_input = bool(chunk.data)
            yield message

    def receive(self, message: bytes) -> None:
        if receipt := Receipt.unpack(message):
            self._conclude(receipt, self._hash.digest()[:_DIGEST_BYTES])


class Download:
    """The receiving half."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self.begin()

    def begin(self) -> None:
        """A session has begun. It carries one file or one stream."""
        self.is_finished = False
        self._has_answered = False
        self._hash = hashlib.sha256()
        self._receipts: deque[Receipt] = deque()  # two at most

    @property
    def has_receipts(self) -> bool:
        return bool(self._receipts)

    def messages(self) -> Iterator[bytes]:
        while self._receipts:
            yield self._receipts.popleft().pack()

    def receive(self, packet: Packet, messages: list[bytes]) -> Arrival:
        """Keep the messages that a packet completed, and return what came of them."""
        arrival = Arrival(packet)
        for message in messages:
            if self.is_finished:  # the rest was on its way before the sender learnt that it was not needed
                break
            if fragment := Fragment.unpack(message):
                arrival = self._collect(packet, fragment)
            elif chunk := Chunk.unpack(message):
                arrival = self._extend(packet, chunk)
        return arrival

    def _collect(self, packet: Packet, fragment: Fragment) -> Arrival:
        transfer = fragment.transfer
        arrival = self._inbox.collect(packet, fragment)
        if (held := self._inbox.held(transfer)) is None:
            self._finish(State.SAVED if self._inbox.has_saved(transfer) else State.CORRUPT, transfer.digest)
        elif not self._has_answered:
            self._has_answered = True
            self._receipts.append(Receipt(State.BEGUN, transfer.digest, sum(1 << n for n in held if n < _MAX_HELD)))
        return arrival

    def _extend(self, packet: Packet, chunk: Chunk) -> Arrival:
        arrival = self._inbox.extend_stream(packet, chunk)
        self._hash.update(chunk.data)
        if not chunk.data:
            self._finish(State.SAVED if arrival.is_whole else State.CORRUPT, self._hash.digest()[:_DIGEST_BYTES])
        return arrival

    def _finish(self, state: State, digest: bytes) -> None:
        self.is_finished = True
        self._receipts.append(Receipt(state, digest))
