"""Saving, printing and reporting what is found in the recordings of one command."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from sdr_link.cli.decoding.parts import Finding, Search, parts_of
from sdr_link.cli.packet_table import PacketTable
from sdr_link.cli.terminal import complain, note, progress_bar
from sdr_link.diagnosis.bursts import burst_band_hz, burst_samples
from sdr_link.modem.rx.packet import NearMiss, Reception
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.recordings import Recording
from sdr_link.recordings.annotations import Annotation, annotate, annotations_path
from sdr_link.report import Report
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log
from sdr_link.transfer.inbox import Inbox

_SURVEYED_SAMPLES = 1 << 22  # past the first intact packet; more than the receiver reads ahead of one


class Session:
    def __init__(self, search: Search, inbox: Inbox, table: PacketTable, *, annotates: bool, has_page: bool) -> None:
        self._search, self.inbox, self._table, self._annotates = search, inbox, table, annotates
        self.recording_count = self.intact_count = self.failure_count = 0
        _keep_freed_blocks()
        self.page = None
        if has_page:
            from sdr_link.report.page import Page  # Matplotlib is slow to import

            self.page = Page()

    def decode(self, recording: Recording, from_workers: Iterable[list[Finding] | None]) -> None:
        """`from_workers` has an entry for each part: None if it is to be searched here."""
        if self._annotates:
            annotations_path(recording)  # refuse before the work, not after
        receiver, offset_hz = self._search.receiver(recording), self._search.offset_hz
        frequency_hz = recording.metadata.frequency_hz
        report = Report(receiver, str(recording.path), frequency_hz=frequency_hz, offset_hz=offset_hz)
        annotations, was_mirrored, surveyed_until = [], False, math.inf

        def watch(block: np.ndarray) -> None:
            if report.survey.sample_count < surveyed_until:
                report.add_samples(block)
            advance(len(block))

        with progress_bar(recording.path.name, recording.sample_count) as advance:
            for reception in self._receptions(_Reader(recording, watch), receiver, from_workers):
                if reception.mirrored and not was_mirrored:
                    was_mirrored = True
                    note(f"{recording.path} has I and Q swapped, or is conjugated. It is decoded the other way round.")
                saved = self.inbox.deliver(reception, receiver.profile)
                self._table.add(reception.packet, saved)
                self.intact_count += reception.packet.crc_ok is not False
                if surveyed_until == math.inf:
                    report.add_reception(reception, saved)
                    if report.tally.intact and not self.page:  # from here on, only clipping is worth a word
                        surveyed_until = reception.packet.start_sample + _SURVEYED_SAMPLES
                if self._annotates:
                    annotations.append(_annotation(reception, receiver, offset_hz))

        self.recording_count += 1
        if not report.tally.intact:
            note(f"No intact packet of the {receiver.profile.name} profile is in {recording.path}.")
        for verdict in report.verdicts if surveyed_until == math.inf else report.clipping():
            note(str(verdict))
        if self.page:
            self.page.add(report)
        if self._annotates:
            note(f"Marked {len(annotations):,} packet(s) in {annotate(recording, annotations)}.")

    def fail(self, path: Path, error: LinkError) -> None:
        message = str(error) if path.stem in str(error) else f"{path}: {error}"
        complain(message)
        self.failure_count += 1
        if self.page:
            self.page.add_error(str(path), message)

    def _receptions(
        self, reader: "_Reader", receiver: Receiver, from_workers: Iterable[list[Finding] | None]
    ) -> Iterator[Reception]:
        recording, parts = reader.recording, parts_of(reader.recording)
        findings: Iterable[Finding] | None
        for part, findings in zip(parts, from_workers, strict=True):
            if findings is None and len(parts) == 1:
                findings = self._search.in_blocks(recording, reader.blocks)
            elif findings is None:
                findings = self._search.in_part(recording, part, reader.blocks_of)
            for finding in findings:
                match finding:
                    case Reception():
                        yield finding
                    case NearMiss():
                        receiver.near_misses.append(finding)
                    case str():
                        log.warning(finding)
            reader.skip_to(part.stop)
        deque(reader.blocks, maxlen=0)


class _Reader:
    """One pass over a recording. It is made even if workers decode, since reading is what checks the samples."""

    def __init__(self, recording: Recording, watch: Callable[[np.ndarray], None]) -> None:
        self.recording, self._position = recording, 0
        self.blocks = self._read(watch)

    def blocks_of(self, samples: range) -> Iterator[np.ndarray]:
        """Read on through `samples`. Only those that the pass has already left behind are read again."""
        assert self.recording.blocks_of is not None and samples.start <= self._position
        yield from self.recording.blocks_of(range(samples.start, min(self._position, samples.stop)))
        while (wanted := samples.stop - self._position) > 0 and (block := next(self.blocks, None)) is not None:
            yield block[:wanted]

    def skip_to(self, sample: int) -> None:
        while self._position < sample and next(self.blocks, None) is not None:
            pass

    def _read(self, watch: Callable[[np.ndarray], None]) -> Iterator[np.ndarray]:
        for block in self.recording.blocks():
            self._position += len(block)
            watch(block)
            yield block


def _keep_freed_blocks() -> None:
    """glibc hands each block back to the system, which doubles the cost of reading, until it has freed a larger one."""
    np.empty(30_000_000, np.uint8)


def _annotation(reception: Reception, receiver: Receiver, offset_hz: float) -> Annotation:
    packet, profile = reception.packet, receiver.profile
    return Annotation(
        burst_samples(reception, profile, receiver.sample_rate),
        burst_band_hz(reception, profile, offset_hz),
        "damaged packet" if packet.crc_ok is False else "packet",
        f"{profile.name} profile, {len(packet.payload):,} bytes, Es/N0 {packet.snr_db:.1f} dB",
    )
