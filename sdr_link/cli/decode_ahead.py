"""Decoding on workers: many recordings at once, or the parts of one long one.

Workers run the receivers, and the command replays what they found, in order. Saving, printing and reporting stay in
one process, so the outcome is that of a serial run.
"""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, cast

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

PART_SAMPLES = 1 << 23


@dataclass
class _Summary:
    """Stands in for a `Reception`, whose megabyte of signals travels only if somebody will look at it."""

    packet: Packet
    mirrored: bool
    symbol_count: int
    symbols: np.ndarray | None = None
    data_places: np.ndarray | None = None
    inspection: Inspection | None = None

    def inspect(self) -> Inspection | None:
        return self.inspection


@dataclass(frozen=True)
class Findings:
    """The bursts that start in one `part` of a recording of `sample_count` samples."""

    sample_count: int
    part: range
    summaries: list[_Summary]
    near_misses: list[NearMiss]


class Replay(Receiver):
    """Answers a recording's blocks with what the workers found in them."""

    def __init__(self, parts: Iterator[Findings | None], recording: Recording, profile: Profile) -> None:
        super().__init__(profile, sample_rate=recording.sample_rate)
        self._parts, self._recording = parts, recording
        self._waiting: deque[_Summary] = deque()
        self._fed = self._covered = 0

    def feed_receptions(self, iq: ArrayLike) -> Iterator[Reception]:
        self._fed += np.size(iq)
        while self._covered < self._fed:
            findings = next(self._parts, None)
            if findings is None or findings.sample_count != self._recording.sample_count:
                raise LinkError(f"A worker found other contents in {self._recording.path}. Decode it without workers.")
            self._waiting += findings.summaries
            self.near_misses += findings.near_misses
            self._covered = findings.part.stop
        while self._waiting and self._waiting[0].packet.start_sample < self._fed:
            yield cast(Reception, self._waiting.popleft())

    def flush_receptions(self) -> list[Reception]:
        return cast(list[Reception], list(self._waiting))


@dataclass(frozen=True)
class Scout:
    """The command's settings, as a worker needs them."""

    open_recording: Callable[[Path], Recording]
    profile: Profile | None  # None for each recording's own
    channel: int | None
    offset_hz: float
    has_page: bool

    def findings(self, executor: Executor, paths: list[Path]) -> Iterator[Iterator[Findings | None] | None]:
        """The parts of each path. None is for the command to decode: a pipe, or a file that a worker could not read."""
        if len(paths) == 1:
            parts = executor.map(partial(self._try, paths[0].absolute()), self._parts_of(paths[0]))
            yield chain([first], parts) if (first := next(parts)) else None
        else:
            for whole in executor.map(self._try, [path.absolute() for path in paths]):
                yield iter([whole]) if whole else None

    def _parts_of(self, path: Path) -> list[range | None]:
        with suppress(LinkError):
            if not is_pipe(path) and (recording := self.open_recording(path)).blocks_of:
                samples = range(recording.sample_count)
                return [samples[start : start + PART_SAMPLES] for start in samples[::PART_SAMPLES]]
        return [None]

    def _try(self, path: Path, part: range | None = None) -> Findings | None:
        logging.getLogger("sdr_link").setLevel(logging.ERROR)  # the command opens the file too, and says it all
        try:
            return None if is_pipe(path) else self._decode(self.open_recording(path), part)
        except LinkError:
            return None

    def _decode(self, recording: Recording, part: range | None) -> Findings:
        profile, rate = self.profile or profile_for(recording, None), recording.sample_rate
        receiver, tally = Receiver(profile, sample_rate=rate, channel=self.channel), Tally(profile, rate)
        if part is None or recording.blocks_of is None:
            part = read = range(recording.sample_count)
            blocks = recording.blocks()
        else:
            blocks = recording.blocks_of(read := _with_margins(part, profile, rate))

        def placed(found: Any) -> Any:
            return replace(found, start_sample=found.start_sample + read.start)

        summaries = []
        for reception in receiver.receptions(tuned(blocks, self.offset_hz, sample_rate=rate)):
            if (packet := placed(reception.packet)).start_sample in part:
                symbols = reception.symbols if profile.frame.kind == "foreign" else None
                summaries.append(_Summary(packet, reception.mirrored, reception.symbol_count, symbols))
                tally.add(reception, ())
        for row, reception in tally.kept if self.has_page or not tally.intact else ():
            summary = summaries[row.number - 1]
            summary.symbols, summary.data_places = reception.symbols, reception.data_places
            summary.inspection = reception.inspect()
        near_misses = [miss for miss in map(placed, receiver.near_misses) if miss.start_sample in part]
        return Findings(recording.sample_count, part, summaries, near_misses)


def _with_margins(part: range, profile: Profile, sample_rate: float) -> range:
    """Add a whole burst either side, and start where the receiver's half-symbol grid is that of a serial run."""
    period = profile.samples_per_symbol(sample_rate)
    longest_symbols = max(len(profile.framing.layout.template), (profile.max_duration_s or 0) * profile.symbol_rate)
    margin, grid = math.ceil(1.1 * longest_symbols * period), Fraction(period / 2).limit_denominator(10_000).numerator
    return range(max(part.start - margin, 0) // grid * grid, part.stop + margin)
