"""What a job tells the live page. Its own thread only counts, and leaves references in bounded queues."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, Self

import numpy as np

from sdr_link.diagnosis.monitor import Monitor
from sdr_link.modem.rx.packet import Reception
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.radios import Block, Listener, Radio
from sdr_link.report.live import news
from sdr_link.report.live.controls import Controls
from sdr_link.support.errors import LinkError
from sdr_link.support.limits import check_count
from sdr_link.support.notes import log
from sdr_link.transfer.inbox import Arrival
from sdr_link.workflows.live.gain import GainKnob
from sdr_link.workflows.live.reporter import Reporter, Stream
from sdr_link.workflows.on_air import describe


class LivePage:
    """Serves the page inside a `with` block. With None for a port, it and all its methods do nothing.

    A job that listens to a radio iterates over `tap` in place of its listener. Any other calls `watch`, and then
    `add_samples`. Both go on to give it each reception.

    Args:
        port: On 127.0.0.1. With 0 it takes a free one. The address is logged.
        is_hurried: Whether the job loses samples or speed if it is held up. If not, the page takes its time.
    """

    def __init__(self, port: int | None, *, is_hurried: bool = True) -> None:
        if isinstance(port, bool):
            raise LinkError("--live takes a port. Give 0 for any free one.")
        check_count("--live", port, least=0, most=65535)
        self.url: str | None = None
        self._port = port
        self._is_hurried = is_hurried
        self._idle_s = 0.0  # that the job has spent waiting for samples
        self._gain: GainKnob | None = None
        self._monitor: Monitor | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        if self._port is not None:
            from sdr_link.report.live.server import LiveServer  # aiohttp is slow to import

            self._server = self._cleanup.enter_context(LiveServer(self._port))
            self._server.publish(run=time.time())
            self._cleanup.push(lambda _, error, __: self._server.publish(ended=news.ended(error)))
            idle_s = (lambda: self._idle_s) if self._is_hurried else time.monotonic
            self._reporter = self._cleanup.enter_context(Reporter(self._server, idle_s))
            self.url = self._server.url
            log.info("The live page is at %s", self.url)
        return self

    def __exit__(self, *exception: Any) -> None:
        self._cleanup.__exit__(*exception)

    def tap(self, listener: Listener, receiver: Receiver) -> Iterator[Block]:
        """Yield the listener's blocks, which must all go to the `receiver`. Between them, set the gain as asked."""
        self.watch(receiver, listener.radio, dropped_samples=lambda: listener.dropped_samples)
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
        frequency_hz: float | None = None,
        dropped_samples: Callable[[], int] = lambda: 0,
    ) -> None:
        """Begin a stream. Its counts start at zero.

        Args:
            receiver: The one that the stream goes through.
            source: An open radio, or else a title.
            controls: What the page offers. Otherwise it is the radio's receive gain.
            frequency_hz: The carrier that the advice speaks of, if there is no radio.
            dropped_samples: Tells how many have been lost on the way to the receiver.
        """
        if self.url is None:
            return
        radio = source if isinstance(source, Radio) and source.config.driver != "replay" else None
        if radio and controls is None:
            self._gain = self._gain or GainKnob(radio)
        self._server.controls = controls or (self._gain.controls if self._gain else Controls())
        self._receiver, self._source = receiver, source
        self._show_setup()
        self._monitor = Monitor(receiver, radio_hz=radio.frequency_hz if radio else frequency_hz)
        self._reporter.stream = Stream(
            self._monitor, receiver.profile.frame.kind, dropped_samples, lambda: radio.overflows if radio else 0
        )

    def add_samples(self, block: np.ndarray) -> None:
        """Take the block that the receiver is about to get. It is not copied, so leave it unchanged."""
        if self._monitor:
            self._monitor.add_samples(block)

    def add_reception(
        self, reception: Reception, arrival: Arrival | None = None, payloads: Sequence[bytes] | None = None
    ) -> None:
        """`arrival` is what an inbox made of it. Give the `payloads` that the inbox got, if not the packet's own."""
        if self._monitor:
            self._monitor.add_reception(reception)
            if arrival:
                self._reporter.arrivals.append((arrival, [arrival.packet.payload] if payloads is None else payloads))

    @property
    def wants_other_gain(self) -> bool:
        return self._gain is not None and self._gain.is_turned

    def follow_gain(self) -> None:
        """Set the radio's receive gain, if the page has asked for another."""
        if self._gain and self._gain.is_turned:
            self._gain.apply()
            self._show_setup()

    def _show_setup(self) -> None:
        title = self._source if isinstance(self._source, str) else describe(self._source)
        receiver = self._receiver
        self._server.publish(setup=news.setup(title, receiver.profile, receiver.sample_rate, self._server.controls))


def _off_processor_s() -> float:
    """A clock that runs only while this thread waits. Reading a file, or simulating, is not idleness."""
    return time.monotonic() - time.thread_time()
