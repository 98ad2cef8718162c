"""Listening to a radio for packets."""

import math
import time
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import closing
from typing import Any, BinaryIO

from sdr_link.diagnosis.diagnosis import Diagnosis
from sdr_link.link.gate import describe_rejected
from sdr_link.link.repeats import RadioDecoder
from sdr_link.modem.profile import ProfileLike
from sdr_link.modem.rx.packet import Reception
from sdr_link.radios import Block, Meter
from sdr_link.support.limits import check_count, check_seconds
from sdr_link.support.notes import log
from sdr_link.support.signals import ShouldStop, stopping
from sdr_link.support.workers import checked_jobs
from sdr_link.transfer.destinations import Pipe
from sdr_link.workflows.delivery import Delivery, OnPacket, Received
from sdr_link.workflows.live.page import LivePage
from sdr_link.workflows.on_air import RadioLike, configured, describe, losses, profile_to_hear
from sdr_link.workflows.opening import PathLike
from sdr_link.workflows.outputs import capture_path_to_write, check_writable, report_path
from sdr_link.workflows.pace import Pace
from sdr_link.workflows.progress import Counter, OnProgress
from sdr_link.workflows.readers import Reader, one_way_reader, two_way_reader
from sdr_link.workflows.recording import keep_recording
from sdr_link.workflows.stations import seal_from

_LAST_DECODING_S = 3.0  # the longest that a queue may delay the end, after Ctrl-C or a fault


def receive(
    output: PathLike | BinaryIO | None = None,
    *,
    radio: RadioLike,
    profile: ProfileLike | None = None,
    files: int | None = None,
    packets: int | None = None,
    timeout: float | None = None,
    two_way: bool = False,
    key: PathLike | None = None,
    channel: int | None = None,
    record: PathLike | None = None,
    report: PathLike | None = None,
    live: int | None = None,
    jobs: int | None = 1,
    progress: OnProgress | None = None,
    on_packet: OnPacket | None = None,
    stop: ShouldStop | None = None,
    keep: bool = True,
    **settings: Any,
) -> Received:
    """Listen for packets, save what they carry, and say why any failed. Ctrl-C ends it, and it returns as usual.

    Examples:
        >>> _ = sdr_link.send(text="hello", radio="simulated", address="air")
        >>> sdr_link.receive(radio="simulated", address="air", files=1, timeout=20).texts
        ['hello']

    Args:
        output: As for `decode`. With a pipe, the end of a stream ends it too, unless `files` or `packets` is given.
        radio: A config's name, its YAML file, or a `RadioConfig`.
        profile: Otherwise the one that a replayed capture names, or `default`.
        files: Stop after this many whole files, texts or streams.
        packets: Stop after this many intact packets.
        timeout: Stop after this many seconds.
        two_way: Answer a sender that has `two_way`, and confirm each file to it.
        key: A file from `keygen`. Only packets that were sealed with it are taken.
        channel: Only this one of the profile's channels, from 1.
        record: Where to keep the samples too.
        report: Where to write a page of plots, with the verdicts.
        live: A port for the live page, or 0 for any.
        jobs: How many threads share a backlog of samples. None is one for each core.
        progress: Is told of the samples heard, with counts and levels, about four times a second.
        on_packet: Is given each packet as it is found, with what came of it.
        stop: Is asked between blocks whether to stop.
        keep: False leaves the packets out of the result, so that it can listen for ever in bounded memory.
        **settings: Any key of the radio's config, or the flag for one: `address`, `frequency`, `rx_gain` and so on.
    """
    check_count("--files", files)
    check_count("--packets", packets)
    check_count("--channel", channel, least=0)
    check_seconds("--timeout", timeout)
    jobs = checked_jobs(jobs)
    config = configured(radio, settings)
    profile = profile_to_hear(config, profile)
    profile.check_channel(channel)
    seal = seal_from(key, profile)
    capture = None if record is None else capture_path_to_write(record, config, "--record")
    delivery = Delivery(output, report=report_path(report), on_packet=on_packet, keep=keep)
    if folder := delivery.inbox.destination.folder:
        check_writable(folder)
    ends_with_stream = isinstance(delivery.inbox.destination, Pipe) and not files and not packets

    def has_enough() -> bool:
        result = delivery.result
        is_over = ends_with_stream and delivery.inbox.ended_streams > 0
        return is_over or result.whole >= (files or math.inf) or result.intact >= (packets or math.inf)

    reading = (two_way_reader if two_way else one_way_reader)(config, profile, delivery.inbox, seal)
    with LivePage(live) as page, delivery:
        with reading as reader, stopping(stop, ends_by_ctrl_c=True) as should_stop:
            source = reader.listener.radio
            decoder = RadioDecoder(reader.listener, profile, channel, jobs)
            log.info("Listening to %s.", describe(source))
            counter = Counter(progress, "Listening", None, "samples")
            watch = _Watch(reader, decoder, delivery, has_enough, counter, page)
            with delivery.ending_at_fault(), closing(watch.run(should_stop, timeout or math.inf)) as blocks:
                if capture:
                    keep_recording(capture, blocks, source, profile)
                else:
                    deque(blocks, maxlen=0)
        delivery.result.rejected = reader.rejected
        if reader.is_cut_short and not delivery.inbox.has_unfinished:
            delivery.result.shortfalls.append("A transfer began, but too little of it came to keep. Send it again.")
        # A two-way sender tries modes that fail, so damaged packets are no fault if the files came.
        is_mended = two_way and delivery.result.whole > 0 and not delivery.inbox.has_unfinished
        delivery.end(f"No intact packet of the {profile.name} profile arrived.", gives_verdicts=not is_mended)
    watch.tell_of_losses()
    if files and delivery.result.whole < files and delivery.result.is_complete:
        log.info("Only %s of %s files arrived.", f"{delivery.result.whole:,}", f"{files:,}")
    return delivery.result


class _Watch:
    """Decodes what a listener hears."""

    def __init__(
        self,
        reader: Reader,
        decoder: RadioDecoder,
        delivery: Delivery,
        has_enough: ShouldStop,
        counter: Counter,
        page: LivePage,
    ) -> None:
        self._reader = reader
        self._listener = listener = reader.listener
        self._decoder = decoder
        self._delivery = delivery
        self._has_enough = lambda: has_enough() and not reader.is_owing
        self._counter = counter
        self._page = page
        self._pace = Pace(listener, decoder.receiver)
        self._meter = Meter()
        self._recent = Meter()  # since the last status
        radio = listener.radio
        is_radio = radio.config.driver != "replay"
        delivery.begin(Diagnosis(decoder.receiver, describe(radio), frequency_hz=radio.frequency_hz, is_radio=is_radio))

    def run(self, should_stop: ShouldStop, timeout_s: float) -> Generator[Block, None, None]:
        """Do the work as the result is iterated. Each block is yielded first, for whoever records them."""
        listener = self._listener
        is_live = self._listener.radio.is_live
        stop_at = time.monotonic() + timeout_s
        give_up_at = math.inf  # on what is still queued
        try:
            for block in self._pace.timed(self._page.tap(listener, self._decoder.receiver)):
                yield block
                self._measure(block)
                now = time.monotonic()
                is_interrupted = should_stop()
                if is_interrupted or now > stop_at:
                    listener.stop()
                if is_interrupted or listener.fault or (now > stop_at and not is_live):
                    give_up_at = min(give_up_at, now + _LAST_DECODING_S)
                if now < give_up_at:
                    self._decode(block)
                elif is_live:
                    listener.dropped_samples += len(block.samples)
                else:
                    break
                if self._has_enough():
                    break
        finally:
            was_cut = listener.fault or listener.is_stopped or time.monotonic() > stop_at
            self._deliver(self._decoder.cut() if was_cut else self._decoder.receiver.flush_receptions())
            log.info("%s.", self._status(self._meter))

    def tell_of_losses(self) -> None:
        """Say what the verdicts cannot: they look at an excerpt, and only at samples that reached the decoder."""
        result = self._delivery.result
        if self._meter.clipped_samples and self._listener.radio.config.rx_gain_db == "auto":
            log.info("Automatic gain rises between bursts, and then clips them. Give --rx-gain a number of dB.")
        elif self._meter.clipped_samples and all(verdict.kind != "clipping" for verdict in result.verdicts):
            log.info("The receiver clipped at times. Lower --rx-gain, or add attenuation.")
        if (self._listener.dropped_samples or self._listener.radio.overflows) and not result.is_complete:
            log.info("Samples were lost between radio and decoder. Try a lower rate, or send with --repair.")

    def _decode(self, block: Block) -> None:
        self._delivery.watch(block.samples)
        self._deliver(self._decoder.news(block))
        self._reader.answer()

    def _deliver(self, receptions: Iterable[Reception]) -> None:
        for reception in receptions:
            if self._has_enough():
                return
            arrival = self._reader.read(reception)
            self._delivery.count(reception, arrival)
            self._page.add_reception(reception, arrival, self._reader.payloads)

    def _measure(self, block: Block) -> None:
        self._meter.add(block.samples)
        self._recent.add(block.samples)
        if self._recent.samples and self._counter.is_due:
            self._counter.advance(self._recent.samples, self._status(self._recent))
            self._recent = Meter()

    def _status(self, meter: Meter) -> str:
        result = self._delivery.result
        repeats = f", {count:,} repeats" if (count := self._decoder.repeats.count) else ""
        return (
            f"{result.intact:,} intact, {result.damaged:,} damaged{repeats}; level {meter.level_dbfs:z.0f} dBFS, "
            f"peak {meter.peak_dbfs:z.0f}, {self._meter.clipped_samples:,} clipped; {losses(self._listener)}"
            f"{describe_rejected(self._reader.rejected)}"
        )
