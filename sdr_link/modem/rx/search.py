"""The search of one channel of a stream for bursts.

In: the stream's samples, on request.
Method: scan a window for candidates, and confirm each coherently. Demodulate its header, then the payload that the
header describes. Resume the scan near the burst's end.
Decision: a candidate is a burst if its detection statistic reaches `DETECTION_THRESHOLD`.
Out: a `Reception` for each burst, damaged or not, and a `NearMiss` for each header that was of no use.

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
from sdr_link.modem.rx.burst import Burst
from sdr_link.modem.rx.burst_demodulator import BurstDemodulator
from sdr_link.modem.rx.detector import SAME_BURST, Candidate
from sdr_link.modem.rx.fit import Fit
from sdr_link.modem.rx.measurement import Measurement
from sdr_link.modem.rx.packet import ChannelPacket, NearMiss, Packet, Reception
from sdr_link.modem.rx.sample_buffer import SampleBuffer
from sdr_link.modem.rx.work_budget import WorkBudget

DETECTION_THRESHOLD = 32.0  # noise reaches it at one position and frequency in e^32, or 10^14

# A scan's length in half symbols. It doubles while nothing is found: long scans are cheaper for each position, but
# one that meets a burst is partly wasted. Empirical.
_MIN_SCAN_POSITIONS = 4096
_MAX_SCAN_GROWTH = 4

# A burst that the stream's end cuts off is padded with zeros. A longer one than this is left out unless half of it
# arrived, so that memory follows the recording and not what a header or a profile claims.
_MAX_PADDED_SYMBOLS = 1 << 14  # more than any built-in profile's burst
_MAX_PADDED_SAMPLES = 1 << 21  # on all channels together
_LONG_PADDING_SAMPLES = 1 << 16

_LOOK_BACK_SYMBOLS = 64  # a scan's filters, or the start of a room's first path, may lie this far before it
COVERED_SCORE = 20.0  # a candidate that noise would not give is worth a search for a neighbour on top of it
_MIN_PILOTS_TO_TELL_MIRROR = 16
_LAST_PILOTS = 6
_MAX_PILOT_ERROR = 0.55  # their mean power, where silence gives 1 and another burst 2


class Found(NamedTuple):
    reception: Reception
    occupied_symbols: int  # surely its own, from the reference on; if samples were lost, the next burst starts early
    may_be_mirrored: bool  # whether it might read better with I and Q the other way round
    fit: Fit


class ChannelSearch:
    _demodulator_type = BurstDemodulator

    def __init__(self, profile: Profile, sample_rate: float, channel: int, near_misses: deque[NearMiss]) -> None:
        self._frame = profile.framing
        self._mode_name = profile.mode_name
        self._channel = channel
        self._channel_count = profile.channel_count
        self._samples_per_symbol = profile.samples_per_symbol(sample_rate)
        self._sample_rate = float(sample_rate)
        self._centre_rad = 2 * math.pi * profile.channel_centres_hz[channel - 1] / self._sample_rate  # a sample
        self._demodulator = _demodulator_for(self._demodulator_type, profile, self._samples_per_symbol)
        self._near_misses = near_misses
        self._mirrored = False  # whether the last good burst had I and Q swapped
        self.earliest_sample = 0  # it will ask for none before this

    def run(self, buffer: SampleBuffer, stream_start: int) -> Generator[range | Reception, np.ndarray, None]:
        """Search without end. Requests count the `buffer`'s first sample as 0, and packets as `stream_start`."""
        self._buffer = buffer
        self._stream_start = stream_start
        self._start()
        detector = self._demodulator.detector
        shortest_scan = max(_MIN_SCAN_POSITIONS, 4 * len(detector.reference))
        count = shortest_scan
        position = resume = -len(detector.reference)  # in half symbols: the stream may open half way through a preamble
        while True:
            first_sample = (position / 2 - detector.reference.start - _LOOK_BACK_SYMBOLS) * self._samples_per_symbol
            self.earliest_sample = math.floor(first_sample) - self._look_back_samples
            wanted = detector.samples_needed(position, count)
            candidates, settled = detector.scan((yield from self._baseband(wanted)), wanted.start, position, count)

            resume = resumed_at = max(resume, position - SAME_BURST)
            for candidate in candidates:
                is_new = candidate.position >= resume and abs(candidate.position - self._last_heard) > SAME_BURST
                if is_new and (found := (yield from self._receive(candidate))):
                    resume = candidate.position + 2 * found.occupied_symbols
                    yield found.reception
            found_any = resume > resumed_at
            position = max(position + settled, resume)
            count = shortest_scan if found_any else min(2 * count, _MAX_SCAN_GROWTH * shortest_scan)

    def _start(self) -> None:
        """Forget the last stream."""
        self._last_heard = -math.inf  # the position of the last candidate that was a burst
        self._budget = WorkBudget(self._frame.longest_symbols)
        self._look_back_samples = -self._demodulator.samples_needed(0.0, 0).start

    def _baseband(self, wanted: range, mirrored: bool = False) -> Generator[range, np.ndarray, np.ndarray]:
        """Ask for those samples, and mix this channel to 0 Hz."""
        samples = yield wanted
        if self._centre_rad:
            # The zeros outside the stream take no memory until they are written, so long runs of them are left alone.
            start = -wanted.start if -wanted.start > _LONG_PADDING_SAMPLES else 0
            stop = max(self._buffer.stop - wanted.start, 0)
            arrived = samples[start:stop]
            oscillator = tone(-self._centre_rad, len(arrived), -self._centre_rad * (wanted.start + start))
            samples = np.zeros(len(wanted), np.complex64)
            np.multiply(arrived, oscillator, out=samples[start:stop])
        return samples.conj() if mirrored else samples

    def _burst_samples(
        self, candidate: Candidate, symbol_count: int, mirrored: bool
    ) -> Generator[range, np.ndarray, tuple[int, np.ndarray | None]]:
        """Ask for a frame of that length, and return the number of its first sample too.

        There are no samples if a gap cuts it, or if it is long and less than half is there.
        """
        wanted = self._demodulator.samples_needed(candidate.first_sample, symbol_count)
        if symbol_count > _MAX_PADDED_SYMBOLS or len(wanted) * self._channel_count > _MAX_PADDED_SAMPLES:
            halfway = max(wanted.start, 0) + len(wanted) // 2
            if halfway > wanted.stop:
                return wanted.start, None
            yield range(halfway, halfway)  # waits for that sample, or for the end
            if self._buffer.stop < halfway:
                return wanted.start, None
        samples = yield from self._baseband(wanted, mirrored)
        last_sample = candidate.first_sample + (symbol_count - 1) * self._samples_per_symbol
        return wanted.start, None if self._buffer.is_cut and last_sample > self._buffer.stop else samples

    def _receive(self, candidate: Candidate) -> Generator[range, np.ndarray, Found | None]:
        """Demodulate the burst at `candidate`, if it is one, whichever way round its I and Q are."""
        if self._demodulator.detector.detects_conjugation:
            return (yield from self._demodulate(candidate, candidate.mirrored))
        found = yield from self._demodulate(candidate, self._mirrored)
        if found and found.may_be_mirrored:
            other = yield from self._demodulate(candidate, not self._mirrored)
            # Pilots that match only a little better may do so by chance, in a burst that is lost either way.
            if other and (other.fit.is_verified or other.fit.known_error < found.fit.known_error / 2):
                found = other
                self._mirrored = not self._mirrored
        return found

    def _demodulate(self, candidate: Candidate, mirrored: bool) -> Generator[range, np.ndarray, Found | None]:
        frame = self._frame
        opening_symbols = len(frame.layout.template)  # preamble and header, or all of a frame that has no header
        origin, samples = yield from self._burst_samples(candidate, opening_symbols, mirrored)
        if samples is None:
            return None
        burst = Burst(
            self._demodulator,
            samples,
            opening_symbols,
            candidate.first_sample - origin,
            -candidate.step_rad if mirrored else candidate.step_rad,
            may_be_covered=candidate.score > COVERED_SCORE,
        )
        if burst.acquisition.statistic < DETECTION_THRESHOLD:
            return None

        self._last_heard = candidate.position
        at_symbol = candidate.position / 2
        may_iterate = self._budget.allows_fit(at_symbol)
        found = None
        fit = burst.demodulate(samples, frame.layout, may_iterate=may_iterate)
        if not frame.has_header:
            found = self._found(fit, origin, mirrored)
        elif (symbol_count := frame.length_from_header(fit.decoded)) is None:
            self._note_near_miss(fit.decoded, burst.measure_sync_word(samples, frame.layout), origin, mirrored)
        elif (samples := (yield from self._burst_samples(candidate, symbol_count, mirrored))[1]) is not None:
            fit = burst.demodulate(samples, frame.layout_from_header(fit.decoded), may_iterate=may_iterate)
            found = self._found(fit, origin, mirrored)
        if burst.iterated_symbols and not (found and fit.is_verified):
            self._budget.charge(at_symbol, burst.iterated_symbols)
        return found

    def _note_near_miss(self, header: Decoded, measured: Measurement, origin: int, mirrored: bool) -> None:
        packet = self._packet(header, measured, origin, mirrored)
        reason: Final = "header not understood" if packet.crc_ok else "header damaged"
        self._near_misses.append(
            NearMiss(packet.start_sample, packet.snr_db, packet.cfo_hz, reason, packet.floor_snr_db)
        )

    def _found(self, fit: Fit, origin: int, mirrored: bool) -> Found:
        layout = fit.decoded.layout
        reference = self._demodulator.detector.reference
        # Without a CRC, a refitted model may have talked itself into a burst that was cut short.
        is_trusted = fit.decoded.crc_ok or (fit.is_verified and not fit.synchroniser.is_refitted)
        if not is_trusted:
            occupied_symbols = len(reference) // 2
        else:
            # The code can make up for a missing end, so that is searched unless its last pilots arrived.
            last = layout.known_places[-_LAST_PILOTS:]
            errors = (fit.synchroniser.symbols[last] - layout.template[last]).tolist()
            is_whole = fit.decoded.crc_ok and sum(abs(error) ** 2 for error in errors) < _MAX_PILOT_ERROR * _LAST_PILOTS
            occupied_symbols = max(len(layout.template) * 7 // 8, int(last[0]) - reference.start if is_whole else 0)

        packet = self._packet(fit.decoded, fit.measure(), origin, mirrored)
        reception = Reception(packet, mirrored, len(layout.template), fit)
        may_be_mirrored = fit.decoded.crc_ok is False and not _pilots_match(fit, len(self._frame.layout.template))
        return Found(reception, occupied_symbols, may_be_mirrored, fit)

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
            floor_snr_db=10 * math.log10(duty * measured.floor_ratio) if measured.floor_ratio > 0 else None,
        )
        if self._channel_count == 1:
            return packet
        # Conjugation reverses the spectrum, and with it the order of the channels.
        channel = self._channel_count + 1 - self._channel if mirrored else self._channel
        return ChannelPacket(**vars(packet), channel=channel)


def lookahead_symbols(profile: Profile) -> int:
    """How far past the end of a burst a search may ask for samples before it gives that burst's packet."""
    return _MAX_SCAN_GROWTH * max(_MIN_SCAN_POSITIONS, 4 * len(profile.framing.layout.template))


@lru_cache(maxsize=16)
def _demodulator_for(kind: type[BurstDemodulator], profile: Profile, samples_per_symbol: float) -> BurstDemodulator:
    """Setting one up takes longer than demodulating a burst with it."""
    return kind(
        profile.framing,
        rolloff=profile.pulse.rolloff,
        symbol_rate=profile.symbol_rate,
        samples_per_symbol=samples_per_symbol,
        has_neighbours=profile.channel_count > 1,
    )


def _pilots_match(fit: Fit, opening_symbols: int) -> bool:
    """The preamble and header are real, and so match their own conjugate. The pilots are complex, and do not."""
    errors = fit.decoded.layout.known_errors(fit.synchroniser.symbols)
    opening = errors[:opening_symbols]
    pilots = errors[opening_symbols:]
    # Conjugated pilots have an error power near 1 or more. The allowance over the opening's is empirical.
    return len(pilots) >= _MIN_PILOTS_TO_TELL_MIRROR and bool(pilots.mean() < 1.3 * opening.mean() + 0.4)
