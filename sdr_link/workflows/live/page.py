"""What a job tells the live page, and the threads that turn that into news.

The job's thread only leaves references in bounded queues. Three others measure frames, diagnose, and draw pictures,
and only while a page is looking. The last two are slow, so each lives on an allowance of processor time.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sdr_link.diagnosis.monitor import Monitor
from sdr_link.diagnosis.present import Outcome
from sdr_link.modem.rx.packet import Reception
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.radios import Block, Listener, Radio
from sdr_link.report.live import news
from sdr_link.report.live.controls import Controls
from sdr_link.support.errors import LinkError
from sdr_link.support.limits import check_count
from sdr_link.support.notes import log
from sdr_link.support.text import visible
from sdr_link.transfer.inbox import Arrival
from sdr_link.workflows.live.allowance import Allowance
from sdr_link.workflows.live.gain import GainKnob
from sdr_link.workflows.live.gallery import Gallery
from sdr_link.workflows.on_air import describe

if TYPE_CHECKING:
    from sdr_link.report.live.server import LiveServer

FRAME_S = 0.1

_VERDICT_S = 1.0  # at least, between two verdicts on the same outcome: a reader needs that long
_VERDICT_SHARE = 0.02  # of a busy job's processor time
_PICTURE_SHARE = 0.01
_OVERDRAFT_S = 1.0  # for a verdict on a new outcome, since the one that stands has become wrong
_MAX_ARRIVALS = 4096  # in the queue


class LivePage:
    """Serves the page inside a `with` block. With None for a port, it and all its methods do nothing.

    A job that listens to a radio iterates over `tap` in place of its listener. Any other calls `watch`, and then
    `add_samples`. Both go on to give it each reception.
    """

    def __init__(self, port: int | None) -> None:
        if isinstance(port, bool):
            raise LinkError("--live takes a port. Give 0 for any free one.")
        check_count("--live", port, least=0, most=65535)
        self.gain: GainKnob | None = None
        self._port = port
        self._monitor: Monitor | None = None
        self._arrivals: deque[Arrival] = deque(maxlen=_MAX_ARRIVALS)
        self._gallery = Gallery()
        self._idle_s = 0.0  # that the job has spent waiting for samples
        self._outcome: Outcome | None = None  # that the verdict is on
        self._verdict_at_s = -math.inf
        self._has_ended = threading.Event()
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        if self._port is not None:
            from sdr_link.report.live.server import LiveServer  # aiohttp is slow to import

            self._server: LiveServer = self._cleanup.enter_context(LiveServer(self._port))
            self._start_s = time.monotonic()
            self._server.publish(run=time.time())
            self._chores = [
                threading.Thread(target=self._repeat, args=[chore], name="live page", daemon=True)
                for chore in (self._show_frame, self._show_verdict, self._show_arrivals)
            ]
            for thread in self._chores:
                thread.start()
            log.info("The live page is at %s", self._server.url)
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if self._port is not None:
            with self._cleanup:
                self._has_ended.set()
                for thread in self._chores:
                    thread.join()
                self._server.publish(ended={"error": visible(str(error)) if isinstance(error, LinkError) else None})

    def tap(self, listener: Listener, receiver: Receiver) -> Iterator[Block]:
        """Yield the listener's blocks, which must all go to the `receiver`. Between them, set the gain as asked."""
        if self._port is None:
            yield from listener
            return
        self.watch(receiver, listener.radio, dropped_samples=lambda: listener.dropped_samples, is_hurried=True)
        asked_at_s = _off_processor_s()
        for block in listener:
            self._idle_s += _off_processor_s() - asked_at_s
            self.follow_gain()
            self.add_samples(block.samples)
            yield block
            asked_at_s = _off_processor_s()

    def watch(
        self,
        receiver: Receiver,
        source: Radio | str,
        *,
        controls: Controls | None = None,
        dropped_samples: Callable[[], int] = lambda: 0,
        is_hurried: bool = False,
    ) -> None:
        """Begin a stream, from an open radio or from what the words say. Its counts start at zero.

        Args:
            controls: What the page offers. Otherwise it is the radio's receive gain.
            is_hurried: Whether the job loses samples or speed if it is held up. If not, the page takes its time.
        """
        if self._port is None:
            return
        self._receiver = receiver
        self._source = source
        self._dropped_samples = dropped_samples
        radio = source if isinstance(source, Radio) and source.config.driver != "replay" else None
        if radio and controls is None:
            self.gain = self.gain or GainKnob(radio)
        self._server.controls = controls or (self.gain.controls if self.gain else Controls())
        self._show_setup()
        if self._monitor is None:
            idle_s = (lambda: self._idle_s) if is_hurried else time.monotonic
            self._verdict_allowance = Allowance(_VERDICT_SHARE, idle_s)
            self._picture_allowance = Allowance(_PICTURE_SHARE, idle_s)
        self._monitor = Monitor(receiver, radio_hz=radio.frequency_hz if radio else None)

    def add_samples(self, block: np.ndarray) -> None:
        """Take the block that the receiver is about to get. It is not copied, so leave it unchanged."""
        if self._monitor:
            self._monitor.add_samples(block)

    def add_reception(self, reception: Reception, arrival: Arrival | None = None) -> None:
        """`arrival` is what an inbox made of it, if it went to one."""
        if self._monitor:
            self._monitor.add_reception(reception)
            if arrival:
                self._arrivals.append(arrival)

    def follow_gain(self) -> None:
        """Set the radio's receive gain, if the page has asked for another."""
        if self.gain and self.gain.is_turned:
            self.gain.apply()
            self._show_setup()

    # The rest runs on the page's own threads, but for the first.

    def _show_setup(self) -> None:
        title = self._source if isinstance(self._source, str) else describe(self._source)
        receiver = self._receiver
        self._server.publish(setup=news.setup(title, receiver.profile, receiver.sample_rate, self._server.controls))

    def _repeat(self, chore: Callable[[Monitor], None]) -> None:
        """Once a frame, and once more at the end. A fault here costs the page some news, and the job nothing."""
        has_ended = has_failed = False
        while not has_ended:
            has_ended = self._has_ended.wait(FRAME_S - (time.monotonic() - self._start_s) % FRAME_S)
            try:
                if self._monitor:
                    chore(self._monitor)
            except Exception as error:
                if not has_failed:
                    log.warning("The live page missed something, by an unexpected %r.", error)
                has_failed = True

    def _show_frame(self, monitor: Monitor) -> None:
        if not self._server.is_watched:
            return
        frame = monitor.frame()
        time_s = time.monotonic() - self._start_s
        overflows = self._source.overflows if isinstance(self._source, Radio) else 0
        losses = {"dropped_samples": self._dropped_samples(), "overflows": overflows}
        self._server.publish(frame=news.frame(frame) | losses | {"time_s": time_s})
        if frame.close_up:
            self._server.publish(packet=news.close_up(frame.close_up) | {"time_s": time_s})
        self._server.tick()

    def _show_verdict(self, monitor: Monitor) -> None:
        if not self._server.is_watched or (specimen := monitor.present.specimen()) is None:
            return
        balance_s = self._verdict_allowance.balance_s
        waited_s = time.monotonic() - self._verdict_at_s
        if specimen.outcome == self._outcome:
            is_due = balance_s >= 0 and waited_s > _VERDICT_S and not self._has_ended.is_set()
        else:
            is_due = self._has_ended.is_set() or (balance_s > -_OVERDRAFT_S and waited_s > _VERDICT_S / 2)
        if not is_due:
            return
        self._verdict_at_s = time.monotonic()
        with self._verdict_allowance.spending():
            verdicts = monitor.present.diagnose(specimen)
        if verdicts is not None:
            self._outcome = specimen.outcome
            faults = [asdict(replace(verdict, finding=visible(verdict.finding))) for verdict in verdicts]
            time_s = specimen.taken_at_s - self._start_s
            self._server.publish(verdict={"outcome": specimen.outcome, "faults": faults, "time_s": time_s})

    def _show_arrivals(self, monitor: Monitor) -> None:
        gallery = self._gallery
        arrivals = [self._arrivals.popleft() for _ in range(len(self._arrivals))]
        for arrival in arrivals:
            gallery.add(arrival, self._receiver.profile.frame.kind)
        if any(arrival.is_whole for arrival in arrivals):
            self._server.downloads = gallery.downloads
            self._server.publish(received=gallery.received)
        if arrivals:
            self._server.publish(arriving=gallery.arriving)
        if self._server.is_watched and (self._picture_allowance.balance_s >= 0 or self._has_ended.is_set()):
            with self._picture_allowance.spending():
                if picture := gallery.new_picture():
                    self._server.publish(picture=news.picture(*picture))


def _off_processor_s() -> float:
    """A clock that runs only while this thread waits. Reading a file, or simulating, is not idleness."""
    return time.monotonic() - time.thread_time()
