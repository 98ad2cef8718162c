"""Reading a radio on a thread of its own, so that it never waits for whatever is done with the samples."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, Self

import numpy as np

from sdr_link.radios.radio import Block, Radio

MAX_QUEUED_SAMPLES = 1 << 25  # 268 MB, or 1.3 s at 25 MS/s

_MAX_QUEUED_CAPTURES = 24
_NOTHING = Block(np.zeros(0, np.complex64))
_WAIT_S = 0.1


class Listener:
    """Iterate over it inside a `with` block. It yields at least ten blocks a second, empty ones if need be.

    A block that finds the queue full is dropped and counted. A fault is raised after the blocks that came before it.
    A radio that is not live loses nothing by waiting, so it is read as it is iterated, with no thread.
    """

    def __init__(self, radio: Radio, max_queued_samples: int = MAX_QUEUED_SAMPLES) -> None:
        self.radio = radio
        self.dropped_samples = 0
        self.is_stopped = False  # nothing more will join the queue
        self._queue: deque[Block] = deque()
        self._room_samples = max_queued_samples
        self._reads = 0
        if radio.has_gaps:  # its captures mostly repeat each other, so a long queue would only delay what is new
            self._room_samples = min(max_queued_samples, _MAX_QUEUED_CAPTURES * radio.config.buffer_samples)
        self.fault: Exception | None = None
        self._gap: list[int | None] = []  # each loss since the last block that was queued
        self._changed = threading.Condition()
        self._thread = threading.Thread()

    def __enter__(self) -> Self:
        self._start()
        try:
            self.wait_for_reads(1)
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, error_type: Any, *_: Any) -> None:
        self.stop()
        self._source.close()
        if self.fault and error_type is None:
            raise self.fault

    def __iter__(self) -> Iterator[Block]:
        return self._queued() if self.radio.is_live else self._direct()

    def stop(self) -> None:
        """Take no more from the radio. What has already arrived can still be iterated."""
        self.is_stopped = True
        if self._thread.is_alive():
            self._thread.join()

    @property
    def has_backlog(self) -> bool:
        """Whether blocks are waiting to be iterated."""
        return bool(self._queue) or self.radio.has_backlog

    def discard(self) -> None:
        """Forget what is queued. The next block comes after a gap."""
        with self._changed:
            for block in reversed(self._queue):
                self._gap[:0] = [block.lost_samples] * block.after_gap + [len(block.samples)]
                self._room_samples += len(block.samples)
            self._queue.clear()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Inside the block the radio does not receive, so that a half-duplex one can transmit."""
        was_stopped = self.is_stopped
        self.stop()
        self._source.close()
        yield
        if not was_stopped and not self.fault:
            self._gap.append(None)
            self.is_stopped = False
            self._start()

    def wait_for_reads(self, count: int) -> None:
        """Return once a live radio has been read `count` more times, or has stopped."""
        with self._changed:
            wanted = self._reads + count
            self._changed.wait_for(lambda: self._reads >= wanted or self.is_stopped or not self.radio.is_live)

    def _start(self) -> None:
        self._source = self.radio.receive()
        if self.radio.is_live:
            self._thread = threading.Thread(target=self._read, name="radio reader", daemon=True)
            self._thread.start()

    def _direct(self) -> Iterator[Block]:
        while (not self.is_stopped or self.radio.has_backlog) and (block := next(self._source, None)):
            yield block

    def _queued(self) -> Iterator[Block]:
        while self._thread.is_alive() or self._queue:
            with self._changed:
                self._changed.wait_for(lambda: self._queue, _WAIT_S)
                block = self._queue.popleft() if self._queue else _NOTHING
                self._room_samples += len(block.samples)
            yield block
        if self.fault:
            raise self.fault

    def _read(self) -> None:
        try:
            with closing(self._source):
                for block in self._source:
                    self._offer(block)
                    if self.is_stopped:
                        break
        except Exception as error:
            self.fault = error
        finally:
            with self._changed:
                self.is_stopped = True
                self._changed.notify_all()

    def _offer(self, block: Block) -> None:
        """Queue a block if there is room, marked with whatever was lost before it."""
        count = len(block.samples)
        with self._changed:
            if block.after_gap:
                self._gap.append(block.lost_samples)
            self._reads += 1
            self._changed.notify_all()
            if count > max(self._room_samples, 0) and self._queue:
                self.dropped_samples += count
                self._gap.append(count)
            elif count:
                self._room_samples -= count
                lost = None if None in self._gap or not self._gap else sum(filter(None, self._gap))
                self._queue.append(Block(block.samples, bool(self._gap), lost))
                self._gap.clear()
