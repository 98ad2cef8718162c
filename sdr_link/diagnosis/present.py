"""The verdict on a stream that is still running: the report's diagnosis, of one recent burst and what lay around it.

A burst that failed goes before one whose header was lost, and that before an intact one. When nothing has been heard
for a while, the loudest stretch since then stands in for a burst.
"""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Literal

from sdr_link.analysis.overview import Excerpt
from sdr_link.analysis.recent import RecentBlocks, joined
from sdr_link.diagnosis.bursts import has_failed
from sdr_link.diagnosis.diagnosis import Diagnosis
from sdr_link.diagnosis.verdicts import Verdict
from sdr_link.dsp.samples import mean_power
from sdr_link.modem.rx.packet import NearMiss, Reception
from sdr_link.modem.rx.receiver import Receiver

Outcome = Literal["failed", "header lost", "intact", "unheard"]

_PRESENT_S = 1.0  # a failure that is this much older than the last burst is in the past
_FRESH_S = 0.1  # a specimen this young is not worth replacing
_QUIET_S = 3.0  # without a burst, before the silence itself is diagnosed
_MARGIN_SYMBOLS = 2048  # either side of a burst, for the noise floor
_MAX_BURST_SAMPLES = 1 << 19  # that are kept on either side of a place where there may be one
_REWORDED = {  # the user has no such recording
    "packet 1": "a packet",
    "the recording holds": "the receiver hears",
    "the recording's centre": "the tuned frequency",
}


@dataclass(frozen=True, eq=False)
class Specimen:
    """Some samples that wait to be diagnosed."""

    outcome: Outcome
    wanted: range
    blocks: list[Excerpt]  # which hold them
    reception: Reception | None = None
    taken_at_s: float = field(default_factory=time.monotonic)


class Present:
    """Adding takes microseconds. `diagnose` takes from a tenth of a second to a second, on any thread."""

    def __init__(self, receiver: Receiver, blocks: RecentBlocks, *, radio_hz: float | None) -> None:
        self._profile = receiver.profile
        self._sample_rate = receiver.sample_rate
        self._blocks = blocks
        self._radio_hz = radio_hz
        self._samples_per_symbol = samples_per_symbol = receiver.sample_rate / self._profile.symbol_rate
        self._margin_samples = min(round(_MARGIN_SYMBOLS * samples_per_symbol), _MAX_BURST_SAMPLES)
        self._burst_samples = min(round(self._profile.framing.longest_symbols * samples_per_symbol), _MAX_BURST_SAMPLES)
        self._specimens: dict[Outcome, Specimen] = {}  # a recent one of each
        self._heard_at_s = -math.inf
        self._diagnosed_at_s = time.monotonic() - _QUIET_S + _PRESENT_S  # the first verdict comes sooner
        self._loudest_power = -1.0
        self._loudest: range | None = None  # until the samples after it have come

    def add_reception(self, reception: Reception) -> None:
        outcome: Outcome = "failed" if has_failed(reception.packet, self._profile) else "intact"
        start = reception.packet.start_sample
        self._hear(outcome, range(start, start + round(reception.symbol_count * self._samples_per_symbol)), reception)

    def add_near_miss(self, miss: NearMiss) -> None:
        self._hear("header lost", range(miss.start_sample, miss.start_sample + self._burst_samples))

    def add_loudest(self, stretch: Excerpt) -> None:
        """Take the loudest stretch since the last call. It is kept at the next, by when its burst has ended."""
        if self._loudest:
            self._keep("unheard", self._loudest)
            self._loudest = None
        if (level := mean_power(stretch.samples)) > self._loudest_power:
            self._loudest_power = level
            self._loudest = range(stretch.start - self._burst_samples, stretch.start + self._burst_samples)

    def specimen(self) -> Specimen | None:
        """The one that says most about the present, or None if there is no news since the last diagnosis."""
        specimens = self._specimens.copy()
        is_quiet = time.monotonic() > max(self._heard_at_s, self._diagnosed_at_s) + _QUIET_S
        if is_quiet and (loudest := specimens.get("unheard")) and loudest.taken_at_s > self._heard_at_s:
            return loudest
        heard = filter(None, (specimens.get("failed"), specimens.get("header lost"), specimens.get("intact")))
        return next((each for each in heard if each.taken_at_s > self._heard_at_s - _PRESENT_S), None)

    def diagnose(self, specimen: Specimen) -> list[Verdict] | None:
        """Return the faults, the likeliest first, or None if the specimen cannot tell."""
        self._specimens = {}
        self._diagnosed_at_s = time.monotonic()
        self._loudest_power = -1.0
        start, samples = joined(specimen.blocks, specimen.wanted)
        receiver = Receiver(self._profile, sample_rate=self._sample_rate)
        diagnosis = Diagnosis(receiver, "", frequency_hz=self._radio_hz, is_radio=self._radio_hz is not None)
        diagnosis.add_samples(samples)
        if heard := specimen.reception:
            receptions = [replace(heard, packet=replace(heard.packet, start_sample=heard.packet.start_sample - start))]
        else:  # it may hold a good burst that the job left out, such as a repeat
            receptions = [*receiver.feed_receptions(samples), *receiver.cut_receptions()]
        for reception in receptions:
            diagnosis.add_reception(reception)
        if any(map(_is_cut, diagnosis.verdicts)):
            return None
        return list(map(_reworded, diagnosis.verdicts))

    def _hear(self, outcome: Outcome, burst: range, reception: Reception | None = None) -> None:
        self._heard_at_s = time.monotonic()
        self._loudest_power = -1.0
        if (kept := self._specimens.get(outcome)) is None or kept.taken_at_s < self._heard_at_s - _FRESH_S:
            self._keep(outcome, burst, reception)

    def _keep(self, outcome: Outcome, burst: range, reception: Reception | None = None) -> None:
        wanted = range(burst.start - self._margin_samples, burst.stop + self._margin_samples)
        blocks = self._blocks.over(wanted)
        if blocks and (reception is None or blocks[0].start <= burst.start):
            self._specimens[outcome] = Specimen(outcome, wanted, blocks, reception)


def _is_cut(verdict: Verdict) -> bool:
    """Whether it blames the recording's ends, which here are only the specimen's."""
    return verdict.kind == "burst cut short" and verdict.finding.startswith("the recording")


def _reworded(verdict: Verdict) -> Verdict:
    finding = verdict.finding
    for old, new in _REWORDED.items():
        finding = finding.replace(old, new)
    return replace(verdict, finding=finding)
