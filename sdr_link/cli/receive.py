"""The receive command."""

import math
import time
from collections import deque
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdr_link.cli.on_air import Interruption, describe, losses, opened
from sdr_link.cli.options import (
    AsJson,
    Folder,
    MultiplexChannel,
    ReportPage,
    integer_option,
    option,
    seconds_option,
    with_flags,
)
from sdr_link.cli.outputs import check_report_path, check_writable, refuse_to_overwrite_replay
from sdr_link.cli.packet_table import PacketTable
from sdr_link.cli.radio_options import RadioFlags
from sdr_link.cli.record import keep_recording
from sdr_link.cli.terminal import ANSWER_IS_NO, StatusLine, note

if TYPE_CHECKING:
    from sdr_link.modem.rx.block_decoder import BlockDecoder
    from sdr_link.modem.rx.packet import Reception
    from sdr_link.radios import Block, Listener, Meter
    from sdr_link.report import Report
    from sdr_link.transfer.inbox import Inbox

_LAST_DECODING_S = 3.0  # the longest that a queue may delay the end, after Ctrl-C or a fault


@with_flags(RadioFlags, "tx_")
def receive(
    flags: RadioFlags,
    folder: Folder = Path("received"),
    timeout_s: Annotated[float | None, seconds_option("--timeout", "Stop after this long, not at Ctrl-C.")] = None,
    packets: Annotated[int | None, integer_option("--packets", "Stop after this many intact packets.", least=1)] = None,
    capture: Annotated[Path | None, option("--record", "CAPTURE", "Keep the samples too.")] = None,
    channel: MultiplexChannel = None,
    as_json: AsJson = False,
    report_path: ReportPage = None,
) -> None:
    """Listen for packets, and save what they carry.

    \b
    Example: sdr-link receive --radio pluto --address ip:192.168.2.1 -o received --timeout 30
    """
    from sdr_link.cli.warm_up import load_kernels
    from sdr_link.modem.rx.block_decoder import BlockDecoder
    from sdr_link.radios import Listener
    from sdr_link.report import Report
    from sdr_link.transfer.inbox import Inbox

    config, profile = flags.resolve(reads_capture=True)
    if capture:
        refuse_to_overwrite_replay(capture, config)
        check_writable(capture.parent, "--record")
    check_writable(folder)
    check_report_path(report_path)
    inbox = Inbox(folder)
    with opened(config, profile, receive=True) as radio:
        decoder = BlockDecoder(profile, radio.sample_rate, channel)
        report = Report(decoder.receiver, describe(radio), frequency_hz=radio.frequency_hz) if report_path else None
        load_kernels()  # or the queue would fill during the first burst
        with Interruption() as interruption, Listener(radio) as listener:
            note(f"Listening to {describe(radio)}.")
            watch = _Watch(listener, decoder, inbox, PacketTable(as_json), report, wanted=packets or math.inf)
            blocks = watch.run(interruption, timeout_s or math.inf)
            try:
                if capture:
                    keep_recording(capture, blocks, radio, profile)
                else:
                    deque(blocks, maxlen=0)
            finally:
                blocks.close()
                for shortfall in (shortfalls := inbox.close()):
                    note(shortfall)
                if report and report_path:
                    report.write(report_path)
                    note(f"Wrote {report_path}.")
    if watch.meter.clipped_samples:
        note("The receiver clipped. Lower --rx-gain, or add attenuation.")
    if not watch.intact:
        note(f"No intact packet of the {profile.name} profile arrived. Check --profile, --frequency and the gains.")
    if shortfalls or not watch.intact:
        raise typer.Exit(ANSWER_IS_NO)


class _Watch:
    """Decodes, saves and shows what a listener hears."""

    def __init__(
        self,
        listener: "Listener",
        decoder: "BlockDecoder",
        inbox: "Inbox",
        table: PacketTable,
        report: "Report | None",
        *,
        wanted: float,
    ) -> None:
        from sdr_link.radios import Meter

        self._listener, self._decoder, self._inbox, self._table = listener, decoder, inbox, table
        self._report, self._wanted, self._status = report, wanted, StatusLine()
        self._seen: set[int] = set()
        self.meter = Meter()
        self.intact = self.damaged = self.repeats = 0

    def run(self, interruption: Interruption, timeout_s: float) -> Generator["Block", None, None]:
        """Do the work as the result is iterated. Each block is yielded first, for whoever records them."""
        from sdr_link.radios import Meter

        listener, is_live, recent = self._listener, self._listener.radio.is_live, Meter()
        stop_at, give_up_at = time.monotonic() + timeout_s, math.inf
        try:
            for block in listener:
                yield block
                self.meter.add(block.samples)
                recent.add(block.samples)
                now = time.monotonic()
                if interruption or now > stop_at:
                    listener.stop()
                if interruption or listener.fault or (now > stop_at and not is_live):
                    give_up_at = min(give_up_at, now + _LAST_DECODING_S)
                if now < give_up_at:
                    if self._report:
                        self._report.add_samples(block.samples)
                    self._deliver(self._decoder.feed(block))
                elif is_live:
                    listener.dropped_samples += len(block.samples)
                else:
                    break
                if self.intact >= self._wanted:
                    break
                if self._status.is_due and recent.samples:
                    self._status.show(self._summary(recent))
                    recent = Meter()
        finally:
            was_cut = listener.fault or interruption or time.monotonic() > stop_at
            self._deliver(self._decoder.cut() if was_cut else self._decoder.receiver.flush_receptions())
            self._status.clear()
            note(f"{self._summary(self.meter)}.")

    def _deliver(self, receptions: Iterable["Reception"]) -> None:
        for reception in receptions:
            if self.intact >= self._wanted:
                return
            packet = reception.packet
            if self._listener.radio.has_gaps and packet.crc_ok is not False:
                if (key := hash((packet.payload, getattr(packet, "channel", None)))) in self._seen:
                    self.repeats += 1
                    continue
                self._seen.add(key)
            self.intact += packet.crc_ok is not False
            self.damaged += packet.crc_ok is False
            self._status.clear()
            saved = self._inbox.deliver(reception, self._decoder.receiver.profile)
            self._table.add(packet, saved)
            if self._report:
                self._report.add_reception(reception, saved)

    def _summary(self, meter: "Meter") -> str:
        repeats = f", {self.repeats:,} repeats" if self.repeats else ""
        return (
            f"{self.intact:,} intact, {self.damaged:,} damaged{repeats}; level {meter.level_dbfs:z.0f} dBFS, "
            f"peak {meter.peak_dbfs:z.0f}, {self.meter.clipped_samples:,} clipped; {losses(self._listener)}"
        )
