"""How much of the processor a job's watchers may take."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_MOST_SAVED_S = 0.1


class Allowance:
    """A token bucket of processor time. It earns a share of what the process uses, and one of the job's idle time.

    Work is charged after it is done, so the balance goes below zero, and the next work waits until it is back.
    """

    def __init__(self, idle_s: Callable[[], float], *, busy_share: float, idle_share: float) -> None:
        self._earned_s = lambda: busy_share * time.process_time() + idle_share * idle_s()
        self._spent_s = self._earned_s()

    @property
    def balance_s(self) -> float:
        earned_s = self._earned_s()
        self._spent_s = max(self._spent_s, earned_s - _MOST_SAVED_S)
        return earned_s - self._spent_s

    @contextmanager
    def spending(self) -> Iterator[None]:
        start_s = time.thread_time()
        try:
            yield
        finally:
            self._spent_s += time.thread_time() - start_s
