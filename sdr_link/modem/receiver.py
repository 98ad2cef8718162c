"""From a stream of samples to packets."""

import math
from collections.abc import Generator, Iterator

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.dsp.samples import as_samples, decibels, mean_power
from sdr_link.modem.burst_reader import BurstReader
from sdr_link.modem.decoding import Reading, read
from sdr_link.modem.detector import Candidate
from sdr_link.modem.frames.layout import Layout
from sdr_link.modem.packet import Packet, Reception
from sdr_link.modem.profile import Profile, load_profile
from sdr_link.modem.sample_buffer import SampleBuffer

_SCAN_POSITIONS = 4096
_MIN_EVIDENCE = 32.0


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
        self._stream_start = 0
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

    def _wait_for(self, wanted: range) -> Generator[None, None, np.ndarray]:
        while self._buffer.stop < wanted.stop and not self._ended:
            yield None
        return self._buffer.read(wanted)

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
                if candidate.position >= resume and (found := (yield from self._receive(candidate))):
                    reception, resume = found
                    yield reception
            position = max(position + count, resume)

    def _receive(self, candidate: Candidate) -> Generator[None, None, tuple[Reception, int] | None]:
        """Return the burst at `candidate`, if it is one, and the position from which to search on."""
        layout = self._frame.layout
        wanted = self._reader.samples_needed(candidate.first_sample, layout)
        samples = yield from self._wait_for(wanted)
        sighting = self._reader.detector.examine(samples, candidate.first_sample - wanted.start)
        if sighting.evidence < _MIN_EVIDENCE:
            return None
        reading = read(self._reader.lock(samples, sighting), samples, layout)
        if self._frame.has_header:
            if (announced := self._frame.layout_from_header(reading.decoded)) is None:
                return None
            layout = announced
            samples = yield from self._wait_for(self._reader.samples_needed(candidate.first_sample, layout))
            reading = read(reading.synchroniser, samples, layout)

        if not layout.is_coded and reading.known_fit(layout.template).mean() < 0.5:
            return None  # a pilot block that resembles the preamble
        reception = Reception(self._packet(reading, wanted.start), reading.synchroniser.symbols, layout.data_places)
        return reception, candidate.position + 2 * self._symbols_to_skip(reading, layout)

    def _symbols_to_skip(self, reading: Reading, layout: Layout) -> int:
        """Skip only what is surely this burst: if samples were lost, the next one starts within its length."""
        if reading.decoded.crc_ok:
            return len(layout.template) * 7 // 8  # the code can make up for a missing end
        if layout.is_coded:
            return len(self._reader.detector.marker) // 2
        last_fitting = np.flatnonzero(~np.isnan(layout.template))[reading.known_fit(layout.template)][-1]
        return int(last_fitting) - self._reader.detector.marker.start

    def _packet(self, reading: Reading, origin: int) -> Packet:
        synchroniser, decoded = reading.synchroniser, reading.decoded
        # Es/N0 is defined on the burst's mean power, so its quiet tails count.
        duty = len(decoded.symbols) / (len(decoded.symbols) + self._frame.extra_symbols)
        signal_to_noise = duty * synchroniser.signal_to_noise(None if decoded.crc_ok is False else decoded.symbols)
        start_sample = origin + round(synchroniser.clock.instant(-self._frame.lead_symbols))
        return Packet(
            payload=decoded.payload,
            crc_ok=decoded.crc_ok,
            start_sample=self._stream_start + max(start_sample, 0),
            snr_db=float(decibels(signal_to_noise)),
            cfo_hz=synchroniser.carrier_rad / (2 * math.pi) * float(self.sample_rate),
            clock_ppm=synchroniser.clock.offset_ppm,
            evm_percent=100 * math.sqrt(reading.error_power / mean_power(decoded.symbols)),
        )


def demodulate(iq: ArrayLike, profile: Profile | str, *, sample_rate: float) -> list[Packet]:
    """Return every packet in a recording, damaged ones included, in order."""
    receiver = Receiver(profile, sample_rate=sample_rate)
    return receiver.feed(iq) + receiver.flush()
