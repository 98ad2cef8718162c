"""The decode command."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdr_link.cli.options import (
    AsJson,
    ChannelNumber,
    Folder,
    FormatName,
    Interleaved,
    MultiplexChannel,
    ProfileName,
    ReportPage,
    SampleRate,
    Variable,
    check_report_path,
    hertz_option,
    profile_for,
)
from sdr_link.cli.simulate import Jobs, Scheduler
from sdr_link.cli.terminal import ANSWER_IS_NO, BAD_INPUT, complain, note, progress_bar, show, show_json
from sdr_link.support.errors import LinkError

if TYPE_CHECKING:
    import numpy as np

    from sdr_link.cli.decode_ahead import Findings
    from sdr_link.modem.packet import Packet, Reception
    from sdr_link.modem.profile import Profile
    from sdr_link.modem.receiver import Receiver
    from sdr_link.recordings import Recording
    from sdr_link.recordings.annotations import Annotation
    from sdr_link.report.page import Page
    from sdr_link.transfer.inbox import Inbox

Captures = Annotated[
    list[Path],
    typer.Argument(metavar="CAPTURE...", help="Recordings, folders of them, or - for raw samples in a pipe."),
]
Frequency = Annotated[float | None, hertz_option("--frequency", "The recording's centre, for reports and annotations.")]
Offset = Annotated[float | None, hertz_option("--offset", "How far the signal lies above the recording's centre.")]
Annotate = Annotated[bool, typer.Option("--annotate", help="Mark the packets in each recording's SigMF metadata.")]


def decode(
    captures: Captures,
    folder: Folder = Path("received"),
    profile_name: ProfileName = None,
    sample_rate: SampleRate = None,
    format_name: FormatName = None,
    frequency_hz: Frequency = None,
    offset_hz: Offset = None,
    variable: Variable = None,
    input_channel: ChannelNumber = None,
    channel: MultiplexChannel = None,
    interleaved: Interleaved = False,
    annotates: Annotate = False,
    as_json: AsJson = False,
    report_path: ReportPage = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the packets in recordings, and save what they carry. If none arrives, say why.

    Example: sdr-link decode noisy.sigmf-meta -o received --report page.html
    """
    from sdr_link.modem.profile import load_profile
    from sdr_link.recordings import find_recordings, open_recording
    from sdr_link.recordings.formats import format_named
    from sdr_link.transfer.inbox import Inbox

    # One complaint, rather than one for each file.
    given_profile = None if profile_name is None else load_profile(profile_name)
    if format_name:
        format_named(format_name)
    if sample_rate is not None and sample_rate <= 0:
        raise LinkError(f"--sample-rate must be a positive number of hertz, such as 25e6, not {sample_rate:g}.")
    check_report_path(report_path, captures)

    decoder = _Decoder(Inbox(folder), PacketTable(as_json), channel, offset_hz or 0, annotates, _page(report_path))
    paths = []
    for capture in captures:
        try:
            paths += find_recordings(capture, leave_out=folder)
        except LinkError as error:
            decoder.fail(capture, error)
    opened = partial(
        open_recording,
        format=format_name,
        sample_rate=sample_rate,
        frequency_hz=frequency_hz,
        variable=variable,
        channel=input_channel,
        interleaved=interleaved,
    )
    with ExitStack() as stack:
        found: Iterable[Iterator[Findings | None] | None] = [None] * len(paths)
        if scheduler is not None or jobs not in (None, 1):
            from sdr_link.cli.decode_ahead import Scout
            from sdr_link.lab.workers import open_executor

            scout = Scout(opened, given_profile, channel, decoder.offset_hz, decoder.page is not None)
            found = scout.findings(stack.enter_context(open_executor(jobs, scheduler)), paths)
        for path, findings in zip(paths, found, strict=True):
            try:
                recording = opened(path)
                if len(paths) > 1:
                    note(f"Decoding {recording.path}")
                if scheduler is not None and findings is None:
                    note(f"The cluster cannot read {recording.path}, so it is decoded here.")
                decoder.decode(recording, given_profile or profile_for(recording, None), findings)
            except LinkError as error:
                decoder.fail(path, error)

    for shortfall in (shortfalls := decoder.inbox.close()):
        note(shortfall)
    if report_path and decoder.page and decoder.recording_count:
        decoder.page.write(report_path)
        note(f"Wrote {report_path}.")
    if decoder.failure_count or shortfalls or not decoder.intact_count:
        raise typer.Exit(BAD_INPUT if decoder.failure_count else ANSWER_IS_NO)


def _page(path: Path | None) -> "Page | None":
    if path is None:
        return None
    from sdr_link.report.page import Page

    return Page()


@dataclass
class _Decoder:
    """What the recordings of one command share."""

    inbox: "Inbox"
    table: "PacketTable"
    channel: int | None
    offset_hz: float
    annotates: bool
    page: "Page | None"
    recording_count: int = 0
    intact_count: int = 0
    failure_count: int = 0

    def decode(self, recording: "Recording", profile: "Profile", findings: "Iterator[Findings | None] | None") -> None:
        from sdr_link.cli.decode_ahead import Replay
        from sdr_link.modem.receiver import Receiver
        from sdr_link.recordings.annotations import annotate, annotations_path
        from sdr_link.recordings.tuning import tuned
        from sdr_link.report import Report

        if self.annotates:
            annotations_path(recording)  # refuse before the work, not after
        if findings:
            receiver: Receiver = Replay(findings, recording, profile)
        else:
            receiver = Receiver(profile, sample_rate=recording.sample_rate, channel=self.channel)
        frequency_hz = recording.metadata.frequency_hz
        report = Report(receiver, str(recording.path), frequency_hz=frequency_hz, offset_hz=self.offset_hz)
        annotations, was_mirrored = [], False

        def is_watching() -> bool:
            """Without a page, the report is wanted only for as long as nothing has decoded."""
            return self.page is not None or not report.tally.intact

        def blocks() -> Iterator["np.ndarray"]:
            for block in recording.blocks():
                if is_watching():
                    report.add_samples(block)
                yield block
                advance(len(block))

        with progress_bar(recording.path.name, recording.sample_count) as advance:
            for reception in receiver.receptions(tuned(blocks(), self.offset_hz, sample_rate=receiver.sample_rate)):
                if reception.mirrored and not was_mirrored:
                    was_mirrored = True
                    note(f"{recording.path} has I and Q swapped, or is conjugated. It is decoded the other way round.")
                saved = self.inbox.deliver(reception, profile)
                self.table.add(reception.packet, saved)
                self.intact_count += reception.packet.crc_ok is not False
                if is_watching():
                    report.add_reception(reception, saved)
                if self.annotates:
                    annotations.append(_annotation(reception, receiver, self.offset_hz))

        self.recording_count += 1
        if not report.tally.intact:
            note(f"No intact packet of the {profile.name} profile is in {recording.path}.")
        for verdict in report.verdicts if is_watching() else report.clipping():
            note(str(verdict))
        if self.page:
            self.page.add(report)
        if self.annotates:
            note(f"Marked {len(annotations):,} packet(s) in {annotate(recording, annotations)}.")

    def fail(self, path: Path, error: LinkError) -> None:
        message = str(error) if path.stem in str(error) else f"{path}: {error}"
        complain(message)
        self.failure_count += 1
        if self.page:
            self.page.add_error(str(path), message)


def _annotation(reception: "Reception", receiver: "Receiver", offset_hz: float) -> "Annotation":
    from sdr_link.recordings.annotations import Annotation
    from sdr_link.report.bursts import burst_band_hz, burst_samples

    packet, profile = reception.packet, receiver.profile
    return Annotation(
        burst_samples(reception, profile, receiver.sample_rate),
        burst_band_hz(reception, profile, offset_hz),
        "damaged packet" if packet.crc_ok is False else "packet",
        f"{profile.name} profile, {len(packet.payload):,} bytes, Es/N0 {packet.snr_db:.1f} dB",
    )


def receptions_in(recording: "Recording", profile: "Profile") -> Iterator["Reception"]:
    from sdr_link.modem.receiver import Receiver

    return Receiver(profile, sample_rate=recording.sample_rate).receptions(recording.blocks())


def packet_fields(packet: "Packet") -> dict[str, Any]:
    fields = asdict(packet)
    payload = fields.pop("payload")
    return {"payload_sha256": hashlib.sha256(payload).hexdigest(), "payload_bytes": len(payload), **fields}


class PacketTable:
    """Prints a row, or a JSON object, for each packet as it comes."""

    _ROW = "{:>12} {:>6} {:>7} {:>9} {:>11} {:>10} {:>6}  {}"
    _CHANNEL = "{:>7} "

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._has_heading = as_json, False

    def add(self, packet: "Packet", saved: list[Path]) -> None:
        if self._as_json:
            show_json(packet_fields(packet))
            return
        channel = getattr(packet, "channel", None)
        if not self._has_heading:
            headings = "Sample", "Bytes", "CRC", "Es/N0 dB", "Carrier Hz", "Clock ppm", "EVM %", "Saved as"
            show(self._CHANNEL.format("Channel") * bool(channel) + self._ROW.format(*headings))
            self._has_heading = True
        crc = {True: "ok", False: "FAILED", None: "none"}[packet.crc_ok]
        measured = (
            f"{packet.snr_db:.1f}",
            f"{packet.cfo_hz:+z.0f}",
            f"{packet.clock_ppm:+z.1f}",
            f"{packet.evm_percent:.1f}",
        )
        row = self._ROW.format(packet.start_sample, len(packet.payload), crc, *measured, ", ".join(map(str, saved)))
        show((self._CHANNEL.format(channel) if channel else "") + row.rstrip())
