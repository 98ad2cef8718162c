"""Decoding many recordings at once. Workers run the receivers, and the command replays what they found, in order.

Saving, printing and reporting stay in one process, so the outcome is that of a serial run.
"""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.cli.options import profile_for
from sdr_link.modem.inspection import Inspection
from sdr_link.modem.packet import NearMiss, Packet, Reception
from sdr_link.modem.profile import Profile
from sdr_link.modem.receiver import Receiver
from sdr_link.recordings import Recording
from sdr_link.recordings.raw import is_pipe
from sdr_link.recordings.tuning import tuned
from sdr_link.report.tally import Tally
from sdr_link.support.errors import LinkError


@dataclass
class _Summary:
    """Stands in for a `Reception`, whose megabyte of signals travels only if somebody will look at it."""

    packet: Packet
    mirrored: bool
    symbol_count: int = 0
    kept_symbols: np.ndarray | None = None
    data_places: np.ndarray | None = None
    inspection: Inspection | None = None

    @property
    def symbols(self) -> np.ndarray:
        return np.broadcast_to(np.nan, self.symbol_count) if self.kept_symbols is None else self.kept_symbols

    def inspect(self) -> Inspection | None:
        return self.inspection


@dataclass(frozen=True)
class Findings:
    """What a receiver returned for each block of a recording, and then at its end."""

    profile: Profile
    sample_count: int
    batches: list[list[_Summary]]
    near_misses: list[NearMiss]

    def replay(self, recording: Recording) -> Receiver:
        if recording.sample_count != self.sample_count:
            raise LinkError(f"A worker found other contents in {recording.path}. Decode it without workers.")
        return _Replay(self, sample_rate=recording.sample_rate)


class _Replay(Receiver):
    """Answers the same blocks with a worker's findings."""

    def __init__(self, findings: Findings, *, sample_rate: float) -> None:
        super().__init__(findings.profile, sample_rate=sample_rate)
        self.near_misses.extend(findings.near_misses)
        self._batches = iter(cast(list[list[Reception]], findings.batches))

    def feed_receptions(self, iq: ArrayLike) -> Iterator[Reception]:
        return iter(next(self._batches))

    def flush_receptions(self) -> list[Reception]:
        return next(self._batches)


@dataclass(frozen=True)
class Scout:
    """The command's settings, as a worker needs them."""

    open_recording: Callable[[Path], Recording]
    profile: Profile | None  # None for each recording's own
    offset_hz: float
    has_page: bool
    annotates: bool

    def findings(self, executor: Executor, paths: list[Path]) -> Iterator[Findings | None]:
        """One for each path. None is for the command to decode: a pipe, or a file that a worker could not read."""
        return executor.map(self._try, [path.absolute() for path in paths])

    def _try(self, path: Path) -> Findings | None:
        logging.getLogger("sdr_link").setLevel(logging.ERROR)  # the command opens the file too, and says it all
        try:
            return None if is_pipe(path) else self._decode(self.open_recording(path))
        except LinkError:
            return None

    def _decode(self, recording: Recording) -> Findings:
        profile, rate = self.profile or profile_for(recording, None), recording.sample_rate
        receiver, tally = Receiver(profile, sample_rate=rate), Tally(profile, rate)
        tallied: list[_Summary] = []

        def summarise(reception: Reception) -> _Summary:
            summary = _Summary(reception.packet, reception.mirrored)
            is_reported = self.has_page or not tally.intact
            if is_reported:
                tally.add(reception, ())
                tallied.append(summary)
            if is_reported or self.annotates:
                summary.symbol_count = len(reception.symbols)
            if profile.frame.kind == "foreign":
                summary.kept_symbols = reception.symbols
            return summary

        blocks = tuned(recording.blocks(), self.offset_hz, sample_rate=rate)
        batches = [list(map(summarise, receiver.feed_receptions(block))) for block in blocks]
        batches.append(list(map(summarise, receiver.flush_receptions())))
        for row, reception in tally.kept if self.has_page or not tally.intact else ():
            summary = tallied[row.number - 1]
            summary.kept_symbols, summary.data_places = reception.symbols, reception.data_places
            summary.inspection = reception.inspect()
        return Findings(profile, recording.sample_count, batches, list(receiver.near_misses))
