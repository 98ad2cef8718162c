"""A capture in place of a radio: what is sent is written to it, and what is received is read from it."""

import tempfile
import time
from bisect import bisect_left
from collections.abc import Generator, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from sdr_link.radios.config import RadioConfig, ReplayConfig
from sdr_link.radios.radio import GUARD_SAMPLES, Block, Hold, Radio
from sdr_link.recordings import Metadata, Recording, open_recording, write_recording
from sdr_link.support.errors import LinkError
from sdr_link.support.files import writing

_LONGEST_PACED_BLOCK_S = 0.1


class Replay(Radio[ReplayConfig]):
    def _open(self) -> None:
        self.is_live = self.config.realtime and not self.transmits
        self._read_count = 0
        self._path = capture_path(self.config)
        if self.transmits:
            # A recording is written whole, so the bursts wait here until then.
            self._sent = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._cleanup.callback(self._save)
        else:
            self._capture = open_capture(self.config)
            self.config = self.config.changed(sample_rate=self._capture.sample_rate)
        self.has_backlog = not self.is_live

    @property
    def frequency_hz(self) -> float | None:
        return self.config.frequency_hz if self.transmits else self._capture.metadata.frequency_hz

    def _transmit(self, bursts: Iterator[np.ndarray], hold: Hold | None) -> None:
        for burst in bursts:
            padded = np.pad(burst, GUARD_SAMPLES)
            is_first = not self._sent.tell()
            with writing(self._path):
                self._sent.write(padded.tobytes())
            if is_first:
                self._save()  # to learn now, not at the end, if it cannot be written
            if self.config.realtime:
                time.sleep(len(padded) / self.sample_rate)

    def _save(self) -> None:
        if self._sent.tell():
            self._sent.seek(0)
            chunks = iter(lambda: self._sent.read(8 * self.config.buffer_samples), b"")
            metadata = Metadata(self.sample_rate, self.config.frequency_hz, self.profile)
            write_recording(self._path, (np.frombuffer(chunk, np.complex64) for chunk in chunks), metadata)

    def _receive(self) -> Generator[Block, None, None]:
        if self.transmits:
            self._save()
            self._capture = open_capture(self.config)
        due_at = time.monotonic()
        for block in self._unread():
            self._read_count += len(block.samples)
            if self.config.realtime:
                due_at += len(block.samples) / self.sample_rate
                time.sleep(max(due_at - time.monotonic(), 0))
            yield block

    def _unread(self) -> Iterator[Block]:
        """Each break in the capture starts a block, as the gap did on the air."""
        size = self.config.buffer_samples
        first = 0
        if self.config.realtime:
            size = min(size, int(_LONGEST_PACED_BLOCK_S * self.sample_rate) + 1)
        lost_before = {found.sample: found.lost_samples for found in self._capture.metadata.breaks}
        breaks = sorted(lost_before)
        for samples in self._capture.blocks():
            unread = range(max(self._read_count, first), first + len(samples))
            within = breaks[bisect_left(breaks, unread.start) : bisect_left(breaks, unread.stop)]
            for start, stop in pairwise([*sorted({*unread[::size], *within}), unread.stop]):
                yield Block(samples[start - first : stop - first], start in lost_before, lost_before.get(start))
            first += len(samples)


def capture_path(config: RadioConfig) -> Path:
    if config.address is None:
        raise LinkError("The replay radio needs a capture for its address. Give --address capture.sigmf-meta.")
    return Path(config.address)


def open_capture(config: ReplayConfig) -> Recording:
    return open_recording(capture_path(config), format=config.format, sample_rate=config.sample_rate)
