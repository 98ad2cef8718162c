"""`send` with `two_way`: sending until the far end says that it has the file."""

import math
import time
from collections import deque
from contextlib import ExitStack
from typing import Any

from sdr_link.link.files import CHUNK_BYTES, FRAGMENT_BYTES, FileUpload, StreamUpload, Upload
from sdr_link.link.gate import describe_rejected
from sdr_link.link.packets import Role
from sdr_link.link.station import Station
from sdr_link.modem.profile import Profile
from sdr_link.radios import RadioConfig
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log
from sdr_link.support.pipes import as_input
from sdr_link.support.signals import ShouldStop, stopping
from sdr_link.support.units import format_wait
from sdr_link.transfer.fragments import Fragments
from sdr_link.transfer.messages import Message, pack
from sdr_link.transfer.outbox import Content
from sdr_link.transfer.streams import ReadyChunks
from sdr_link.workflows.on_air import describe
from sdr_link.workflows.opening import PathLike
from sdr_link.workflows.progress import Counter, OnProgress
from sdr_link.workflows.sent import NotConfirmed, SentTwoWay
from sdr_link.workflows.stations import seal_from, station_on_air

_CALLING_S = 15.0
_STALLED_S = 30.0  # long enough for the far end to be started again
_GOODPUT_SPAN_S = 5.0  # over which the progress line's goodput is taken


def send_two_way(
    sources: list[Any],
    config: RadioConfig,
    profile: Profile,
    *,
    mode: str | None,
    key: PathLike | None,
    timeout: float | None,
    progress: OnProgress | None,
    stop: ShouldStop | None,
) -> SentTwoWay:
    if len(sources) != 1:
        raise LinkError(f"--two-way takes one input, but got {len(sources)}. Send them one at a time.")
    seal = seal_from(key, profile)
    with ExitStack() as stack:
        upload: Upload
        if pipe := as_input(sources[0]):
            upload = StreamUpload(stack.enter_context(ReadyChunks(pipe, CHUNK_BYTES)))
        else:  # a picture too goes byte for byte: no error has to be borne
            content = sources[0] if isinstance(sources[0], Content) else Content.of(sources[0])
            upload = FileUpload(Fragments(pack(Message(content.name, content.data), 0), FRAGMENT_BYTES, repair=0))
        station = stack.enter_context(station_on_air(config, profile, Role.SENDER, upload, seal, mode))
        log.info("Calling over %s.", describe(station.listener.radio))
        watch = _Watch(station, upload, Counter(progress, "Sending", upload.total_bytes, "bytes"))
        with stopping(stop) as should_stop:
            failure = watch.run(should_stop, timeout)
    if failure:
        raise NotConfirmed(failure, watch.result())
    return watch.result()


class _Watch:
    """Runs an upload, tells how far it is, and gives up when it gets no further."""

    def __init__(self, station: Station, upload: Upload, counter: Counter) -> None:
        self._station = station
        self._upload = upload
        self._counter = counter
        self._counts = station.endpoint.counts
        self._history: deque[tuple[float, int]] = deque()  # times, and the bytes that had been confirmed by then
        self._elapsed_s = 0.0

    def run(self, should_stop: ShouldStop, given_timeout_s: float | None) -> str | None:
        """Return why it failed, if it did."""
        upload, endpoint = self._upload, self._station.endpoint
        advanced_at = time.monotonic()
        began_at = math.inf
        confirmed_bytes = 0
        for messages in self._station.run():
            for message in messages:
                upload.receive(message)
            now = time.monotonic()
            if session := endpoint.session:
                if began_at > now or self._counts.confirmed_bytes > confirmed_bytes:
                    advanced_at, confirmed_bytes = now, self._counts.confirmed_bytes
                elif upload.is_waiting_for_input and not session.outgoing.backlog_bytes:
                    advanced_at = session.heard_at
                if began_at > now:
                    began_at = now - (session.round_trip.usual_s or 0)
                self._elapsed_s = now - began_at
            if self._counter.is_due or upload.is_saved:
                self._tell(now)
            if upload.is_saved or upload.failure or should_stop():
                return upload.failure
            timeout_s = given_timeout_s or (_STALLED_S if session else _CALLING_S)
            if now > advanced_at + timeout_s:
                return self._why_stalled(now, timeout_s)
        return "The radio stopped."

    def result(self) -> SentTwoWay:
        counts, session = self._counts, self._station.endpoint.session
        last_mode = session.rung.mode.name if session and session.rung else None  # a receipt can come before any count
        return SentTwoWay(
            bursts=counts.bursts,
            airtime_s=counts.airtime_s + counts.far_airtime_s,
            underflows=self._station.listener.radio.underflows,
            is_saved=self._upload.is_saved,
            size_bytes=self._upload.size_bytes,
            elapsed_s=self._elapsed_s,
            mode=counts.confirmed_by_mode.most_common(1)[0][0] if counts.confirmed_bytes else last_mode,
            repeats=counts.repeats,
            rejected=self._station.rejected,
        )

    def _why_stalled(self, now: float, timeout_s: float) -> str:
        endpoint = self._station.endpoint
        if (session := endpoint.session) is None:
            return (
                f"Nobody answered in {timeout_s:g} s. Start 'sdr-link receive --two-way' at the far end, with the same "
                "--profile, --frequency and --key. If it is running, test each direction with 'sdr-link loopback'."
            )
        if session.is_over or now > session.heard_at + timeout_s / 2:
            what = "left" if session.is_over else "stopped answering"
            resuming = " Send it again to go on from where it stopped." * (self._upload.total_bytes is not None)
            return f"The far end {what} before it had confirmed everything.{resuming}"
        remedy = "Leave --mode out" if len(endpoint.setup.rungs) == 1 else "Test the link with 'sdr-link loopback'"
        return (
            f"The far end answers, but no data has reached it in {timeout_s:g} s. "
            f"Its Es/N0 is {session.rate.esn0_db:z.1f} dB. {remedy}."
        )

    def _tell(self, now: float) -> None:
        upload, history = self._upload, self._history
        ignored = describe_rejected(self._station.rejected)
        session = self._station.endpoint.session
        if session is None or session.rung is None:
            self._counter.advance(0, f"{'Waiting for input' if session else 'Calling'}{ignored}")
            return
        history.append((now, self._counts.confirmed_bytes))
        while history[0][0] < now - _GOODPUT_SPAN_S:
            history.popleft()
        bytes_per_s = (history[-1][1] - history[0][1]) / (now - history[0][0] or math.inf)
        done_bytes = max(upload.given_bytes - session.outgoing.backlog_bytes, 0)
        done, left = f"{done_bytes / 1e6:,.1f} MB", ""
        if total_bytes := upload.total_bytes:
            done_bytes = total_bytes if upload.is_saved else done_bytes
            done = f"{100 * done_bytes // total_bytes}%"
            left = f", {format_wait((total_bytes - done_bytes) / bytes_per_s) if bytes_per_s else 'unknown time'} left"
        self._counter.advance(
            done_bytes - self._counter.done,
            f"{done} in {session.rung.mode.name}, {8e-6 * bytes_per_s:.2f} Mbit/s, {self._counts.repeats:,} repeats"
            f"{left}{ignored}",
        )
