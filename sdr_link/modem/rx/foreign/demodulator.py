"""One candidate for somebody else's frame, read at its own symbol rate and judged."""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.sync.blind import spectral_centre_rad
from sdr_link.modem.frames.foreign import ForeignFrame, UncodedLayout
from sdr_link.modem.frames.layout import Layout
from sdr_link.modem.rx.acquisition import Acquisition
from sdr_link.modem.rx.burst import Burst
from sdr_link.modem.rx.burst_demodulator import BurstDemodulator
from sdr_link.modem.rx.detector import Candidate, Scanner
from sdr_link.modem.rx.fit import Fit
from sdr_link.modem.rx.foreign.alignment import Alignment, Shift
from sdr_link.modem.rx.foreign.judgement import Judgement, gain_jitter
from sdr_link.modem.rx.foreign.rate_search import find_stretch
from sdr_link.modem.rx.foreign.spread_detector import SpreadDetector

_PROBING_LOOPS = 0, 5, 10  # of the bank: the usual one, one for wander and one for swings
_QUIET_SYMBOLS = range(-14, -2)  # before a burst
_QUIET_SHARE = 0.4  # of the sync word's power, which noise reaches at an Es/N0 of 2 dB


class ForeignDemodulator(BurstDemodulator):
    frame: ForeignFrame

    def _detector(self, scan_filter: MatchedFilter) -> Scanner:
        return SpreadDetector(self.frame, self.filter) if self.frame.is_spread else super()._detector(scan_filter)

    @cached_property
    def alignment(self) -> Alignment:
        return Alignment(self.frame)

    def samples_needed(self, first_sample: float, symbol_count: int) -> range:
        """The frame may stretch either way from its sync word."""
        wanted = super().samples_needed(first_sample, symbol_count)
        slack = math.ceil(self.frame.clock_tolerance * self.frame.longest_symbols * self.filter.samples_per_symbol)
        return range(wanted.start - slack, wanted.stop + slack)

    def stretched(self, stretch: float) -> Self:
        """For symbols that are longer by that fraction."""
        twin = copy.copy(self)
        twin.filter = copy.copy(self.filter)  # its taps are near enough
        twin.filter.samples_per_symbol *= 1 + stretch
        return twin

    def with_word(self, sync_symbols: np.ndarray) -> Self:
        twin = copy.copy(self)
        twin.sync_symbols = sync_symbols
        return twin

    def turned(self, angle_rad: float) -> Self:
        """For a differential frame with that added to every step."""
        frame = self.frame.turned(angle_rad)
        twin = self.with_word(frame.layout.template[self.sync_word.start : self.sync_word.stop])
        twin.frame = frame
        return twin


class Reading(NamedTuple):
    fit: Fit
    judgement: Judgement


@dataclass(frozen=True, eq=False)
class ForeignBurst:
    """The `samples` around a candidate, from sample `origin` of the stream, and conjugated if it is mirrored."""

    demodulator: ForeignDemodulator
    candidate: Candidate
    samples: np.ndarray
    origin: int
    may_be_covered: bool

    @property
    def statistic(self) -> float:
        """For detection. Decisions would confirm themselves, so a spread word has only its correlator's score."""
        return self.candidate.score if self.demodulator.frame.is_spread else self._acquisition.statistic

    @cached_property
    def stretch(self) -> float:
        """How much longer than nominal its symbols are, as a fraction."""
        demodulator = self.demodulator
        loops = [demodulator.loops[number] for number in _PROBING_LOOPS]

        def error_power(stretch: float, span: range) -> float:
            stop = demodulator.samples_needed(self.candidate.first_sample - self.origin, span.stop).stop
            samples = self.samples[:stop]
            return self._burst(stretch, samples, span.stop).probe(samples, self._layout, span, loops)

        frame = demodulator.frame
        return find_stretch(error_power, demodulator.sync_word, frame.longest_symbols, frame.clock_tolerance)

    @property
    def period(self) -> float:
        return self.demodulator.filter.samples_per_symbol * (1 + self.stretch)

    def instant(self, symbol: float) -> float:
        """That symbol's sample in the stream."""
        return self._first_sample(self.stretch) + symbol * self.period

    @property
    def samples_to_align(self) -> range:
        """Those of the stream that `best_shift` reads."""
        needed, reach = self.demodulator.alignment.symbols_needed, self.demodulator.filter.reach
        return range(math.floor(self.instant(needed.start)) - reach, math.ceil(self.instant(needed.stop)) + reach)

    def best_shift(self, samples: np.ndarray, origin: int, earliest_sample: float = -math.inf) -> Shift | None:
        """How many symbols later the frame starts, by all its known symbols. `samples` starts at sample `origin`."""
        alignment = self.demodulator.alignment
        needed = alignment.symbols_needed
        symbols = self.demodulator.filter(samples, self.instant(needed.start) - origin, self.period, len(needed))
        return alignment.best_shift(symbols, (earliest_sample - self.instant(0)) / self.period)

    def shifted(self, shift: Shift) -> Candidate:
        """The candidate for a frame that starts so much later."""
        candidate = self.candidate
        later = shift.symbols * self.period
        position = candidate.position + round(2 * shift.symbols * (1 + self.stretch))
        mirrored = candidate.mirrored if shift.mirrored is None else shift.mirrored
        return candidate._replace(position=position, first_sample=candidate.first_sample + later, mirrored=mirrored)

    @cached_property
    def follows_silence(self) -> bool:
        """Whether the power rises where the frame starts."""
        matched, word = self.demodulator.filter, self.demodulator.sync_word
        period = matched.samples_per_symbol
        first = self.candidate.first_sample - self.origin
        early = self.demodulator.frame.clock_tolerance * word.start
        before, within = (
            matched(self.samples, first + start * period, period, len(part)).astype(complex)
            for start, part in ((_QUIET_SYMBOLS.start - early, _QUIET_SYMBOLS), (word.start, word))
        )
        return bool(np.var(before) < _QUIET_SHARE * np.var(within))

    def read(self, stream_stop: float) -> Reading:
        """At the rate that was found or, if that goes badly and the nominal one does better, at that."""
        reading = self._read_at(self.stretch, stream_stop)
        if self.stretch and reading.judgement.is_probably_wrong:
            return min(reading, self._read_at(0.0, stream_stop), key=lambda each: each.fit.mean_squared_error)
        return reading

    def _read_at(self, stretch: float, stream_stop: float) -> Reading:
        frame = self._twisted.frame
        length = frame.longest_symbols
        period = self.demodulator.filter.samples_per_symbol * (1 + stretch)
        # What the stream's end cut off is not fitted, since the model would explain the silence too.
        count = int(
            np.clip((stream_stop - self._first_sample(stretch)) / period + 2, self.demodulator.sync_word.stop, length)
        )
        layout = self._layout if count == length else UncodedLayout(self._layout.template[:count], self._layout.points)
        fit = self._burst(stretch, self.samples, count).demodulate(self.samples, layout, may_iterate=True)
        synchroniser = fit.synchroniser
        assert synchroniser.noise is not None
        symbols = frame.as_described(np.pad(synchroniser.symbols, (0, length - count)))
        if self._twist_rad:
            symbols *= np.complex64(np.exp(-1j * self._twist_rad))
        gain = synchroniser.gain
        noise, amplitude, jitter = (
            np.pad(values, (0, length - count), "edge")[-len(symbols) :]
            for values in (synchroniser.noise, gain.by_symbol(gain.amplitude), gain.by_symbol(gain_jitter(gain)))
        )

        # A symbol counts as recorded if its peak was, to within a quarter of a symbol.
        clock = synchroniser.clock
        first = self.origin + clock.instant(-frame.lead_symbols)
        start = max(math.ceil(-first / clock.period - 0.25), 0)
        stop = max(math.ceil((stream_stop - 1 - first) / clock.period + 0.25), 0)
        recorded = range(len(symbols))[start:stop]
        return Reading(fit, Judgement.of(symbols, noise, amplitude, jitter, self.demodulator.frame.described, recorded))

    @cached_property
    def _acquisition(self) -> Acquisition:
        """At the nominal rate, and with the steps as they are described."""
        demodulator = self.demodulator
        if self.candidate.stand_in is not None:
            demodulator = demodulator.with_word(self.candidate.stand_in)
        first_sample, count = self.candidate.first_sample - self.origin, demodulator.frame.longest_symbols
        burst = Burst(
            demodulator, self.samples, count, first_sample, self._step_rad, may_be_covered=self.may_be_covered
        )
        return burst.acquisition

    @cached_property
    def _twist_rad(self) -> float:
        """How much larger each step of a differential frame is than its profile says, as where 0 and 1 are swapped.

        The symbols cannot tell that from a carrier offset, but the middle of the spectrum can. It is believed only if
        it brings the carrier nearer to 0 Hz, since a tone or unscrambled data would skew it.
        """
        frame = self.demodulator.frame
        if frame.code is None:
            return 0.0
        period = self.demodulator.filter.samples_per_symbol
        first = round(self.candidate.first_sample - self.origin)
        within = self.samples[max(first, 0) : first + round(frame.longest_symbols * period)]
        centre_rad = spectral_centre_rad(within, max(round(period / 2), 1)) * period
        seen_rad = self._acquisition.carrier_rad * period
        unit_rad = np.pi / len(frame.described.points)
        twist_rad = round((seen_rad - centre_rad) / unit_rad) * unit_rad
        return twist_rad if abs(seen_rad - twist_rad) < abs(seen_rad) else 0.0

    @cached_property
    def _twisted(self) -> ForeignDemodulator:
        """For the symbols as they are on the air."""
        demodulator = self.demodulator.turned(self._twist_rad) if self._twist_rad else self.demodulator
        if (stand_in := self.candidate.stand_in) is None:
            return demodulator
        turns = np.exp(1j * self._twist_rad * np.arange(len(stand_in)))
        return demodulator.with_word((stand_in * turns).astype(np.complex64))

    @property
    def _step_rad(self) -> float:
        return -self.candidate.step_rad if self.candidate.mirrored else self.candidate.step_rad

    def _burst(self, stretch: float, samples: np.ndarray, symbol_count: int) -> Burst:
        return Burst(
            self._twisted.stretched(stretch),
            samples,
            symbol_count,
            self._first_sample(stretch) - self.origin,
            self._step_rad - self._twist_rad,
            may_be_covered=self.may_be_covered,
        )

    def _first_sample(self, stretch: float) -> float:
        """The middle of the sync word stays where it was found."""
        word = self.demodulator.sync_word
        middle_samples = (word.start + word.stop - 1) / 2 * self.demodulator.filter.samples_per_symbol
        return self.candidate.first_sample - stretch * middle_samples

    @cached_property
    def _layout(self) -> Layout:
        layout = self._twisted.frame.layout
        if self.candidate.stand_in is None:
            return layout
        template = layout.template.copy()
        template[self.demodulator.sync_word] = self._twisted.sync_symbols
        return UncodedLayout(template, layout.points)
