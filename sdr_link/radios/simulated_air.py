"""The folder that stands for the air between simulated radios. A burst waits there until a receiver takes it.

    TIME-RADIO-NUMBER.on-air.sigmf-meta           version 1: a SigMF recording, from a one-way sender
    TIME-RADIO-NUMBER_RATE_CARRIER.on-air-2.cf32  version 2: bare samples, from one end of a two-way link

The second is twenty times as quick to write and read, which matters once somebody waits for an answer. It is also
gone if nobody takes it within 15 s.
"""

import itertools
import os
import re
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdr_link.recordings import Metadata, open_recording, recording_files, write_recording
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_bytes, replacing
from sdr_link.support.notes import log

MAX_WAITING_BURSTS = 2000
MAX_BURST_SAMPLES = 40_000_000  # as for any profile

_RECORDED, _BARE = ".on-air.sigmf-meta", ".on-air-2.cf32"
_BARE_NAME = re.compile(r"\d{20}-.*_(?P<rate>[1-9]\d{0,12}\.\d+)_(?P<carrier>\d{1,13}\.\d+)" + re.escape(_BARE))
_BARE_LIFE_NS = 15_000_000_000
_SAMPLE = np.dtype("<c8")
_LOOK_S = 2e-3  # between looks at the folder

_burst_numbers = itertools.count()  # Windows's clock can give many bursts the same time


class Burst(NamedTuple):
    samples: np.ndarray
    sample_rate: float
    frequency_hz: float


class Air:
    """One radio's view of the folder. One end of a two-way link leaves its own bursts for the other."""

    def __init__(self, folder: Path, *, is_two_way: bool) -> None:
        self._folder = folder
        self._is_two_way = is_two_way
        self._radio = f"-{secrets.token_hex(4)}-"  # not its process ID, which another container may have too

    def put(self, burst: Burst) -> None:
        stem = f"{time.time_ns():020}{self._radio}{next(_burst_numbers):012}"
        if self._is_two_way:
            with replacing(self._folder / f"{stem}_{burst.sample_rate:f}_{burst.frequency_hz:f}{_BARE}") as scratch:
                burst.samples.astype(_SAMPLE, copy=False).tofile(scratch)
        else:
            metadata = Metadata(burst.sample_rate, burst.frequency_hz, description="A burst on simulated air.")
            write_recording(self._folder / f"{stem}{_RECORDED}", [burst.samples], metadata)
        self._remove_expired()
        for oldest in self._names()[:-MAX_WAITING_BURSTS]:
            log.warning("The simulated air holds %d bursts, and the oldest are lost.", MAX_WAITING_BURSTS)
            self._remove(oldest)

    def take(self) -> Burst | None:
        """Remove and return the oldest that is audible."""
        self._remove_expired()
        for name in self.audible():
            path = self._folder / name
            try:
                burst = _read(path)
            except LinkError:
                if path.exists():
                    raise
                continue  # another program took it first
            self._remove(name)
            return burst
        return None

    def audible(self) -> list[str]:
        return [name for name in self._names() if not (self._is_two_way and self._radio in name)]

    def count(self) -> tuple[int, int]:
        """How many bursts are waiting: this radio's own, and the others'."""
        names = self._names()
        own = sum(self._radio in name for name in names)
        return own, len(names) - own

    def remove_own(self) -> None:
        for name in self._names():
            if self._radio in name:
                self._remove(name)

    def _remove_expired(self) -> None:
        earliest = f"{time.time_ns() - _BARE_LIFE_NS:020}"
        for name in self._names():
            if name < earliest and name.endswith(_BARE):
                self._remove(name)

    def _names(self) -> list[str]:
        """The oldest first."""
        try:
            names = os.listdir(self._folder)  # noqa: PTH208 (paths would take most of the time)
        except OSError:
            return []
        return sorted(name for name in names if name.endswith(_RECORDED) or _BARE_NAME.fullmatch(name))

    def _remove(self, name: str) -> None:
        path = self._folder / name
        for file in recording_files(path) if name.endswith(_RECORDED) else [path]:
            with suppress(FileNotFoundError):
                file.unlink()


def wait_until(condition: Callable[[], object], most_s: float) -> bool:
    """Return whether it came true."""
    give_up_at = time.monotonic() + most_s
    while not condition():
        if time.monotonic() > give_up_at:
            return False
        time.sleep(_LOOK_S)
    return True


def _read(path: Path) -> Burst:
    if named := _BARE_NAME.fullmatch(path.name):
        data = read_bytes(path, MAX_BURST_SAMPLES * _SAMPLE.itemsize)
        samples = np.frombuffer(data, _SAMPLE, len(data) // _SAMPLE.itemsize)
        return Burst(samples, float(named["rate"]), float(named["carrier"]))
    recording = open_recording(path)
    return Burst(recording.read(), recording.sample_rate, recording.metadata.frequency_hz or 0)
