"""The search of one channel of a stream for bursts.

A search is a generator. It yields a `range` when it needs those samples, which are then sent to it, and a
`Reception` when it has one. What it asks for depends only on what it has been given.
"""

import math
from collections import deque
from collections.abc import Generator
from functools import lru_cache
from typing import Final, NamedTuple

import numpy as np

from sdr_link.dsp.samples import tone
from sdr_link.modem.frames.layout import Decoded
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.burst import Burst, Outcome
from sdr_link.modem.rx.burst_reader import BurstReader
from sdr_link.modem.rx.detector import Candidate
from sdr_link.modem.rx.effort import Effort
from sdr_link.modem.rx.measurement import Measurement
from sdr_link.modem.rx.packet import ChannelPacket, NearMiss, Packet, Reception

_FEWEST_POSITIONS = 6144
_MIN_EVIDENCE = 32.0


class _Found(NamedTuple):
    reception: Reception
    sure_symbols: int  # from the marker on, that belong to it: if samples were lost, the next starts within its length
    may_be_mirrored: bool  # whether it might read better with I and Q the other way round


class ChannelSearch:
    def __init__(self, profile: Profile, sample_rate: float, channel: int, near_misses: deque[NearMiss]) -> None:
        self._channel_count, self._sample_rate, self._channel = profile.channel_count, float(sample_rate), channel
        self._frame, self._period = profile.framing, profile.samples_per_symbol(sample_rate)
        self._centre_rad = 2 * math.pi * profile.channel_centres_hz[channel - 1] / self._sample_rate
        self._mode_name = profile.mode_name
        self._reader = _reader_for(profile, self._period)
        self._near_misses, self._mirrored, self._stream_start = near_misses, False, 0
        self.earliest_sample = 0  # it will ask for none before this

    def run(self, stream_start: int) -> Generator[range | Reception, np.ndarray, None]:
        """Search without end. Requests count the stream's first sample as 0, and packets as `stream_start`."""
        self._stream_start, detector = stream_start, self._reader.detector
        self._effort = Effort(self._frame.longest_symbols)
        fewest, position = max(_FEWEST_POSITIONS, 4 * len(detector.marker)), -len(detector.marker)  # half may be enough
        count = fewest
        while True:
            wanted = detector.samples_needed(position, count)
            first_sample = (position / 2 - detector.marker.start - 1) * self._period
            self.earliest_sample = min(
                wanted.start, self._reader.samples_needed(first_sample, self._frame.layout).start
            )
            resume = position
            for candidate in detector.scan((yield from self._samples(wanted)), wanted.start, position, count):
                if candidate.position >= resume and (found := (yield from self._receive(candidate))):
                    resume = candidate.position + 2 * found.sure_symbols
                    yield found.reception
            # Long scans are cheaper, but one that meets a burst is partly wasted.
            position, count = max(position + count, resume), fewest if resume > position else min(2 * count, 4 * fewest)

    def _samples(self, wanted: range, mirrored: bool = False) -> Generator[range, np.ndarray, np.ndarray]:
        samples = yield wanted
        if self._centre_rad:
            samples = samples * tone(-self._centre_rad, len(samples), -self._centre_rad * wanted.start)
        return samples.conj() if mirrored else samples

    def _receive(self, candidate: Candidate) -> Generator[range, np.ndarray, _Found | None]:
        """Read the burst at `candidate`, if it is one, whichever way round its I and Q are."""
        tells_mirror = self._reader.detector.tells_mirror
        found = yield from self._read(candidate, candidate.mirrored if tells_mirror else self._mirrored)
        if found and not tells_mirror and found.may_be_mirrored:
            other = yield from self._read(candidate, not self._mirrored)
            if other and not other.may_be_mirrored:
                found, self._mirrored = other, not self._mirrored
        return found

    def _read(self, candidate: Candidate, mirrored: bool) -> Generator[range, np.ndarray, _Found | None]:
        frame, reader = self._frame, self._reader
        wanted = reader.samples_needed(candidate.first_sample, frame.layout)
        origin, samples = wanted.start, (yield from self._samples(wanted, mirrored))
        sighting = reader.detector.examine(samples, candidate.first_sample - origin)
        if sighting.evidence < _MIN_EVIDENCE:
            return None

        burst, at_symbol = Burst(reader, samples, sighting), candidate.position / 2
        may_fit = self._effort.allows_fit(at_symbol)
        outcome = burst.read(samples, frame.layout, may_fit=may_fit)
        if outcome and frame.has_header:
            if layout := frame.layout_from_header(outcome.decoded):
                samples = yield from self._samples(reader.samples_needed(candidate.first_sample, layout), mirrored)
                outcome = burst.read(samples, layout, may_fit=may_fit)
            else:
                heard = self._packet(outcome.decoded, burst.measure_preamble(), origin, mirrored)
                reason: Final = "header not understood" if heard.crc_ok else "header damaged"
                self._near_misses.append(NearMiss(heard.start_sample, heard.snr_db, heard.cfo_hz, reason))
                outcome = None
        if burst.fitted_symbols and not (outcome and outcome.is_sure):
            self._effort.charge(at_symbol, burst.fitted_symbols)
        return self._found(outcome, origin, mirrored) if outcome else None

    def _found(self, outcome: Outcome, origin: int, mirrored: bool) -> _Found | None:
        decoded, layout, marker = outcome.decoded, outcome.decoded.layout, self._reader.detector.marker
        if layout.is_coded:
            # The code can make up for a missing end.
            sure_symbols = len(layout.template) * 7 // 8 if outcome.is_sure else len(marker) // 2
        elif (fit := layout.known_fit(outcome.symbols)).mean() >= 0.5:
            sure_symbols = int(layout.known_places[fit][-1]) - marker.start
        else:
            return None  # a pilot block that resembles the preamble

        packet = self._packet(decoded, outcome.measure(), origin, mirrored)
        may_be_mirrored = decoded.crc_ok is False and not _pilots_fit(outcome, len(self._frame.layout.template))
        return _Found(Reception(packet, mirrored, len(layout.template), outcome.in_full), sure_symbols, may_be_mirrored)

    def _packet(self, decoded: Decoded, measured: Measurement, origin: int, mirrored: bool) -> Packet:
        """`origin` is the sample of the stream from which the measurement counts."""
        # Es/N0 is defined on the burst's mean power, so its quiet tails count.
        duty = 1 / (1 + self._frame.extra_symbols / len(decoded.layout.template))
        packet = Packet(
            payload=decoded.payload,
            crc_ok=decoded.crc_ok,
            start_sample=self._stream_start + max(origin + round(measured.clock.instant(-self._frame.lead_symbols)), 0),
            snr_db=10 * math.log10(max(duty * measured.signal_to_noise, 1e-30)),
            cfo_hz=measured.carrier_rad / (2 * math.pi) * self._sample_rate,
            clock_ppm=measured.clock.offset_ppm,
            evm_percent=100 * math.sqrt(measured.error_ratio),
            mode=decoded.layout.mode_name or self._mode_name,
        )
        if (count := self._channel_count) == 1:
            return packet
        return ChannelPacket(**vars(packet), channel=count + 1 - self._channel if mirrored else self._channel)


def lookahead_symbols(profile: Profile) -> int:
    """How far past the end of a burst a search may ask for samples before it gives that burst's packet."""
    return 3 * max(_FEWEST_POSITIONS, 4 * len(profile.framing.layout.template))


@lru_cache(maxsize=16)
def _reader_for(profile: Profile, samples_per_symbol: float) -> BurstReader:
    """Setting one up takes longer than reading a burst with it."""
    return BurstReader(
        profile.framing,
        rolloff=profile.pulse.rolloff,
        symbol_rate=profile.symbol_rate,
        samples_per_symbol=samples_per_symbol,
        has_neighbours=profile.channel_count > 1,
    )


def _pilots_fit(outcome: Outcome, opening_symbols: int) -> bool:
    """The preamble and header are real, and fit a mirror image too. Its pilots do not."""
    errors = outcome.decoded.layout.known_errors(outcome.symbols)
    opening, pilots = errors[:opening_symbols], errors[opening_symbols:]
    return len(pilots) >= 16 and bool(pilots.mean() < 1.3 * opening.mean() + 0.4)
