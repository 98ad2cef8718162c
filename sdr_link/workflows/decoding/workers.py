"""Handing recordings, or the parts of long ones, to other processes."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Self

from sdr_link.recordings import Recording
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log
from sdr_link.support.workers import can_fork, open_executor, usable_cores
from sdr_link.workflows.decoding.job import Found, Job
from sdr_link.workflows.decoding.parts import Finding, Request, parts_of
from sdr_link.workflows.opening import Opener
from sdr_link.workflows.warm_up import load_kernels

_MOST_USEFUL_JOBS = 8  # one process reads and saves for them all, and cannot keep up with more
_PARTS_WORTH_SPAWNING = 16  # a worker that is not forked takes seconds to start
_MOST_AHEAD = 64  # jobs, whose findings wait in memory


class Workers(ExitStack):
    """Unless `jobs` or `scheduler` asks for them, they start only for a long recording, one on each usable core."""

    def __init__(
        self, request: Request, opener: Opener, jobs: int | None, scheduler: str | None, *, is_drawn: bool
    ) -> None:
        super().__init__()
        self._job = Job(request, opener, is_drawn)
        self._jobs = jobs
        self._scheduler = scheduler
        self._most_ahead = max(_MOST_AHEAD, 2 * (jobs or 0))
        self._are_asked_for = scheduler is not None or jobs not in (None, 1)
        self._executor: Executor | None = None

    def __enter__(self) -> Self:
        if self._are_asked_for:
            self._start(self._jobs)
        return self

    def short_recordings(self, paths: list[Path]) -> Iterable[Found | None]:
        """What is in each, or None for one that is long or was left to the caller."""
        if not self._are_asked_for or len(paths) == 1:
            return [None] * len(paths)
        return self._results(self._job, [(path, None) for path in paths])

    def parts(
        self, path: Path, recording: Recording, whole: Found | None, offset_hz: float
    ) -> Iterable[list[Finding] | None]:
        """What is in each part, or None for one that is left to the caller. `whole` is from `short_recordings`."""
        parts = parts_of(recording)
        is_long = len(parts) >= (2 if can_fork() else _PARTS_WORTH_SPAWNING)
        if is_long and self._jobs is None and not self._executor and usable_cores() > 1:
            self._start(min(usable_cores(), _MOST_USEFUL_JOBS))
        if whole is None and (not self._executor or (len(parts) == 1 and self._scheduler is None)):
            return [None] * len(parts)
        job = replace(self._job, request=replace(self._job.request, offset_hz=offset_hz))  # or each would seek it again
        results = [whole] if whole else self._results(job, [(path, part) for part in parts])
        return self._checked(results, recording)

    def _start(self, jobs: int | None) -> None:
        if forks := self._scheduler is None and can_fork():
            load_kernels()
        self._executor = self.enter_context(open_executor(jobs, self._scheduler, forks=forks))

    def _results(self, job: Job, places: list[tuple[Path, range | None]]) -> Iterator[Found | None]:
        """In order. The work starts as soon as the first is asked for, and what is not asked for is dropped."""
        assert self._executor is not None
        submitted = (self._executor.submit(job.run, path.absolute(), part) for path, part in places)
        running: deque[Future[Found | None]] = deque(islice(submitted, self._most_ahead))
        try:
            while running:
                running += islice(submitted, 1)
                yield running.popleft().result()
        finally:
            for future in running:
                future.cancel()

    def _checked(self, results: Iterable[Found | None], recording: Recording) -> Iterator[list[Finding] | None]:
        has_said = False
        for found in results:
            if found and found.sample_count != recording.sample_count:
                raise LinkError(f"A worker found other contents in {recording.path}. Decode it with --jobs 1.")
            if not found and self._scheduler is not None and not has_said:
                has_said = True
                log.warning("The cluster cannot read %s, so it is decoded here.", recording.path)
            yield found.findings if found else None
