"""Messages as one stream of bytes, of which any part can be sent again. Both halves of selective repeat.

    stream:  length | message | length | message ...

A repeat is of bytes and not of a packet, since by then the mode may hold less.
"""

import struct
from collections import deque
from collections.abc import Iterator

from sdr_link.link.packets import OFFSET_MODULUS

WINDOW_BYTES = 1 << 23  # how far either half runs ahead of the first byte that is missing

_LENGTH = struct.Struct(">H")


class SendBuffer:
    """Each span that `take` gives is in flight, until it is confirmed or declared lost."""

    def __init__(self) -> None:
        self.confirmed_bytes = 0
        self._bytes = bytearray()
        self._start = 0  # the offset of the first of those
        self._unsent = 0  # the offset of the first that has never been sent
        self._in_flight: set[range] = set()
        self._lost: deque[range] = deque()  # the earliest first

    @property
    def backlog_bytes(self) -> int:
        """Those that are not known to have arrived."""
        return self._stop - self.confirmed_bytes

    @property
    def has_lost(self) -> bool:
        return bool(self._lost)

    def has_due(self, messages: Iterator[bytes]) -> bool:
        """Whether anything is waiting to be sent."""
        self._fill(self._unsent + 1, messages)
        return self.has_lost or self._stop > self._unsent

    def take(self, room_bytes: int, messages: Iterator[bytes]) -> tuple[range, bytes]:
        """Return the next span and its bytes: what was lost, or else what is new. They are empty if nothing is due."""
        if self._lost:
            whole = self._lost.popleft()
            while self._lost and self._lost[0].start == whole.stop:
                whole = range(whole.start, self._lost.popleft().stop)
            span, rest = whole[:room_bytes], whole[room_bytes:]
            if rest:
                self._lost.appendleft(rest)
        else:
            stop = min(self._unsent + room_bytes, self._start + WINDOW_BYTES)
            self._fill(stop, messages)
            span = range(self._unsent, min(stop, self._stop))
            self._unsent = span.stop
        if span:
            self._in_flight.add(span)
        return span, bytes(self._bytes[span.start - self._start : span.stop - self._start])

    def settle(self, confirmed: list[range], lost: list[range]) -> None:
        self._in_flight.difference_update(confirmed, lost)
        self._lost = deque(sorted([*self._lost, *lost], key=lambda span: span.start))
        self.confirmed_bytes += sum(map(len, confirmed))
        first_missing = min((span.start for span in (*self._in_flight, *self._lost)), default=self._unsent)
        del self._bytes[: first_missing - self._start]
        self._start = first_missing

    def _fill(self, stop: int, messages: Iterator[bytes]) -> None:
        while self._stop < stop and (message := next(messages, None)) is not None:
            self._bytes += _LENGTH.pack(len(message)) + message

    @property
    def _stop(self) -> int:
        return self._start + len(self._bytes)


class ReceiveBuffer:
    """Takes spans in any order, with repeats and overlaps, and gives each message once and in order."""

    def __init__(self) -> None:
        self._start = 0  # the offset of the first byte that is missing
        self._ahead = bytearray()  # from there on
        self._is_filled = bytearray()  # 1 for each of those that has come
        self._unfinished = bytearray()  # the start of the next message

    @property
    def is_empty(self) -> bool:
        return not (self._ahead or self._unfinished)

    def fits(self, offset: int, size_bytes: int) -> bool:
        return self._place(offset) + size_bytes <= WINDOW_BYTES

    def add(self, offset: int, data: bytes) -> list[bytes]:
        """Take a span that `fits`, and return the messages that it completes."""
        place = self._place(offset)
        data, place = data[max(-place, 0) :], max(place, 0)
        for store, values in ((self._ahead, data), (self._is_filled, b"\1" * len(data))):
            store += bytes(max(place - len(store), 0))
            store[place : place + len(data)] = values
        count = gap if (gap := self._is_filled.find(0)) >= 0 else len(self._is_filled)
        self._unfinished += self._ahead[:count]
        del self._ahead[:count], self._is_filled[:count]
        self._start += count
        return list(self._whole_messages())

    def _place(self, offset: int) -> int:
        """Offsets wrap, so it is the nearest that has those low bits. Negative is behind."""
        half = OFFSET_MODULUS // 2
        return (offset - self._start + half) % OFFSET_MODULUS - half

    def _whole_messages(self) -> Iterator[bytes]:
        stream = self._unfinished
        while len(stream) >= (stop := _LENGTH.size + int.from_bytes(stream[: _LENGTH.size])):
            yield bytes(stream[_LENGTH.size : stop])
            del stream[:stop]
