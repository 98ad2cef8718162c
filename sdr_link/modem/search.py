"""The search of one channel of a stream for bursts.

A search is a generator. It yields a `range` when it needs those samples, which are then sent to it, and a
`Reception` when it has one. What it asks for depends only on what it has been given.
"""

import math
from collections import deque
from collections.abc import Generator
from typing import Final

import numpy as np

from sdr_link.dsp.samples import decibels, mean_power, tone
from sdr_link.modem.burst_reader import BurstReader
from sdr_link.modem.decoding import Reading, read
from sdr_link.modem.detector import Candidate
from sdr_link.modem.packet import ChannelPacket, NearMiss, Packet, Reception
from sdr_link.modem.profile import Profile
from sdr_link.modem.synchroniser import Synchroniser

_SCAN_POSITIONS = 4096
_MIN_EVIDENCE = 32.0


class ChannelSearch:
    def __init__(self, profile: Profile, sample_rate: float, channel: int, near_misses: deque[NearMiss]) -> None:
        self._profile, self._sample_rate, self._channel = profile, float(sample_rate), channel
        self._frame, self._period = profile.framing, profile.samples_per_symbol(sample_rate)
        self._centre_rad = 2 * math.pi * profile.channel_centres_hz[channel - 1] / self._sample_rate
        self._reader = BurstReader(
            self._frame, rolloff=profile.pulse.rolloff, symbol_rate=profile.symbol_rate, samples_per_symbol=self._period
        )
        self._near_misses, self._mirrored, self._stream_start = near_misses, False, 0
        self.earliest_sample = 0  # it will ask for none before this

    def run(self, stream_start: int) -> Generator[range | Reception, np.ndarray, None]:
        """Search without end. Requests count the stream's first sample as 0, and packets as `stream_start`."""
        self._stream_start, detector = stream_start, self._reader.detector
        count = max(_SCAN_POSITIONS, 4 * len(detector.marker))
        position = -len(detector.marker)  # half a marker may still be enough
        while True:
            wanted = detector.samples_needed(position, count)
            first_sample = (position / 2 - detector.marker.start - 1) * self._period
            self.earliest_sample = min(
                wanted.start, self._reader.samples_needed(first_sample, self._frame.layout).start
            )
            resume = position
            for candidate in detector.scan((yield from self._samples(wanted)), wanted.start, position, count):
                if candidate.position >= resume and (reception := (yield from self._receive(candidate))):
                    resume = candidate.position + 2 * self._symbols_to_skip(reception.reading)
                    yield reception
            position = max(position + count, resume)

    def _samples(self, wanted: range, mirrored: bool = False) -> Generator[range, np.ndarray, np.ndarray]:
        samples = yield wanted
        if self._centre_rad:
            samples *= tone(-self._centre_rad, len(samples), -self._centre_rad * wanted.start)
        return samples.conj() if mirrored else samples

    def _receive(self, candidate: Candidate) -> Generator[range, np.ndarray, Reception | None]:
        """Read the burst at `candidate`, if it is one, whichever way round its I and Q are."""
        tells_mirror = self._reader.detector.tells_mirror
        reception = yield from self._read_burst(candidate, candidate.mirrored if tells_mirror else self._mirrored)
        if reception and reception.packet.crc_ok is False and not tells_mirror and not self._pilots_fit(reception):
            other = yield from self._read_burst(candidate, not reception.mirrored)
            if other and (other.packet.crc_ok or self._pilots_fit(other)):
                reception, self._mirrored = other, other.mirrored
        return reception

    def _read_burst(self, candidate: Candidate, mirrored: bool) -> Generator[range, np.ndarray, Reception | None]:
        frame, reader = self._frame, self._reader
        wanted = reader.samples_needed(candidate.first_sample, frame.layout)
        samples = yield from self._samples(wanted, mirrored)
        sighting = reader.detector.examine(samples, candidate.first_sample - wanted.start)
        if sighting.evidence < _MIN_EVIDENCE:
            return None
        locked = reader.lock(samples, sighting)
        reading = read(locked, samples, frame.layout)
        if frame.has_header:
            if (layout := frame.layout_from_header(reading.decoded)) is None:
                reason: Final = "header not understood" if reading.decoded.crc_ok else "header damaged"
                start_sample, snr_db = (
                    self._start_sample(locked, wanted.start),
                    float(decibels(locked.signal_to_noise())),
                )
                self._near_misses.append(NearMiss(start_sample, snr_db, self._cfo_hz(locked), reason))
                return None
            samples = yield from self._samples(reader.samples_needed(candidate.first_sample, layout), mirrored)
            reading = read(reading.synchroniser, samples, layout)
        if not reading.layout.is_coded and reading.known_fit.mean() < 0.5:
            return None  # a pilot block that resembles the preamble
        return Reception(self._packet(reading, wanted.start, mirrored), mirrored, reading)

    def _pilots_fit(self, reception: Reception) -> bool:
        """Whether there are enough pilots to tell, and most were received. In a mirror image, none are."""
        fit = reception.reading.known_fit[len(self._frame.layout.template) :]
        return len(fit) >= 16 and bool(fit.mean() > 0.5)

    def _symbols_to_skip(self, reading: Reading) -> int:
        """Skip only what is surely this burst: if samples were lost, the next one starts within its length."""
        layout = reading.layout
        if reading.decoded.crc_ok:
            return len(layout.template) * 7 // 8  # the code can make up for a missing end
        if layout.is_coded:
            return len(self._reader.detector.marker) // 2
        last_fitting = np.flatnonzero(~np.isnan(layout.template))[reading.known_fit][-1]
        return int(last_fitting) - self._reader.detector.marker.start

    def _packet(self, reading: Reading, origin: int, mirrored: bool) -> Packet:
        synchroniser, decoded = reading.synchroniser, reading.decoded
        # Es/N0 is defined on the burst's mean power, so its quiet tails count.
        duty = len(decoded.symbols) / (len(decoded.symbols) + self._frame.extra_symbols)
        signal_to_noise = duty * synchroniser.signal_to_noise(None if decoded.crc_ok is False else decoded.symbols)
        packet = Packet(
            payload=decoded.payload,
            crc_ok=decoded.crc_ok,
            start_sample=self._start_sample(synchroniser, origin),
            snr_db=float(decibels(signal_to_noise)),
            cfo_hz=self._cfo_hz(synchroniser),
            clock_ppm=synchroniser.clock.offset_ppm,
            evm_percent=100 * math.sqrt(reading.error_power / mean_power(decoded.symbols)),
        )
        if (count := self._profile.channel_count) == 1:
            return packet
        return ChannelPacket(**vars(packet), channel=count + 1 - self._channel if mirrored else self._channel)

    def _start_sample(self, synchroniser: Synchroniser, origin: int) -> int:
        return self._stream_start + max(origin + round(synchroniser.clock.instant(-self._frame.lead_symbols)), 0)

    def _cfo_hz(self, synchroniser: Synchroniser) -> float:
        return synchroniser.carrier_rad / (2 * math.pi) * self._sample_rate
