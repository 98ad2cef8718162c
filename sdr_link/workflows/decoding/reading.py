"""One pass over a recording, in which what was found in it is delivered in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from sdr_link.diagnosis.bursts import burst_band_hz, burst_samples
from sdr_link.diagnosis.diagnosis import Diagnosis
from sdr_link.modem.rx.packet import NearMiss, Reception
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.recordings import Recording
from sdr_link.recordings.annotations import Annotation, annotate, annotations_path
from sdr_link.support.notes import log, remark
from sdr_link.workflows.decoding.parts import Finding, Search, parts_of
from sdr_link.workflows.delivery import Delivery
from sdr_link.workflows.progress import Counter, OnProgress


def read_recording(
    recording: Recording,
    search: Search,
    from_workers: Iterable[list[Finding] | None],
    delivery: Delivery,
    progress: OnProgress | None,
    *,
    annotates: bool,
) -> None:
    """`from_workers` has an entry for each part: None if it is to be searched here."""
    if annotates:
        annotations_path(recording)  # refuse before the work, not after
    _keep_freed_blocks()
    receiver = search.receiver(recording)
    path = recording.path
    centre_hz = recording.metadata.frequency_hz
    delivery.begin(
        Diagnosis(receiver, str(path), frequency_hz=centre_hz, offset_hz=search.offset_hz, basis=search.basis)
    )
    counter = Counter(progress, path.name, recording.sample_count or None, "samples")

    def watch(block: np.ndarray) -> None:
        delivery.watch(block)
        counter.advance(len(block))

    annotations = []
    was_mirrored = False
    for reception in _receptions(_Reader(recording, watch), search, receiver, from_workers):
        if reception.mirrored and not was_mirrored:
            was_mirrored = True
            remark(path, "has I and Q swapped, or is conjugated. It is decoded the other way round.")
        delivery.deliver(reception)
        if annotates:
            annotations.append(_annotation(reception, receiver, search.offset_hz))
    sought = "any built-in" if search.basis == "none" else f"the {receiver.profile.name}"
    delivery.end(f"No intact packet of {sought} profile is in {path}.")
    if annotates:
        log.info("Marked %s packet(s) in %s.", f"{len(annotations):,}", annotate(recording, annotations))


def _receptions(
    reader: "_Reader", search: Search, receiver: Receiver, from_workers: Iterable[list[Finding] | None]
) -> Iterator[Reception]:
    recording = reader.recording
    parts = parts_of(reader.recording)
    findings: Iterable[Finding] | None
    for part, findings in zip(parts, from_workers, strict=True):
        if findings is None and len(parts) == 1:
            findings = search.in_blocks(recording, reader.blocks)
        elif findings is None:
            findings = search.in_part(recording, part, reader.blocks_of)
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
        self.recording = recording
        self._position = 0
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
    packet = reception.packet
    profile = receiver.profile
    return Annotation(
        burst_samples(reception, profile, receiver.sample_rate),
        burst_band_hz(reception, profile, offset_hz),
        "damaged packet" if packet.is_damaged else "packet",
        f"{profile.name} profile, {len(packet.payload):,} bytes, Es/N0 {packet.snr_db:.1f} dB",
    )
