"""Cutting a recording into parts, and finding the bursts that start in one."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from sdr_link.diagnosis.retries import Basis
from sdr_link.dsp.samples import as_samples
from sdr_link.dsp.tuning import tuned
from sdr_link.modem.assumed import assumed_profile, placeholder
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.packet import NearMiss, Reception
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.recordings import Recording
from sdr_link.recordings.formats import sigmf
from sdr_link.workflows.decoding.tuning import carrier_of
from sdr_link.workflows.opening import stated_profile

PART_SAMPLES = 1 << 23  # at most

Finding: TypeAlias = Reception | NearMiss | str  # a string is a warning that a worker could not print


def parts_of(recording: Recording) -> list[range]:
    """An even number of equal parts, so that two cores end together; or one, if it is short or cannot be cut."""
    total = recording.sample_count
    archive = sigmf.archive_of(recording.path)
    is_compressed = archive is not None and archive.suffix.lower() != ".sigmf"  # and read only from its start
    if total <= PART_SAMPLES or recording.blocks_of is None or is_compressed:
        return [range(total)]
    count = 2 * math.ceil(total / (2 * PART_SAMPLES))
    return [range(start, stop) for start, stop in pairwise(total * n // count for n in range(count + 1))]


@dataclass(frozen=True)
class Request:
    """What the user asked for. Each recording fills in what is None."""

    profile: Profile | None
    channel: int | None
    offset_hz: float | None

    def search_for(self, recording: Recording) -> "Search":
        rate = recording.sample_rate
        stated = stated_profile(recording, self.profile)
        if (profile := stated or assumed_profile(rate)) is None:
            return Search(placeholder(rate), None, self.offset_hz or 0, "none")
        profile.samples_per_symbol(rate)
        offset_hz = carrier_of(recording, profile) if self.offset_hz is None else self.offset_hz
        return Search(profile, self.channel, offset_hz, "chosen" if stated or profile.name == "default" else "fallback")


@dataclass(frozen=True)
class Search:
    """What to look for in one recording."""

    profile: Profile
    channel: int | None
    offset_hz: float
    basis: Basis

    def receiver(self, recording: Recording) -> Receiver:
        return Receiver(self.profile, sample_rate=recording.sample_rate, channel=self.channel)

    def in_blocks(self, recording: Recording, blocks: Iterable[np.ndarray]) -> Iterator[Finding]:
        if self.basis == "none":
            return
        receiver = self.receiver(recording)
        yield from receiver.receptions(tuned(blocks, self.offset_hz, sample_rate=recording.sample_rate))
        yield from receiver.near_misses

    def in_part(
        self, recording: Recording, part: range, blocks_of: Callable[[range], Iterable[np.ndarray]] | None = None
    ) -> Iterator[Finding]:
        """`blocks_of` is a cheaper way to the samples than the recording's own, if the caller has one."""
        assert recording.blocks_of is not None
        if self.basis == "none":
            return
        receiver = self.receiver(recording)
        rate = recording.sample_rate
        burst_samples = _longest_burst_samples(receiver.profile, rate)
        # Starting on the receiver's half-symbol grid gives the figures that one pass over the recording would.
        grid = Fraction(receiver.profile.samples_per_symbol(rate) / 2).limit_denominator(10_000).numerator
        first = max(part.start - burst_samples, 0) // grid * grid
        # A burst that is cut off fails, which is slow. So the end is far off, and the next burst ends the search.
        read = range(first, part.stop + burst_samples + len(part) // 32)
        enough = part.stop + burst_samples * (receiver.profile.channel_count > 1)  # channels come out of order

        if self.offset_hz:  # the shift's rounding depends on where blocks end, so they must be cut one way
            blocks: Iterable[np.ndarray] = map(as_samples, recording.blocks_of(read))
        else:
            blocks = (blocks_of or recording.blocks_of)(read)
        for reception in _starting_before(enough - first, receiver, tuned(blocks, self.offset_hz, sample_rate=rate)):
            if (start := first + reception.packet.start_sample) in part:
                yield replace(reception, packet=replace(reception.packet, start_sample=start))
        for miss in receiver.near_misses:
            if (start := first + miss.start_sample) in part:
                yield replace(miss, start_sample=start)


def _starting_before(sample: int, receiver: Receiver, blocks: Iterable[np.ndarray]) -> Iterator[Reception]:
    """A block's come together, since saving each in turn would push the receiver out of the processor's cache."""
    for block in blocks:
        batch: list[Reception] = []
        for reception in receiver.feed_receptions(block):
            if reception.packet.start_sample >= sample:
                yield from batch
                return
            batch.append(reception)
        yield from batch
    yield from receiver.flush_receptions()


def _longest_burst_samples(profile: Profile, sample_rate: float) -> int:
    """With a tenth to spare."""
    return math.ceil(1.1 * profile.framing.longest_symbols * profile.samples_per_symbol(sample_rate))
