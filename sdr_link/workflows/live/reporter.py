"""Turning what a job leaves behind into the page's news, on threads of their own, and only while a page is looking.

Each kind of news lives on an allowance of processor time, so it comes less often when the receiver is busy. A frame is
cheap, and still comes about ten times a second. A verdict, a picture and a refined channel estimate are slow.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from sdr_link.diagnosis.monitor import Monitor
from sdr_link.diagnosis.present import Outcome
from sdr_link.report.live import news
from sdr_link.support.notes import log
from sdr_link.transfer.inbox import Arrival
from sdr_link.workflows.live.allowance import Allowance
from sdr_link.workflows.live.gallery import Gallery

if TYPE_CHECKING:
    from sdr_link.report.live.server import LiveServer

_FRAME_S = 0.1
_VERDICT_S = 1.0  # at least, between two verdicts on the same outcome: a reader needs that long
_OVERDRAFT_S = 1.0  # for a verdict on a new outcome, since the one that stands has become wrong
_MAX_ARRIVALS = 4096  # in the queue


@dataclass(frozen=True)
class Stream:
    monitor: Monitor
    frame_kind: str
    dropped_samples: Callable[[], int]
    overflows: Callable[[], int]


class Reporter:
    """It works inside a `with` block, once it has a `stream`."""

    def __init__(self, server: "LiveServer", idle_s: Callable[[], float]) -> None:
        self.stream: Stream | None = None
        self.arrivals: deque[tuple[Arrival, Sequence[bytes]]] = deque(maxlen=_MAX_ARRIVALS)  # each with its payloads
        self._server = server
        self._start_s = time.monotonic()
        self._gallery = Gallery()
        self._for_frames = Allowance(idle_s, busy_share=0.03, idle_share=0.2)
        self._for_verdicts = Allowance(idle_s, busy_share=0.01, idle_share=0.35)
        self._for_pictures = Allowance(idle_s, busy_share=0.005, idle_share=0.2)
        self._for_responses = Allowance(idle_s, busy_share=0.003, idle_share=0.1)
        self._outcome: Outcome | None = None  # that the verdict is on
        self._verdict_at_s = -math.inf
        self._has_ended = threading.Event()
        self._threads = [
            threading.Thread(target=self._repeat, args=chores, name="live page", daemon=True)
            for chores in ([self._frame], [self._verdict], [self._list, self._picture, self._response])
        ]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._has_ended.set()
        for thread in self._threads:
            thread.join()

    def _repeat(self, *chores: Callable[[Stream], None]) -> None:
        """Once a frame, and once more at the end. A fault here costs the page some news, and the job nothing."""
        has_ended = has_failed = False
        while not has_ended:
            has_ended = self._has_ended.wait(_FRAME_S - self._now_s % _FRAME_S)
            try:
                for chore in chores:
                    if self.stream and (self._server.is_watched or chore == self._list):
                        chore(self.stream)
            except Exception as error:
                if not has_failed:
                    log.warning("The live page missed something, by an unexpected %r.", error)
                has_failed = True

    @property
    def _now_s(self) -> float:
        return time.monotonic() - self._start_s

    def _may_spend(self, allowance: Allowance) -> bool:
        return allowance.balance_s >= 0 or self._has_ended.is_set()

    def _frame(self, stream: Stream) -> None:
        if self._may_spend(self._for_frames):
            with self._for_frames.spending():
                when = {"time_s": self._now_s}
                frame = stream.monitor.frame()
                losses = {"dropped_samples": stream.dropped_samples(), "overflows": stream.overflows()}
                self._server.publish(frame=news.frame(frame) | losses | when)
                if frame.close_up:
                    self._server.publish(packet=news.close_up(frame.close_up) | when)
                self._server.tick()

    def _verdict(self, stream: Stream) -> None:
        present = stream.monitor.present
        if (specimen := present.specimen()) is None or not self._is_verdict_due(specimen.outcome):
            return
        self._verdict_at_s = self._now_s
        with self._for_verdicts.spending():
            verdicts = present.diagnose(specimen)
        if verdicts is not None:
            self._outcome = specimen.outcome
            when = {"time_s": specimen.taken_at_s - self._start_s}
            self._server.publish(verdict=news.verdict(specimen.outcome, verdicts) | when)

    def _is_verdict_due(self, outcome: Outcome) -> bool:
        waited_s = self._now_s - self._verdict_at_s
        if self._has_ended.is_set():
            return outcome != self._outcome
        if outcome == self._outcome:
            return waited_s > _VERDICT_S and self._for_verdicts.balance_s >= 0
        return waited_s > _VERDICT_S / 2 and self._for_verdicts.balance_s >= -_OVERDRAFT_S

    def _list(self, stream: Stream) -> None:
        """Also with no page open: one that opens later is to see what has arrived."""
        arrivals = [self.arrivals.popleft() for _ in range(len(self.arrivals))]
        for arrival, payloads in arrivals:
            self._gallery.add(arrival, payloads, stream.frame_kind)
        if any(arrival.is_whole for arrival, _ in arrivals):
            listed = self._gallery.listed
            self._server.downloads = {each.number: each.path for each in listed if each.path}
            self._server.publish(received=[news.received(**vars(each)) for each in listed])
        if arrivals:
            coming = self._gallery.arriving
            self._server.publish(arriving=coming and news.arriving(coming.name, coming.parts, coming.needed_parts))

    def _picture(self, _: Stream) -> None:
        if self._may_spend(self._for_pictures):
            with self._for_pictures.spending():
                if picture := self._gallery.new_picture():
                    self._server.publish(picture=news.picture(*picture))

    def _response(self, stream: Stream) -> None:
        if self._may_spend(self._for_responses):
            with self._for_responses.spending():
                if channel := stream.monitor.new_channel():
                    self._server.publish(response=news.response(channel))
