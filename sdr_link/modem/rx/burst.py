"""One burst, demodulated as cheaply as it can be.

In: its samples, and the layout of its header or of its whole frame.
Method: attempts, the likeliest first. Each tracks the burst and then decodes it in rounds.

1. With the usual carrier loop, and if that slips, on pilots alone.
2. The same on the other view of the samples: with neighbours removed, or without.
3. With the best of a bank of carrier loops.
4. Outward from the sync word in steps, with that bank and a refit after each.

A frame with no code has nothing to verify an attempt, and gets only the last, on each view.
Decision: stop at the first attempt that is verified, or that leaves only plain noise. Stop after the second if
the burst is too weak, or if the model explains it.
Out: that one, or else the one with the least mean squared error.
"""

from collections.abc import Iterator

import numpy as np

from sdr_link.dsp.sync.symbol_tracker import LoopSettings
from sdr_link.modem.frames.layout import Layout
from sdr_link.modem.rx.acquisition import Acquisition
from sdr_link.modem.rx.burst_demodulator import BurstDemodulator
from sdr_link.modem.rx.fit import Fit
from sdr_link.modem.rx.iterative_decoding import iterate
from sdr_link.modem.rx.measurement import Measurement
from sdr_link.modem.rx.synchroniser import Synchroniser

# All of these are empirical.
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
        is_sure = self._plain.statistic > _SURE_STATISTIC * len(demodulator.sync_word)
        cleaned = (
            may_be_covered
            and not is_sure
            and demodulator.acquire_cleaned(opening, first_sample, step_rad, symbol_count, None)
        )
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
        fit = _tracked(view, self._demodulator.loops[:1])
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
        synchroniser.track(synchroniser.sync_word, self._demodulator.loops[:1])
        return synchroniser.measure(None, slice(None))

    def probe(self, samples: np.ndarray, layout: Layout, span: range, loops: list[LoopSettings]) -> float:
        """Return the error power that tracking that `span` leaves, on the scale of the samples."""
        synchroniser = next(self._views(samples, layout))
        synchroniser.track(span, loops)
        return synchroniser.error_power * synchroniser.acquisition.level**2

    def _views(self, samples: np.ndarray, layout: Layout) -> Iterator[Synchroniser]:
        """The samples as they are, and without neighbours if there are any; the likelier first."""
        demodulator = self._demodulator
        rest = layout, demodulator.sync_word, demodulator.filter
        is_plain_first = self.acquisition is self._plain
        if is_plain_first:
            yield Synchroniser(samples, self._plain, *rest)
        if cleaned := self._cleaned(samples, layout):
            yield Synchroniser(samples, cleaned[1], *rest, cleaned=cleaned[0])
        if not is_plain_first:
            yield Synchroniser(samples, self._plain, *rest)

    def _cleaned(self, samples: np.ndarray, layout: Layout) -> tuple[np.ndarray, Acquisition] | None:
        """A plain picture's own tone is spared, unless that leaves a neighbour on the sync word."""
        where = samples, self._first_sample, self._step_rad, len(layout.template)
        if not layout.is_scrambled:
            spared = self._demodulator.acquire_cleaned(*where, self.acquisition.carrier_rad)
            if not spared or spared[1].statistic > self.acquisition.statistic / 2:
                return spared
        return self._demodulator.acquire_cleaned(*where, None)

    def _attempts(self, view: Synchroniser, first: Fit, other_views: Iterator[Synchroniser]) -> Iterator[Fit]:
        # With no CRC, a short slip might pass unseen, so such a frame gets the best loop at once.
        has_crc = first.decoded.crc_ok is not None
        bank = self._demodulator.loops
        yield (best := _iterated(first if has_crc else _tracked(view, bank)))
        if has_crc and first.has_lost_lock:
            yield _iterated(_tracked(view, bank[1:2]))
        for other in other_views:
            yield (fit := _iterated(_tracked(other, bank[:1] if has_crc else bank)))
            if fit.mean_squared_error < best.mean_squared_error:
                view, best = other, fit
        if best.is_hopeless or best.is_explained:
            return
        if has_crc:
            yield _iterated(_tracked(view, bank))
        last = self._step_by_step(view)
        yield last if last.is_verified else iterate(last)

    def _step_by_step(self, view: Synchroniser) -> Fit:
        """Decisions feed on their own errors, so each step only doubles the span on either side."""
        synchroniser = view.copy()
        count = len(view.layout.template)
        span = view.sync_word
        while True:
            synchroniser.track(span, self._demodulator.loops)
            synchroniser.refine(synchroniser.decide())
            if len(span) == count:
                break
            growth = len(span) if count > 2.5 * len(span) else count  # leave no short last step
            span = range(max(span.start - growth, 0), min(span.stop + growth, count))
        for _ in range(0 if view.layout.is_coded else _UNCODED_ROUNDS):
            synchroniser.refine(synchroniser.decide())
        return Fit.of(synchroniser)


def _tracked(view: Synchroniser, loops: list[LoopSettings]) -> Fit:
    synchroniser = view.copy()
    synchroniser.track(range(len(view.layout.template)), loops)
    return Fit.of(synchroniser)


def _iterated(fit: Fit) -> Fit:
    """Rounds do not mend a carrier that has slipped, so they are saved for a later attempt."""
    return fit if fit.is_verified or fit.has_lost_lock else iterate(fit)
