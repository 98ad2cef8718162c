"""The collector that watches a stream go through a receiver."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from sdr_link.analysis.overview import Clip, Overview
from sdr_link.diagnosis.evidence import Evidence, Examined
from sdr_link.diagnosis.examination import Examination, Place
from sdr_link.diagnosis.retries import Basis, Setup
from sdr_link.diagnosis.rules import diagnose, diagnose_briefly
from sdr_link.diagnosis.samples import clipping
from sdr_link.diagnosis.tally import Row, Tally
from sdr_link.diagnosis.verdicts import Verdict
from sdr_link.modem.rx.packet import Reception
from sdr_link.modem.rx.receiver import Receiver


class Diagnosis:
    """Give it each block and each reception, then read its `verdicts`. Memory is bounded.

    The blocks are as recorded: `offset_hz` is how far they are shifted down before the receiver gets them. If they
    come straight from a radio, say `is_radio`, and the advice names a radio's flags. `basis` says how the
    receiver came by its profile.
    """

    def __init__(
        self,
        receiver: Receiver,
        title: str,
        *,
        frequency_hz: float | None = None,
        offset_hz: float = 0,
        is_radio: bool = False,
        basis: Basis = "chosen",
    ) -> None:
        self.title = title
        self.frequency_hz = frequency_hz
        self._radio_hz = frequency_hz if is_radio else None
        self.setup = Setup(receiver.profile, receiver.sample_rate, offset_hz, basis)
        self.overview = Overview()
        self.tally = Tally(receiver.profile, receiver.sample_rate)
        self._near_misses = receiver.near_misses
        self._clips: list[tuple[Row, Reception, Clip]] = []  # of the first packet, and the first few that failed

    def add_samples(self, block: np.ndarray) -> None:
        """Take the stream's next block of complex64."""
        self.overview.add(block)

    def watch(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Add each block, and pass it on."""
        for block in blocks:
            self.add_samples(block)
            yield block

    def add_reception(self, reception: Reception, saved: Sequence[Path] = ()) -> None:
        """`saved` is where its content was written."""
        row = self.tally.add(reception, saved)
        if row.number == 1 or any(row is failure.row for failure in self.tally.failures):
            clip = self.overview.clip(Place.of(reception, self.setup).surroundings(self.setup))
            self._clips.append((row, reception, clip))

    @cached_property
    def evidence(self) -> Evidence:
        """Reading this, or anything that follows from it, ends the collection."""
        overview = self.overview
        overview.finish()
        examined = [
            Examined(
                row, reception, Examination(excerpt, Place.of(reception, self.setup), self.setup, row.packet.payload)
            )
            for row, reception, clip in self._clips
            if (excerpt := clip.excerpt())
        ]
        near_misses = list(self._near_misses)
        return Evidence(
            self.setup, overview.sample_count, self.tally, examined, near_misses, overview.excerpt(), self._radio_hz
        )

    @cached_property
    def verdicts(self) -> list[Verdict]:
        """Each kind of fault once, the likeliest cause first. A healthy stream has none."""
        return diagnose(self.evidence)

    def brief_verdicts(self) -> list[Verdict]:
        """Only clipping, a steady interferer, and why packets failed. Those take milliseconds if none did."""
        return diagnose_briefly(self.evidence)

    def clipping(self) -> list[Verdict]:
        """That verdict alone."""
        return list(clipping(self.evidence.loudest.samples))
