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
from sdr_link.modem.burst_reader import BurstReader
from sdr_link.modem.decoding import Reading, read
from sdr_link.modem.detector import Candidate
from sdr_link.modem.frames.layout import Decoded, Layout
from sdr_link.modem.measurement import Measurement
from sdr_link.modem.packet import ChannelPacket, NearMiss, Packet, Reception
from sdr_link.modem.profile import Profile

_FEWEST_POSITIONS = 6144
_MIN_EVIDENCE = 32.0


class _Burst(NamedTuple):
    reception: Reception
    sure_symbols: int  # from the marker on, that belong to it: if samples were lost, the next starts within its length
    surely_straight: bool  # whether it is known to have been read with I and Q the right way round


class ChannelSearch:
    def __init__(self, profile: Profile, sample_rate: float, channel: int, near_misses: deque[NearMiss]) -> None:
        self._channel_count, self._sample_rate, self._channel = profile.channel_count, float(sample_rate), channel
        self._frame, self._period = profile.framing, profile.samples_per_symbol(sample_rate)
        self._centre_rad = 2 * math.pi * profile.channel_centres_hz[channel - 1] / self._sample_rate
        self._reader = _reader_for(profile, self._period)
        self._near_misses, self._mirrored, self._stream_start = near_misses, False, 0
        self.earliest_sample = 0  # it will ask for none before this

    def run(self, stream_start: int) -> Generator[range | Reception, np.ndarray, None]:
        """Search without end. Requests count the stream's first sample as 0, and packets as `stream_start`."""
        self._stream_start, detector = stream_start, self._reader.detector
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
                if candidate.position >= resume and (burst := (yield from self._receive(candidate))):
                    resume = candidate.position + 2 * burst.sure_symbols
                    yield burst.reception
            # Long scans are cheaper, but one that meets a burst is partly wasted.
            position, count = max(position + count, resume), fewest if resume > position else min(2 * count, 4 * fewest)

    def _samples(self, wanted: range, mirrored: bool = False) -> Generator[range, np.ndarray, np.ndarray]:
        samples = yield wanted
        if self._centre_rad:
            samples = samples * tone(-self._centre_rad, len(samples), -self._centre_rad * wanted.start)
        return samples.conj() if mirrored else samples

    def _receive(self, candidate: Candidate) -> Generator[range, np.ndarray, _Burst | None]:
        """Read the burst at `candidate`, if it is one, whichever way round its I and Q are."""
        tells_mirror = self._reader.detector.tells_mirror
        burst = yield from self._read_burst(candidate, candidate.mirrored if tells_mirror else self._mirrored)
        if burst and not tells_mirror and not burst.surely_straight:
            other = yield from self._read_burst(candidate, not self._mirrored)
            if other and other.surely_straight:
                burst, self._mirrored = other, not self._mirrored
        return burst

    def _read_burst(self, candidate: Candidate, mirrored: bool) -> Generator[range, np.ndarray, _Burst | None]:
        frame, reader = self._frame, self._reader
        wanted = reader.samples_needed(candidate.first_sample, frame.layout)
        origin, samples = wanted.start, (yield from self._samples(wanted, mirrored))
        sighting = reader.detector.examine(samples, candidate.first_sample - origin)
        if sighting.evidence < _MIN_EVIDENCE:
            return None
        first_pass, layout, anchored = reader.first_pass(sighting), frame.layout, None
        if frame.has_header:
            if not (header := first_pass.read(samples, layout)):
                anchored = reader.lock(samples, sighting)
                header = read(anchored, samples, layout).decoded
            if (whole := frame.layout_from_header(header)) is None:
                self._note_near_miss(header, (anchored or reader.lock(samples, sighting)).measure(), origin, mirrored)
                return None
            layout = whole
            samples = yield from self._samples(reader.samples_needed(candidate.first_sample, layout), mirrored)
        elif layout.is_coded:
            first_pass.follow(samples, layout.template[: reader.detector.anchor.stop], layout.points)

        def read_in_full() -> Reading:
            return read(anchored or reader.lock(samples, sighting), samples, layout)

        if layout.is_coded and not anchored and (decoded := first_pass.read(samples, layout)):
            packet = self._packet(decoded, first_pass.measure(decoded), origin, mirrored)
            reception = Reception(packet, mirrored, len(layout.template), read_in_full)
            return _Burst(reception, _sure_if_intact(layout), surely_straight=True)
        return self._from_reading(read_in_full(), origin, mirrored)

    def _note_near_miss(self, header: Decoded, measured: Measurement, origin: int, mirrored: bool) -> None:
        heard = self._packet(header, measured, origin, mirrored)
        reason: Final = "header not understood" if header.crc_ok else "header damaged"
        self._near_misses.append(NearMiss(heard.start_sample, heard.snr_db, heard.cfo_hz, reason))

    def _from_reading(self, reading: Reading, origin: int, mirrored: bool) -> _Burst | None:
        layout, decoded, marker = reading.layout, reading.decoded, self._reader.detector.marker
        fit = layout.known_fit(reading.synchroniser.symbols)
        if layout.is_coded:
            sure_symbols = _sure_if_intact(layout) if decoded.crc_ok else len(marker) // 2
        elif fit.mean() >= 0.5:
            sure_symbols = int(layout.known_places[fit][-1]) - marker.start
        else:
            return None  # a pilot block that resembles the preamble
        # In a mirror image no pilot fits.
        pilots_fit = fit[len(self._frame.layout.template) :]
        surely_straight = decoded.crc_ok is not False or (len(pilots_fit) >= 16 and bool(pilots_fit.mean() > 0.5))

        measured = reading.synchroniser.measure(None if decoded.crc_ok is False else decoded.symbols)
        packet = self._packet(decoded, measured, origin, mirrored)
        return _Burst(Reception(packet, mirrored, len(layout.template), lambda: reading), sure_symbols, surely_straight)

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
        )
        if (count := self._channel_count) == 1:
            return packet
        return ChannelPacket(**vars(packet), channel=count + 1 - self._channel if mirrored else self._channel)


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


def _sure_if_intact(layout: Layout) -> int:
    return len(layout.template) * 7 // 8  # the code can make up for a missing end
