"""From a stream of samples to packets."""

import math
from collections import deque
from collections.abc import Generator, Iterator
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.dsp.samples import as_samples, decibels, mean_power
from sdr_link.modem.burst_reader import BurstReader
from sdr_link.modem.decoding import Reading, read
from sdr_link.modem.detector import Candidate
from sdr_link.modem.packet import NearMiss, Packet, Reception
from sdr_link.modem.profile import Profile, load_profile
from sdr_link.modem.sample_buffer import SampleBuffer
from sdr_link.modem.synchroniser import Synchroniser

_SCAN_POSITIONS = 4096
_MIN_EVIDENCE = 32.0
_NEAR_MISSES_KEPT = 100


class Receiver:
    """Finds and decodes the bursts in a stream, in bounded memory.

    What it reads next depends only on the samples so far, never on where a block ended, so blocks of any size
    give the same packets, to the last digit.
    """

    def __init__(self, profile: Profile | str, *, sample_rate: float) -> None:
        self.profile, self.sample_rate = load_profile(profile), sample_rate
        self._period = self.profile.samples_per_symbol(sample_rate)
        self._frame = self.profile.framing
        self._reader = BurstReader(
            self._frame,
            rolloff=self.profile.pulse.rolloff,
            symbol_rate=self.profile.symbol_rate,
            samples_per_symbol=self._period,
        )
        self.near_misses: deque[NearMiss] = deque(maxlen=_NEAR_MISSES_KEPT)
        self._stream_start, self._mirrored = 0, False
        self._restart()

    def feed(self, iq: ArrayLike) -> list[Packet]:
        """Take the next block of complex samples, and return the packets that it completes."""
        return [reception.packet for reception in self.feed_receptions(iq)]

    def flush(self) -> list[Packet]:
        """End the stream and return its last packets. What is fed next is a separate capture, numbered on."""
        return [reception.packet for reception in self.flush_receptions()]

    def feed_receptions(self, iq: ArrayLike) -> Iterator[Reception]:
        """Like `feed`, but each packet comes with its symbols, and is decoded as the result is iterated."""
        self._buffer.append(as_samples(iq))
        return self._until_starved()

    def flush_receptions(self) -> list[Reception]:
        """Like `flush`, but each packet comes with its symbols."""
        self._ended = True
        receptions = list(self._until_starved())
        self._stream_start += self._buffer.stop
        self._restart()
        return receptions

    def _restart(self) -> None:
        self._buffer, self._ended = SampleBuffer(), False
        self._search = self._search_stream()

    def _until_starved(self) -> Iterator[Reception]:
        return iter(lambda: next(self._search, None), None)

    def _wait_for(self, wanted: range, mirrored: bool = False) -> Generator[None, None, np.ndarray]:
        while self._buffer.stop < wanted.stop and not self._ended:
            yield None
        return self._buffer.read(wanted).conj() if mirrored else self._buffer.read(wanted)

    def _search_stream(self) -> Iterator[Reception | None]:
        """Yield each reception, and None whenever more samples are needed."""
        detector, frame = self._reader.detector, self._frame
        count = max(_SCAN_POSITIONS, 4 * len(detector.marker))
        position = -len(detector.marker)  # half a marker may still be enough
        while not self._ended or position * self._period / 2 < self._buffer.stop:
            wanted = detector.samples_needed(position, count)
            earliest = self._reader.samples_needed(
                (position / 2 - detector.marker.start - 1) * self._period, frame.layout
            )
            self._buffer.forget_before(min(wanted.start, earliest.start))
            samples = yield from self._wait_for(wanted)
            resume = position
            for candidate in detector.scan(samples, wanted.start, position, count):
                if candidate.position >= resume and (reception := (yield from self._receive(candidate))):
                    resume = candidate.position + 2 * self._symbols_to_skip(reception.reading)
                    yield reception
            position = max(position + count, resume)

    def _receive(self, candidate: Candidate) -> Generator[None, None, Reception | None]:
        """Read the burst at `candidate`, if it is one, whichever way round its I and Q are."""
        tells_mirror = self._reader.detector.tells_mirror
        reception = yield from self._read_burst(candidate, candidate.mirrored if tells_mirror else self._mirrored)
        if reception and reception.packet.crc_ok is False and not tells_mirror and not self._pilots_fit(reception):
            other = yield from self._read_burst(candidate, not reception.mirrored)
            if other and (other.packet.crc_ok or self._pilots_fit(other)):
                reception, self._mirrored = other, other.mirrored
        return reception

    def _read_burst(self, candidate: Candidate, mirrored: bool) -> Generator[None, None, Reception | None]:
        frame, reader = self._frame, self._reader
        wanted = reader.samples_needed(candidate.first_sample, frame.layout)
        samples = yield from self._wait_for(wanted, mirrored)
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
                self.near_misses.append(NearMiss(start_sample, snr_db, self._cfo_hz(locked), reason))
                return None
            samples = yield from self._wait_for(reader.samples_needed(candidate.first_sample, layout), mirrored)
            reading = read(reading.synchroniser, samples, layout)
        if not reading.layout.is_coded and reading.known_fit.mean() < 0.5:
            return None  # a pilot block that resembles the preamble
        return Reception(self._packet(reading, wanted.start), mirrored, reading)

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

    def _packet(self, reading: Reading, origin: int) -> Packet:
        synchroniser, decoded = reading.synchroniser, reading.decoded
        # Es/N0 is defined on the burst's mean power, so its quiet tails count.
        duty = len(decoded.symbols) / (len(decoded.symbols) + self._frame.extra_symbols)
        signal_to_noise = duty * synchroniser.signal_to_noise(None if decoded.crc_ok is False else decoded.symbols)
        return Packet(
            payload=decoded.payload,
            crc_ok=decoded.crc_ok,
            start_sample=self._start_sample(synchroniser, origin),
            snr_db=float(decibels(signal_to_noise)),
            cfo_hz=self._cfo_hz(synchroniser),
            clock_ppm=synchroniser.clock.offset_ppm,
            evm_percent=100 * math.sqrt(reading.error_power / mean_power(decoded.symbols)),
        )

    def _start_sample(self, synchroniser: Synchroniser, origin: int) -> int:
        return self._stream_start + max(origin + round(synchroniser.clock.instant(-self._frame.lead_symbols)), 0)

    def _cfo_hz(self, synchroniser: Synchroniser) -> float:
        return synchroniser.carrier_rad / (2 * math.pi) * float(self.sample_rate)


def demodulate(iq: ArrayLike, profile: Profile | str, *, sample_rate: float) -> list[Packet]:
    """Return every packet in a recording, damaged ones included, in order."""
    receiver = Receiver(profile, sample_rate=sample_rate)
    return receiver.feed(iq) + receiver.flush()
