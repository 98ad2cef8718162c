"""What a receiver found in a stream of any length, in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sdr_link.diagnosis.bursts import burst_samples
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.packet import Packet, Reception

_FIRST_KEPT, _WORST_KEPT = 2, 3
_MAX_ROWS = 200  # from the start, and as many again of later damaged packets
_MAX_MARKS = 2048
_MAX_PICTURES = 8


@dataclass(frozen=True)
class Row:
    number: int  # from 1
    packet: Packet
    samples: range
    saved: tuple[Path, ...]

    @property
    def is_damaged(self) -> bool:
        return self.packet.crc_ok is False


class Tally:
    def __init__(self, profile: Profile, sample_rate: float) -> None:
        self._profile, self._sample_rate = profile, sample_rate
        self.intact = self.damaged = 0
        self.pictures: list[Path] = []
        self._rows: list[Row] = []
        self._first: list[tuple[Row, Reception]] = []
        self._worst: list[tuple[Row, Reception]] = []
        self._marks: dict[tuple[int, bool], range] = {}
        self._mark_samples = 1  # bursts that start this close together share a mark

    def add(self, reception: Reception, saved: Sequence[Path]) -> None:
        samples = burst_samples(reception, self._profile, self._sample_rate)
        row = Row(self.intact + self.damaged + 1, reception.packet, samples, tuple(saved))
        self.intact, self.damaged = self.intact + (not row.is_damaged), self.damaged + row.is_damaged
        if len(self._rows) < _MAX_ROWS * (1 + row.is_damaged):
            self._rows.append(row)
        if len(self._first) < _FIRST_KEPT:
            self._first.append((row, reception))
        else:
            self._worst.append((row, reception))
            self._worst.sort(key=lambda kept: (not kept[0].is_damaged, kept[0].packet.snr_db))
            del self._worst[_WORST_KEPT:]
        new_pictures = [path for path in saved if path.suffix.lower() == ".png" and path not in self.pictures]
        self.pictures = [*self.pictures, *new_pictures][:_MAX_PICTURES]
        self._mark(samples, row.is_damaged)

    @property
    def kept(self) -> list[tuple[Row, Reception]]:
        """The first few packets and the worst few, with their signals, in order."""
        return sorted(self._first + self._worst, key=lambda kept: kept[0].number)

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
            marks, self._marks, self._mark_samples = self._marks, {}, 2 * self._mark_samples
            for (_, was_damaged), earlier in marks.items():
                self._mark(earlier, was_damaged)
