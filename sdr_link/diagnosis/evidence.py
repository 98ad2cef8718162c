"""All that is known of a stream once it has ended."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sdr_link.analysis.overview import Excerpt
from sdr_link.analysis.scene import Scene
from sdr_link.diagnosis.examination import Examination
from sdr_link.diagnosis.retries import Setup
from sdr_link.diagnosis.tally import Row, Tally
from sdr_link.dsp.mixing import analytic_signal
from sdr_link.modem.rx.packet import NearMiss, Reception


class Examined(NamedTuple):
    row: Row
    reception: Reception
    burst: Examination


@dataclass(frozen=True)
class Evidence:
    setup: Setup  # what the receiver was told
    sample_count: int
    tally: Tally  # the packets that it found
    examined: Sequence[Examined]  # a few of those, with their samples
    near_misses: Sequence[NearMiss]  # preambles that gave no packet
    loudest: Excerpt
    radio_hz: float | None = None  # the carrier, if the stream came straight from a radio

    @cached_property
    def scene(self) -> Scene:
        """Blind measurements of the loudest stretch."""
        setup = self.setup
        samples = self.loudest.samples
        if setup.offset_hz and samples.any() and not samples.imag.any():  # its mirror image would pass for a part of it
            samples = analytic_signal(samples)
        return Scene(samples, sample_rate=setup.sample_rate, samples_per_symbol=setup.samples_per_symbol)
