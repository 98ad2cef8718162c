"""The collector that watches a stream go through a receiver."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from sdr_link.analysis.overview import Overview
from sdr_link.analysis.scene import Scene
from sdr_link.diagnosis.evidence import Evidence
from sdr_link.diagnosis.faults import clipping
from sdr_link.diagnosis.retries import Setup
from sdr_link.diagnosis.rules import diagnose
from sdr_link.diagnosis.tally import Tally
from sdr_link.diagnosis.verdicts import Verdict
from sdr_link.modem.rx.packet import Reception
from sdr_link.modem.rx.receiver import Receiver


class Diagnosis:
    """Give it each block and each reception, then read its `verdicts`. Memory is bounded.

    The blocks are as recorded: `offset_hz` is how far they are shifted down before the receiver gets them. If they
    come straight from a radio, say `is_radio`, and the advice names a radio's flags.
    """

    def __init__(
        self,
        receiver: Receiver,
        title: str,
        *,
        frequency_hz: float | None = None,
        offset_hz: float = 0,
        is_radio: bool = False,
    ) -> None:
        self.title = title
        self.frequency_hz = frequency_hz
        self._radio_hz = frequency_hz if is_radio else None
        self.setup = Setup(receiver.profile, receiver.sample_rate, offset_hz)
        self.overview = Overview()
        self.tally = Tally(receiver.profile, receiver.sample_rate)
        self._near_misses = receiver.near_misses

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
        self.tally.add(reception, saved)

    @cached_property
    def evidence(self) -> Evidence:
        """Reading this, or anything that follows from it, ends the collection."""
        self.overview.finish()
        start, excerpt = self.overview.excerpt()
        rate = self.setup.sample_rate
        scene = Scene(excerpt, sample_rate=rate, samples_per_symbol=rate / self.setup.profile.symbol_rate)
        return Evidence(
            self.setup, self.overview.sample_count, self.tally, list(self._near_misses), scene, start, self._radio_hz
        )

    @cached_property
    def verdicts(self) -> list[Verdict]:
        """Each kind of fault once, the likeliest cause first. A healthy stream has none."""
        return diagnose(self.evidence)

    def clipping(self) -> list[Verdict]:
        """That verdict alone, which takes only milliseconds."""
        self.overview.finish()
        return list(clipping(self.overview.excerpt().samples))
