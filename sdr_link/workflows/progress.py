"""How a job tells its caller how far it has got."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

Step = TypeVar("Step")

_STATUS_S = 0.25


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback is given, often, and on the thread that called the job."""

    task: str
    """What is being worked on, such as a recording's name."""
    done: int
    total: int | None
    """None if the end is not known."""
    unit: str
    """What those count: samples, bursts, bytes, datagrams, packets, captures or points."""
    status: str = ""
    """From a radio: counts and levels, in one line."""


OnProgress = Callable[[Progress], object]


class Counter:
    """Counts one task's work for a callback, if there is one."""

    def __init__(self, progress: OnProgress | None, task: str, total: int | None, unit: str) -> None:
        self.done = 0
        self._told_at = -math.inf
        self._tell = lambda status: progress and progress(Progress(task, self.done, total, unit, status))

    @property
    def is_due(self) -> bool:
        """Whether it is time for a new status."""
        return time.monotonic() > self._told_at + _STATUS_S

    def advance(self, count: int = 1, status: str = "") -> None:
        self.done += count
        self._told_at = time.monotonic()
        self._tell(status)

    def each(self, steps: Iterable[Step]) -> Iterator[Step]:
        """Count each step as it is passed on."""
        for step in steps:
            self.advance()
            yield step
