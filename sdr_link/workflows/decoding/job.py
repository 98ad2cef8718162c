"""What a worker does: search a recording or a part of one, and pack what it found for the journey back."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sdr_link.diagnosis.tally import Tally
from sdr_link.modem.rx.packet import Reception
from sdr_link.recordings.formats.raw import is_pipe
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log
from sdr_link.workflows.decoding.parts import Finding, Request, parts_of
from sdr_link.workflows.opening import Opener


@dataclass(frozen=True)
class Found:
    sample_count: int  # of the whole recording, by which the caller knows that it was the same one
    findings: list[Finding]


@dataclass(frozen=True)
class Job:
    request: Request
    opener: Opener
    is_drawn: bool

    def run(self, path: Path, part: range | None) -> Found | None:
        """Search `part`, or all of a short recording. None leaves it to the caller, which can say what is wrong."""
        try:
            with _holding_warnings(lambda message: None):  # the caller opens it too
                if path.name == "-" or is_pipe(path):
                    return None
                recording = self.opener.open(path)
                is_short = len(parts_of(recording)) == 1
                if part is None and not is_short:
                    return None
                search = self.request.search_for(recording)
            if part is None or is_short:
                findings = search.in_blocks(recording, recording.blocks())
            else:
                findings = search.in_part(recording, part)
            tally = Tally(search.profile, recording.sample_rate)
            packed = self._packed(findings, tally, path)
            return Found(recording.sample_count, packed)
        except LinkError:
            return None

    def _packed(self, findings: Iterator[Finding], tally: Tally, path: Path) -> list[Finding]:
        """A burst's signals take a megabyte, so they travel only if they may be diagnosed or drawn."""
        packed: list[Finding] = []
        places = []  # of the receptions

        def pass_on(message: str) -> None:
            if not message.startswith(str(path.parent)):  # the caller reads the file too, and remarks on it
                packed.append(message)

        with _holding_warnings(pass_on):
            for finding in findings:
                if isinstance(finding, Reception):
                    tally.add(finding, ())
                    places.append(len(packed))
                    finding = finding.detached(with_signals=False)
                packed.append(finding)
        for row, reception in [*tally.failures, *(tally.kept if self.is_drawn else ())]:
            packed[places[row.number - 1]] = reception.detached(with_signals=True)
        return packed


@contextmanager
def _holding_warnings(take: Callable[[str], None]) -> Iterator[None]:
    """Give this thread's warnings to `take` instead of printing them. A cluster's worker may have several threads."""
    thread = threading.get_ident()

    def is_printed(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            take(record.getMessage())
        return record.thread != thread

    log.addFilter(is_printed)
    try:
        yield
    finally:
        log.removeFilter(is_printed)
