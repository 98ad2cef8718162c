"""The search of one channel of a stream for somebody else's frames.

In: the stream's samples, on request.
Method: as for our own bursts, but each candidate is aligned, read at its own symbol rate, and judged.
Decision: a short sync word gives a low statistic, and turns up in data by chance. So a word needs support: it is long,
or it follows silence or a frame, or it recurs a frame's length on.

1. A word with support is a frame if it reaches our own threshold. Below that it must match exactly, and its data
   must be of the constellation.
2. One without must do both, fit as cleanly as its data does, and have no rival within its frame that recurs.
3. Within the last frame, only silence before it or an exact match of a long word will do.

Out: a `Reception` for each frame, suspect or not.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.detector import SAME_BURST, Candidate
from sdr_link.modem.rx.foreign.demodulator import ForeignBurst, ForeignDemodulator, Reading
from sdr_link.modem.rx.packet import Reception, Suspicion
from sdr_link.modem.rx.search import COVERED_SCORE, DETECTION_THRESHOLD, ChannelSearch, Found

_LEAST_THRESHOLD = 16.0  # Barker-13 reaches it at an Es/N0 of 7 dB, and noise once in a million symbols
_LONG_WORD_BITS = 30  # data matches such known symbols once in 10⁹ symbols
_WHOLE_WORD_STATISTIC = 0.75  # a symbol: the word explains over half of the power
_ALIGNMENTS = 2  # the first rests on a rate that was found with the template out of place
_JOINT_SYMBOLS = 2  # a frame that starts this near the end of the last one follows it
_MOST_KNOWN = 0.97  # of the known symbols. Data that repeats itself can hold nine tenths of them
_RIVAL_SHARE = 0.7  # of a candidate's statistic; empirical
_SIDE_LOBE_SHARE = 1 / 3  # of the main lobe's score; empirical
_MAX_WORD_NOISE = 2.0  # over the data's. That of Barker-13 passes it once in 200 frames
_MOST_SNR = 40.0  # beyond it, acquisition is limited by its own timing and by echoes
_CARRIER_DEVIATIONS = 3.5
_PERIOD_TOLERANCE = 3e-4  # of the rate search


class ForeignSearch(ChannelSearch):
    _demodulator: ForeignDemodulator
    _demodulator_type = ForeignDemodulator

    def __init__(self, profile: Profile, sample_rate: float, channel: int) -> None:
        super().__init__(profile, sample_rate, channel)
        self._has_long_word = self._demodulator.frame.known_bits >= _LONG_WORD_BITS
        self._threshold = min(max(len(self._demodulator.sync_word), _LEAST_THRESHOLD), DETECTION_THRESHOLD)
        if self._demodulator.frame.is_spread:
            self._threshold = 0  # its detector has decided
        earliest_shift = self._demodulator.alignment.symbols_needed.start
        self._look_back_samples += math.ceil(-1.01 * _ALIGNMENTS * earliest_shift * self._samples_per_symbol)

    def _receive(self, candidate: Candidate) -> Generator[range, np.ndarray, Found | None]:
        demodulator = self._demodulator
        is_told = demodulator.detector.detects_conjugation
        burst = yield from self._burst(candidate if is_told else candidate._replace(mirrored=self._mirrored))
        if burst is None or burst.statistic < self._threshold:
            return None
        at_symbol = candidate.position / 2
        if self._is_inside_last(burst) and not self._has_long_word:
            return None
        if burst.statistic < DETECTION_THRESHOLD and not self._budget.allows_fit(at_symbol):
            return None
        if len(demodulator.alignment.shifts) > 1:
            if (yield from self._is_side_lobe(candidate)):
                return None
            burst = yield from self._aligned(burst)
        if not (has_support := self._has_long_word or self._is_anchored(burst)):
            has_support, has_rival = yield from self._recurrences(burst)
            if has_rival and not has_support:
                return None

        reading = burst.read(self._buffer.stop)
        if not is_told and len(reading.judgement.wrong_known_places) > 1:  # the pilots may tell what the word cannot
            mirror = burst.candidate._replace(mirrored=not self._mirrored)
            other = replace(burst, candidate=mirror, samples=burst.samples.conj())
            if (second := other.read(self._buffer.stop)).fit.known_error < reading.fit.known_error / 2:
                burst, reading = other, second
                self._mirrored = mirror.mirrored
        if not self._is_frame(burst, reading, has_support):
            self._budget = self._budget.charged(at_symbol, self._frame.longest_symbols)
            return None
        return self._found_frame(burst, reading, burst.candidate.position - candidate.position)

    def _burst(self, candidate: Candidate) -> Generator[range, np.ndarray, ForeignBurst | None]:
        origin, samples = yield from self._burst_samples(candidate, self._frame.longest_symbols, candidate.mirrored)
        if samples is None:
            return None
        return ForeignBurst(self._demodulator, candidate, samples, origin, candidate.score > COVERED_SCORE)

    def _is_side_lobe(self, candidate: Candidate) -> Generator[range, np.ndarray, bool]:
        """A word that repeats itself has high ones, and acquisition takes the main lobe for their echo."""
        demodulator = self._demodulator
        count = 2 * (int(np.ptp(demodulator.alignment.shifts)) + len(demodulator.sync_word)) + SAME_BURST
        wanted = demodulator.detector.samples_needed(candidate.position, count)
        scan = demodulator.detector.scan((yield from self._baseband(wanted)), wanted.start, candidate.position, count)
        rivals = (each for each in scan.candidates if math.isnan(each.step_rad) == math.isnan(candidate.step_rad))
        return any(_SIDE_LOBE_SHARE * rival.score > candidate.score for rival in rivals)

    def _aligned(self, burst: ForeignBurst) -> Generator[range, np.ndarray, ForeignBurst]:
        """The same burst, or the one of which it is a later or earlier part."""
        earliest_sample = self._last_frame[1] - _JOINT_SYMBOLS * burst.period
        for _ in range(_ALIGNMENTS):
            wanted = burst.samples_to_align
            shift = burst.best_shift((yield from self._baseband(wanted)), wanted.start, earliest_sample)
            moved = (yield from self._burst(burst.shifted(shift))) if shift else None
            if moved is None or moved.statistic < self._threshold:
                break
            burst = moved
        return burst

    def _recurrences(self, burst: ForeignBurst) -> Generator[range, np.ndarray, tuple[bool, bool]]:
        """Whether this word recurs a frame's length on, and whether any within its frame does."""
        detector = self._demodulator.detector
        length = 2 * self._frame.longest_symbols * (1 + burst.stretch)  # in half symbols, as positions are
        reach = 2 * _JOINT_SYMBOLS + _PERIOD_TOLERANCE * length
        own = burst.candidate.position
        count = math.ceil(2 * length + reach)
        wanted = detector.samples_needed(own + 2, count)
        samples = yield from self._baseband(wanted)
        samples = samples.conj() if burst.candidate.mirrored else samples
        scan = detector.scan(samples, wanted.start, own + 2, count)
        least = max(self._threshold, _RIVAL_SHARE * burst.statistic)
        words = (ForeignBurst(self._demodulator, each, samples, wanted.start, False) for each in scan.candidates)
        positions = np.array([own, *(word.candidate.position for word in words if word.statistic >= least)])
        recurs = [np.abs(positions - position - length).min() <= reach for position in positions]
        return recurs[0], any(np.array(recurs) & (positions < own + length - reach))

    def _is_frame(self, burst: ForeignBurst, reading: Reading, has_support: bool) -> bool:
        frame = self._demodulator.frame
        judgement = reading.judgement
        word = frame.described.known_places if frame.is_spread else np.array(frame.searched) + round(frame.lead_symbols)
        is_exact = judgement.matches_exactly(word)
        is_sure = burst.statistic >= DETECTION_THRESHOLD
        # Where only the word fits, the rest is so noisy that no known symbol in it is plainly wrong.
        all_matches = frame.described.known_symbols_match(judgement.symbols)
        has_all_known = is_exact and len(judgement.wrong_known_places) <= 1 and all_matches.mean() > _MOST_KNOWN
        if self._is_inside_last(burst) and not has_all_known:
            return False
        if not has_support:
            is_sound = judgement.holds_data if is_sure else not judgement.is_probably_wrong
            return is_exact and is_sound and (frame.is_spread or _is_rigid_match(burst, reading))
        # Pilots, or data with long runs, may resemble a part of a long word.
        matches = all_matches[np.isin(frame.described.known_places, word)]
        is_whole_word = matches.mean() >= 0.5 or burst.statistic > _WHOLE_WORD_STATISTIC * len(word)
        return (is_exact and judgement.holds_data) or (is_sure and is_whole_word)

    def _is_inside_last(self, burst: ForeignBurst) -> bool:
        return self._symbols_after_last(burst) < -self._joint_symbols and not burst.follows_silence

    def _is_anchored(self, burst: ForeignBurst) -> bool:
        return abs(self._symbols_after_last(burst)) <= self._joint_symbols or burst.follows_silence

    def _symbols_after_last(self, burst: ForeignBurst) -> float:
        return (burst.candidate.first_sample - self._last_frame[1]) / self._samples_per_symbol

    @property
    def _joint_symbols(self) -> float:
        return _JOINT_SYMBOLS + self._frame.clock_tolerance * self._demodulator.sync_word.stop

    def _found_frame(self, burst: ForeignBurst, reading: Reading, moved_by: int) -> Found | None:
        """The burst lies `moved_by` half symbols after the candidate that led to it."""
        frame = self._demodulator.frame
        fit, judgement = reading
        symbols = judgement.symbols
        origin, mirrored = burst.origin, burst.candidate.mirrored
        measured = fit.synchroniser.measure(None, slice(min(judgement.recorded.start, frame.searched.start), None))
        if judgement.recorded.start or judgement.is_probably_wrong:  # the model has then fitted silence, or its errors
            noise = max(judgement.noise, measured.error_ratio)
            measured = measured._replace(signal_to_noise=1 / noise, error_ratio=noise)
        clock = measured.clock._replace(nominal_period=self._samples_per_symbol)
        start = origin + clock.instant(-frame.lead_symbols)
        if start < self._last_frame[0] + _JOINT_SYMBOLS * clock.period:
            return None  # the last one again
        self._last_frame = start, origin + clock.instant(frame.longest_symbols)
        if frame.longest_symbols > SAME_BURST:
            self._last_heard = burst.candidate.position

        suspect: Suspicion | None = "cut" if judgement.is_cut else "wrong" if judgement.is_probably_wrong else None
        packet = self._packet(frame.described.decode(symbols), measured._replace(clock=clock), origin, mirrored)
        packet = replace(packet, suspect=suspect, symbol_rate=self._sample_rate / clock.period)
        # The search goes on from the last known symbol that arrived, in case the frame is shorter than its template.
        places = frame.described.known_places
        arrived = places[frame.described.known_symbols_match(symbols)].max(initial=0) * (1 - frame.clock_tolerance)
        occupied_symbols = max(moved_by // 2 + int(arrived) - self._demodulator.detector.reference.start - 1, 1)
        reception = Reception(packet, mirrored, len(symbols), fit, judgement)
        return Found(reception, occupied_symbols, False, fit)


def _is_rigid_match(burst: ForeignBurst, reading: Reading) -> bool:
    """Whether the word fits on the data's own carrier, with the data's own noise.

    A wide carrier loop can bend a stretch of random data into a short word. Acquisition cannot, so its fit is judged.
    """
    synchroniser = reading.fit.synchroniser
    measured = reading.fit.measure()
    word = synchroniser.layout.template[synchroniser.sync_word]
    snr = min(1 / measured.error_ratio, _MOST_SNR) * float(np.var(word))
    count = len(word)
    error_rad = (measured.carrier_rad - synchroniser.acquisition.carrier_rad) * measured.clock.period
    deviation_rad = math.sqrt(6 / (count**3 * snr))  # the Cramér-Rao bound
    is_as_clean = burst.statistic > (count - 3) * math.log(1 + snr / _MAX_WORD_NOISE)
    return is_as_clean and abs(error_rad) < _CARRIER_DEVIATIONS * deviation_rad
