"""Receiving from a radio whose stream has gaps."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.packet import Reception
from sdr_link.modem.rx.receiver import Receiver


class Block(Protocol):
    """As a radio gives it."""

    @property
    def samples(self) -> np.ndarray: ...

    @property
    def after_gap(self) -> bool: ...


class BlockDecoder:
    """Decodes a radio's blocks. A burst that a gap cut short says nothing about the link, and is left out."""

    def __init__(self, profile: Profile, sample_rate: float, channel: int | None = None, jobs: int | None = 1) -> None:
        self.receiver = Receiver(profile, sample_rate=sample_rate, channel=channel, jobs=jobs)
        self._fed = 0
        self._last_gap = -1

    def feed(self, block: Block) -> Iterator[Reception]:
        if block.after_gap:
            yield from self.cut()
        self._fed += len(block.samples)
        yield from filter(self._is_whole, self.receiver.feed_receptions(block.samples))

    def cut(self) -> list[Reception]:
        """Return the last packets before a gap."""
        whole = list(filter(self._is_whole, self.receiver.cut_receptions()))
        self._last_gap = self._fed
        return whole

    def _is_whole(self, reception: Reception) -> bool:
        """One that began before the capture did is said to start with it."""
        return bool(reception.packet.crc_ok) or reception.packet.start_sample > self._last_gap
