"""What a receiver found in a stream of any length, in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sdr_link.diagnosis.bursts import burst_samples, channel_hz, has_failed
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.packet import Packet, Reception

_FIRST_KEPT = 2  # packets whose signals are kept, to be inspected and drawn
_WORST_KEPT = 3
_FAILURES_KEPT = 4  # whose causes are sought
_MAX_ROWS = 200  # from the start, and as many again of later damaged packets
_MAX_MARKS = 2048  # on the plot of power; more than it has pixels
_MAX_PICTURES = 8


@dataclass(frozen=True)
class Row:
    number: int  # from 1
    packet: Packet
    samples: range  # where its burst lies
    channel_hz: float  # from the profile's centre, as it was recorded
    saved: tuple[Path, ...]  # where its content was written

    @property
    def is_damaged(self) -> bool:
        return self.packet.is_damaged


class KeptPacket(NamedTuple):
    row: Row
    reception: Reception  # with its signals


class Tally:
    """Counts every packet, and keeps the details of a few."""

    def __init__(self, profile: Profile, sample_rate: float) -> None:
        self._profile = profile
        self._sample_rate = sample_rate
        self.intact = self.damaged = 0
        self.failed = 0  # the damaged, and those without a CRC that look it
        self.pictures: list[Path] = []
        self.failures: list[KeptPacket] = []  # the first few
        self._rows: list[Row] = []
        self._first: list[KeptPacket] = []
        self._worst: list[KeptPacket] = []
        self._marks: dict[tuple[int, bool], range] = {}
        self._mark_samples = 1  # bursts that start this close together share a mark

    def add(self, reception: Reception, saved: Sequence[Path]) -> Row:
        samples = burst_samples(reception, self._profile, self._sample_rate)
        row = Row(
            self.intact + self.damaged + 1,
            reception.packet,
            samples,
            channel_hz(reception, self._profile),
            tuple(saved),
        )
        self.intact += not row.is_damaged
        self.damaged += row.is_damaged
        self.failed += (is_failure := has_failed(row.packet, self._profile))
        if len(self._rows) < _MAX_ROWS * (1 + row.is_damaged):
            self._rows.append(row)
        if len(self._first) < _FIRST_KEPT:
            self._first.append(KeptPacket(row, reception))
        else:
            self._worst.append(KeptPacket(row, reception))
            self._worst.sort(key=lambda kept: (not kept.row.is_damaged, kept.row.packet.snr_db))
            del self._worst[_WORST_KEPT:]
        if is_failure and len(self.failures) < _FAILURES_KEPT:
            self.failures.append(KeptPacket(row, reception))
        new_pictures = [path for path in saved if path.suffix.lower() == ".png" and path not in self.pictures]
        self.pictures = [*self.pictures, *new_pictures][:_MAX_PICTURES]
        self._mark(samples, row.is_damaged)
        return row

    @property
    def has_delivered(self) -> bool:
        return self.intact + self.damaged > self.failed

    @property
    def kept(self) -> list[KeptPacket]:
        """The first few packets and the worst few, with their signals, in order."""
        return sorted(self._first + self._worst, key=lambda kept: kept.row.number)

    @property
    def rows(self) -> list[Row]:
        by_number = {row.number: row for row in self._rows + [row for row, _ in self.kept]}
        return [by_number[number] for number in sorted(by_number)]

    def marks(self, *, damaged: bool) -> list[range]:
        return [samples for (_, is_damaged), samples in self._marks.items() if is_damaged == damaged]

    def _mark(self, samples: range, is_damaged: bool) -> None:
        key = (samples.start // self._mark_samples, is_damaged)
        self._marks[key] = range(self._marks.get(key, samples).start, samples.stop)
        if len(self._marks) > _MAX_MARKS:
            marks, self._marks = self._marks, {}
            self._mark_samples *= 2
            for (_, was_damaged), earlier in marks.items():
                self._mark(earlier, was_damaged)
