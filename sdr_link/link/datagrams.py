"""Datagrams between a local port and the link, through a short queue."""

import select
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Any, Self

from sdr_link.support.errors import LinkError

MIN_QUEUE_BYTES = 1 << 16
MAX_DATAGRAM_BYTES = 0xFFFF

_COST_BYTES = 64  # of a place in the queue, so that empty datagrams fill it too
_WAIT_S = 0.1


class Port(ABC):
    """Where datagrams come from and go to on this computer. It is claimed inside a `with` block."""

    description: str

    @abstractmethod
    def __enter__(self) -> Self: ...

    @abstractmethod
    def __exit__(self, *_: Any) -> None: ...

    def start(self) -> None:  # noqa: B027 (only an interface has anything to do)
        """The link is ready for traffic."""

    @abstractmethod
    def fileno(self) -> int: ...

    @abstractmethod
    def read(self) -> bytes: ...

    @abstractmethod
    def write(self, datagram: bytes) -> None: ...


class Relay:
    """Inside its `with` block a thread reads the port, so that whatever is dropped is dropped here, and counted."""

    def __init__(self, port: Port) -> None:
        self.sent = 0  # datagrams given to the link
        self.received = 0
        self.dropped = 0  # for want of room in the queue
        self.refused = 0  # received, and not taken by this computer
        self.room_bytes = MIN_QUEUE_BYTES
        self._port = port
        self._queue: deque[bytes] = deque()
        self._queued_bytes = self._taken_bytes = 0  # ever: each thread adds to its own
        self._fault: OSError | None = None
        self._is_wanted = True
        self._thread = threading.Thread(target=self._read, name="datagram reader", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._is_wanted = False
        self._thread.join()

    def begin(self) -> None:
        """A new session takes up the queue where the last one left it."""

    def messages(self) -> Iterator[bytes]:
        while self._queue:
            datagram = self._queue.popleft()
            self._taken_bytes += len(datagram) + _COST_BYTES
            self.sent += 1
            yield datagram

    def deliver(self, datagrams: list[bytes]) -> None:
        if self._fault:
            raise LinkError(f"{self._port.description} has failed: {self._fault.strerror}. Start the link again.")
        for datagram in datagrams:
            self.received += 1
            try:
                self._port.write(datagram)
            except OSError:
                self.refused += 1

    def _read(self) -> None:
        while self._is_wanted and not self._fault:
            try:
                self._offer(self._port.read())
            except (BlockingIOError, ConnectionError):  # the second is how Windows says that nobody took a datagram
                select.select([self._port], [], [], _WAIT_S)
            except OSError as error:
                self._fault = error

    def _offer(self, datagram: bytes) -> None:
        if self._queued_bytes - self._taken_bytes >= self.room_bytes:
            self.dropped += 1
        else:
            self._queued_bytes += len(datagram) + _COST_BYTES
            self._queue.append(datagram)
