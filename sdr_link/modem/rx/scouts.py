"""Searching a long block on several cores, with the very results of one.

In: a block, and the searches that are about to go through it.
Method: a search's step follows from its checkpoint and the samples alone. So threads, the scouts, start afresh in the
block's later parts, and note each step that they take. Two searches that have read one burst, or scanned one stretch
of noise, stand at the same checkpoint from then on. When the real search comes to a checkpoint of a scout's, it replays
that step instead of taking it.
Out: those steps.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sdr_link.modem.rx.packet import Reception
from sdr_link.modem.rx.sample_buffer import SampleBuffer
from sdr_link.modem.rx.search import ChannelSearch, Checkpoint, Event

# A part's length. About one burst is read twice at each joint, and a long part holds its receptions in memory.
_LEAST_BURSTS, _LEAST_SAMPLES = 4, 1 << 16
_LONGEST_RATIO = 8  # to the least
_PARTS_AHEAD = 2  # for each thread


class Step(NamedTuple):
    events: list[Event]  # in which a request is empty, and only says how far the step has read
    after: Checkpoint


class _Part:
    def __init__(self, samples: range) -> None:
        self.samples = samples
        self.steps: dict[tuple[ChannelSearch, Checkpoint], Step] = {}
        self.reached: dict[ChannelSearch, int] = {}  # the position that each scout has come to
        self.scouting: Future[None] | None = None


class Scouts:
    """For one `block`, which starts at sample `start`. The first part is left to the real search."""

    def __init__(
        self, searches: Sequence[ChannelSearch], block: np.ndarray, start: int, jobs: int, *, with_signals: bool
    ) -> None:
        self._searches = searches
        self._block, self._start = block, start
        self._jobs = jobs
        self._with_signals = with_signals
        least = max(_LEAST_BURSTS * searches[0].longest_samples, _LEAST_SAMPLES)
        count = min(jobs * math.ceil(len(block) / (jobs * least * _LONGEST_RATIO)), len(block) // least)
        bounds = [start + len(block) * n // count for n in range(1, count + 1)]
        self._parts = [_Part(range(*ends)) for ends in pairwise(bounds)]
        self._threads = ThreadPoolExecutor(jobs, "scout")
        self._is_dismissed = False
        self._send_ahead(jobs - 1)  # while the real search has a part of its own

    def step(self, search: ChannelSearch, checkpoint: Checkpoint) -> Step | None:
        """Return the step from there, if a scout has taken it or soon will. A scout's exception is raised here."""
        if self._parts and all(each.earliest_sample >= self._parts[0].samples.stop for each in self._searches):
            del self._parts[0]
        sample = search.sample_at(checkpoint)
        part = next((part for part in self._parts[: _PARTS_AHEAD * self._jobs] if sample in part.samples), None)
        if part is None:
            return None
        self._send_ahead(_PARTS_AHEAD * self._jobs)
        assert part.scouting is not None
        if part.scouting.done() or part.reached.get(search, -1) <= checkpoint.position:
            part.scouting.result()
        return part.steps.pop((search, checkpoint), None)

    def dismiss(self) -> None:
        """Each thread ends after the step that it is taking."""
        self._is_dismissed = True
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _send_ahead(self, count: int) -> None:
        for part in self._parts[:count]:
            if part.scouting is None:
                starts = {search: search.guess_checkpoint(part.samples.start) for search in self._searches}
                part.scouting = self._threads.submit(self._scout, part, starts)

    def _scout(self, part: _Part, starts: dict[ChannelSearch, Checkpoint]) -> None:
        for search, checkpoint in starts.items():
            scout, buffer = copy(search), SampleBuffer(self._start)
            buffer.lend(self._block)
            while not self._is_dismissed and scout.sample_at(checkpoint) < part.samples.stop:
                if (step := self._take_step(scout, checkpoint, buffer)) is None:
                    break
                part.steps[search, checkpoint] = step
                checkpoint = step.after
                part.reached[search] = checkpoint.position

    def _take_step(self, scout: ChannelSearch, checkpoint: Checkpoint, buffer: SampleBuffer) -> Step | None:
        """None if it needs samples from outside the block."""
        scout.stand_at(checkpoint)
        buffer.forget_before(scout.earliest_sample)
        stepping = scout.step(checkpoint, buffer)
        events: list[Event] = []
        try:
            event = next(stepping)
            while not isinstance(event, range) or self._start <= event.start <= event.stop <= buffer.stop:
                if isinstance(event, range):
                    events.append(range(event.stop, event.stop))
                    event = stepping.send(buffer.read(event))
                else:
                    if isinstance(event, Reception) and not self._with_signals:
                        event = event.detached(with_signals=False)
                    events.append(event)
                    event = next(stepping)
        except StopIteration as end:
            return Step(events, end.value)
        return None
