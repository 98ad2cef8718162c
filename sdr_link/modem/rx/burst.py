"""One burst, demodulated as cheaply as it can be.

In: its samples, and the layout of its header or of its whole frame.
Method: attempts, the likeliest first. Each tracks the burst and then decodes it in rounds.

1. With the usual carrier loop.
2. The same on the other view of the samples: with neighbours removed, or without.
3. With the carrier followed on pilots alone.
4. Outward from the sync word in steps, with a bank of loops and a refit after each.

A frame with no code has nothing to verify an attempt, and gets only the last, on each view.
Decision: stop at the first attempt that is verified, or that leaves only plain noise.
Out: that one, or else the one with the least mean squared error.
"""

from collections.abc import Iterator

import numpy as np

from sdr_link.dsp.sync.symbol_tracker import LoopSettings
from sdr_link.modem.frames.layout import Layout
from sdr_link.modem.rx.acquisition import Acquisition
from sdr_link.modem.rx.burst_demodulator import BurstDemodulator
from sdr_link.modem.rx.iterative_decoding import Fit, iterate
from sdr_link.modem.rx.measurement import Measurement
from sdr_link.modem.rx.synchroniser import Synchroniser

# All of these are empirical.
_MAX_PILOT_GAP_SYMBOLS = 128  # the longest that pilots alone are tried on
_UNCODED_ROUNDS = 4  # of refitting to soft decisions, where there is no code
_CLEANED_FIRST = 1.2  # if removing neighbours raises the detection statistic by this factor
_SURE_STATISTIC = 0.5  # for each symbol of the sync word. Under it, a neighbour may be the reason


class Burst:
    """Call `demodulate` with the frame's layout, and again with the whole if that was a header.

    `opening` holds the first `symbol_count` symbols. If it `may_be_covered` by a neighbour, both views are acquired.
    """

    def __init__(
        self,
        demodulator: BurstDemodulator,
        opening: np.ndarray,
        symbol_count: int,
        first_sample: float,
        step_rad: float,
        *,
        may_be_covered: bool,
    ) -> None:
        self._demodulator = demodulator
        self._step_rad = step_rad
        self.acquisition = self._plain = demodulator.acquire(opening, first_sample, step_rad)
        self._first_sample = first_sample
        is_sure = self._plain.statistic > _SURE_STATISTIC * len(demodulator.detector.sync_word)
        cleaned = may_be_covered and not is_sure and self._cleaned(opening, symbol_count)
        if cleaned and cleaned[1].statistic > _CLEANED_FIRST * self._plain.statistic:
            self.acquisition = cleaned[1]
        self.iterated_symbols = 0  # by the last call that needed more than one round

    def demodulate(self, samples: np.ndarray, layout: Layout, *, may_iterate: bool) -> Fit:
        """Unless it `may_iterate`, a coded frame gets only one round of one attempt."""
        views = self._views(samples, layout)
        if not layout.is_coded:
            self.iterated_symbols = len(layout.template)
            return min(map(self._step_by_step, views), key=lambda fit: fit.mean_squared_error)

        view = next(views)
        fit = self._tracked(view, self._demodulator.loops.usual)
        if fit.is_verified or not may_iterate:
            return fit
        self.iterated_symbols = len(layout.template)
        failures = []
        for attempt in self._attempts(view, fit, views):
            if attempt.is_verified or attempt.is_limited_by_noise:
                return attempt
            failures.append(attempt)
        return min(failures, key=lambda fit: fit.mean_squared_error)

    def measure_sync_word(self, samples: np.ndarray, layout: Layout) -> Measurement:
        """For a burst of which nothing else could be read."""
        synchroniser = next(self._views(samples, layout))
        synchroniser.track(synchroniser.sync_word, [self._demodulator.loops.usual])
        return synchroniser.measure()

    def _views(self, samples: np.ndarray, layout: Layout) -> Iterator[Synchroniser]:
        """The samples as they are, and without neighbours if there are any; the likelier first."""
        demodulator = self._demodulator
        rest = layout, demodulator.detector.sync_word, demodulator.filter
        is_plain_first = self.acquisition is self._plain
        if is_plain_first:
            yield Synchroniser(samples, self._plain, *rest)
        if cleaned := self._cleaned(samples, len(layout.template)):
            yield Synchroniser(samples, cleaned[1], *rest, cleaned=cleaned[0])
        if not is_plain_first:
            yield Synchroniser(samples, self._plain, *rest)

    def _cleaned(self, samples: np.ndarray, symbol_count: int) -> tuple[np.ndarray, Acquisition] | None:
        where = self._first_sample, self._step_rad, symbol_count
        return self._demodulator.acquire_cleaned(samples, *where, so_far=self.acquisition)

    def _attempts(self, view: Synchroniser, first: Fit, other_views: Iterator[Synchroniser]) -> Iterator[Fit]:
        loops = self._demodulator.loops
        yield (best := _iterated(first))
        for other in other_views:
            yield (fit := _iterated(self._tracked(other, loops.usual)))
            if fit.mean_squared_error < best.mean_squared_error:
                view = other
        if 0 < view.layout.longest_gap <= _MAX_PILOT_GAP_SYMBOLS:
            yield _iterated(self._tracked(view, loops.on_pilots))
        last = self._step_by_step(view)
        yield last if last.is_verified else iterate(last)

    def _tracked(self, view: Synchroniser, loop: LoopSettings) -> Fit:
        synchroniser = view.copy()
        synchroniser.track(range(len(view.layout.template)), [loop])
        return Fit.of(synchroniser)

    def _step_by_step(self, view: Synchroniser) -> Fit:
        """Decisions feed on their own errors, so each step only doubles the span on either side."""
        synchroniser = view.copy()
        count = len(view.layout.template)
        span = view.sync_word
        while True:
            synchroniser.track(span, self._demodulator.loops.bank)
            synchroniser.refine(synchroniser.decide())
            if len(span) == count:
                break
            growth = len(span) if count > 2.5 * len(span) else count  # leave no short last step
            span = range(max(span.start - growth, 0), min(span.stop + growth, count))
        for _ in range(0 if view.layout.is_coded else _UNCODED_ROUNDS):
            synchroniser.refine(synchroniser.decide())
        return Fit.of(synchroniser)


def _iterated(fit: Fit) -> Fit:
    """Rounds do not mend a carrier that has slipped, so they are saved for a later attempt."""
    return fit if fit.is_verified or fit.has_lost_lock else iterate(fit)
