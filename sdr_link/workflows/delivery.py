"""What becomes of packets, whether their samples came from a file or from a radio."""

import html
import logging
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self

import numpy as np

from sdr_link.diagnosis.bursts import burst_samples
from sdr_link.diagnosis.diagnosis import Diagnosis
from sdr_link.diagnosis.verdicts import Verdict
from sdr_link.modem.rx.packet import Packet, Reception
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log
from sdr_link.support.pipes import as_output
from sdr_link.support.text import visible
from sdr_link.transfer.destinations import Destination, Folder, Memory, Pipe
from sdr_link.transfer.inbox import Arrival, Inbox
from sdr_link.workflows.opening import PathLike, as_path
from sdr_link.workflows.outputs import check_writable

if TYPE_CHECKING:
    from sdr_link.report.page import Page

_WATCHED_SAMPLES = 1 << 22  # after the first intact packet: more than the receiver reads ahead of one
_MAX_DRAWN = 20  # recordings, whose diagnoses take a few megabytes each
_MAX_WARNINGS = 1000

OnPacket = Callable[[Arrival], object]


@dataclass
class Received:
    """What `decode` or `receive` found. A notebook draws it as the report's page."""

    packets: list[Packet] = field(default_factory=list, repr=False)
    """Damaged ones too, in order. Empty with `keep=False`, as are `files` and `texts`."""
    files: list[Path] = field(default_factory=list)
    """The whole ones, if there was a folder."""
    contents: dict[str, bytes] = field(default_factory=dict, repr=False)
    """The whole ones by name, if there was no output."""
    texts: list[str] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)
    """What went wrong and what to try, the likeliest first. A healthy signal gets none."""
    shortfalls: list[str] = field(default_factory=list)
    """What is still incomplete, and what it lacks."""
    warnings: list[str] = field(default_factory=list)
    """Whatever was mended or assumed on the way."""
    intact: int = 0
    damaged: int = 0
    whole: int = 0
    """How many files, texts and streams arrived whole."""
    _diagnoses: list[Diagnosis] = field(default_factory=list, repr=False, compare=False)

    @property
    def is_complete(self) -> bool:
        """Whether something arrived intact, and nothing that began is unfinished."""
        return self.intact > 0 and not self.shortfalls

    def _repr_html_(self) -> str:
        page = _new_page()
        for diagnosis in self._diagnoses:
            page.add(diagnosis)
        lines = [f"{self.intact:,} intact and {self.damaged:,} damaged packets."]
        lines += map(
            str, [*self.verdicts, *(self.files or self.contents), *self.shortfalls, *self.warnings][:_MAX_DRAWN]
        )
        # A frame keeps the page's style out of the notebook's. An untrusted notebook shows only the lines.
        frame = f'<iframe sandbox srcdoc="{html.escape(page.html())}" style="width:100%;height:48em;border:0"></iframe>'
        return "".join(f"<div>{html.escape(visible(line))}</div>" for line in lines) + frame * bool(self._diagnoses)


class Delivery(logging.Handler):
    """Saves, counts and diagnoses what a receiver finds, in one stream after another, inside a `with` block.

    `result` is complete after the block, also if a fault ended it.
    """

    def __init__(
        self, output: PathLike | BinaryIO | None, *, report: Path | None, on_packet: OnPacket | None, keep: bool
    ) -> None:
        super().__init__(logging.WARNING)
        self.inbox = Inbox(destination := _destination(output))
        self.result = Received(contents=destination.contents if isinstance(destination, Memory) else {})
        self.page = _new_page() if report else None
        self.is_drawn = keep or report is not None
        self._report_path = report
        self._on_packet = on_packet
        self._keep = keep
        self._stream_count = 0
        self._files: dict[Path, None] = {}  # in order, each once

    def __enter__(self) -> Self:
        log.addHandler(self)
        return self

    def __exit__(self, *_: Any) -> None:
        log.removeHandler(self)
        self.result.files += self._files
        self.result.shortfalls += self.inbox.close()
        for shortfall in self.result.shortfalls:
            log.info("%s", shortfall)
        if self.page and self._report_path and self._stream_count:
            self.page.write(self._report_path)
            log.info("Wrote %s.", self._report_path)

    def emit(self, record: logging.LogRecord) -> None:
        warnings = self.result.warnings
        if len(warnings) < _MAX_WARNINGS and (message := record.getMessage()) not in warnings:
            warnings.append(message)

    def begin(self, diagnosis: Diagnosis) -> None:
        self._diagnosis = diagnosis
        self._watched_until = math.inf

    def watch(self, samples: np.ndarray) -> None:
        if self._diagnosis.overview.sample_count < self._watched_until:
            self._diagnosis.add_samples(samples)

    def deliver(self, reception: Reception) -> None:
        result = self.result
        diagnosis = self._diagnosis
        packet = reception.packet
        arrival = self.inbox.deliver(reception, diagnosis.setup.profile)
        result.intact += not packet.is_damaged
        result.damaged += packet.is_damaged
        result.whole += arrival.is_whole
        if self._keep:
            result.packets.append(packet)
            self._files |= dict.fromkeys(arrival.saved if arrival.is_whole else ())
            result.texts += [] if arrival.text is None else [arrival.text]
        if packet.start_sample < self._watched_until:
            self._diagnose(reception, arrival.saved)
        if self._on_packet:
            self._on_packet(arrival)

    def _diagnose(self, reception: Reception, saved: Sequence[Path]) -> None:
        diagnosis = self._diagnosis
        stop = burst_samples(reception, diagnosis.setup.profile, diagnosis.setup.sample_rate).stop
        if stop < self._watched_until:
            diagnosis.add_reception(reception, saved)
        if diagnosis.tally.has_delivered and not self.is_drawn:  # from here on, only brief verdicts are wanted
            self._watched_until = min(self._watched_until, stop + _WATCHED_SAMPLES)

    def end(self, if_none_intact: str) -> None:
        """Give the stream its verdicts."""
        diagnosis = self._diagnosis
        self._stream_count += 1
        if not diagnosis.tally.intact:
            log.info(if_none_intact)
        for verdict in diagnosis.verdicts if self._watched_until == math.inf else diagnosis.brief_verdicts():
            self.result.verdicts.append(verdict)
            log.info(str(verdict))
        if self.page:
            self.page.add(diagnosis)
        if self._keep and len(self.result._diagnoses) < _MAX_DRAWN:
            self.result._diagnoses.append(diagnosis)

    @contextmanager
    def ending_at_fault(self) -> Iterator[None]:
        """A fault is its own verdict, but a page that was asked for still shows what came before it."""
        try:
            yield
        except LinkError:
            if self.page:
                self._stream_count += 1
                self.page.add(self._diagnosis)
            raise


def _destination(output: PathLike | BinaryIO | None) -> Destination:
    if output is None:
        return Memory()
    if pipe := as_output(output):
        return Pipe(pipe)
    if os.path.lexists(folder := as_path(output, "The output folder")):  # a new one is made only if something arrives
        check_writable(folder)
    return Folder(folder)


def _new_page() -> "Page":
    from sdr_link.report.page import Page  # Matplotlib is slow to import

    return Page()
