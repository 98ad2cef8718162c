"""Finding bursts by their known symbols, whatever their level and carrier offset.

A cheap screen correlates the phase steps from symbol to symbol with those of the marker. A carrier offset turns
all steps alike and the level drops out, so one correlator and one threshold serve. What passes is then tested
coherently, which also gives the carrier offset.
"""

import math
from dataclasses import dataclass

import numpy as np

from sdr_link.dsp.correlation import correlate
from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.samples import mean_power, power, tone
from sdr_link.dsp.smoothing import moving_average
from sdr_link.dsp.tones import peak_offset, strongest_tone
from sdr_link.support.errors import LinkError

_DC_REACH = 32  # half symbols; short enough that the previous burst, however strong, stays out of the average
_MAX_ANCHOR_SYMBOLS = 1024


@dataclass(frozen=True)
class Candidate:
    position: int  # of the marker's first symbol, in half symbols from sample 0
    first_sample: float  # the instant of the frame's symbol 0
    score: float  # noise exceeds a score s at one position in e^s


@dataclass(frozen=True)
class Sighting:
    """A first look at a burst. `dc` and `level` are on the scale of the samples."""

    first_sample: float
    carrier_rad: float  # a sample
    dc: complex
    level: float
    evidence: float  # noise exceeds e at one position and frequency in e^e


class Detector:
    """Looks for `marker`: the frame's symbols from number `marker_start` on, with NaN where they are unknown."""

    def __init__(self, marker: np.ndarray, marker_start: int, receive_filter: MatchedFilter) -> None:
        self._filter, self._marker_start = receive_filter, marker_start
        steps = marker[1:] * marker[:-1].conj()
        known = ~np.isnan(steps)
        # With the mean step taken out, a tone correlates to nothing.
        steps = np.where(known, steps - steps[known].sum() / max(known.sum(), 1), 0)
        if power(steps).sum() <= 1e-3 * np.nanmax(power(marker), initial=0):
            raise LinkError(
                "The known symbols do not mark a start: they are all alike, or too few are adjacent. "
                "Include the frame's preamble, with 16 or more varied symbols in a row."
            )
        self._taps = np.zeros(2 * len(steps) - 1, np.complex64)
        self._taps[::2] = steps / np.linalg.norm(steps)
        # A perfect match scores about as many as the marker has steps.
        self.threshold = min(1.1 * float(np.abs(self._taps).sum()), 15.0)
        self._span = len(self._taps) + 2

        run = _most_varied_run(marker)
        self.anchor = range(marker_start + run.start, marker_start + run.stop)
        self.anchor_symbols = marker[run.start : run.stop]

    def samples_needed(self, position: int, count: int) -> range:
        """The samples that `scan` reads."""
        half_symbol = self._filter.samples_per_symbol / 2
        first, last = (
            (position - 1 - _DC_REACH) * half_symbol,
            (position + count + 2 * self._span + _DC_REACH) * half_symbol,
        )
        return range(math.floor(first) - self._filter.reach, math.ceil(last) + self._filter.reach)

    def scan(self, samples: np.ndarray, origin: int, position: int, count: int) -> list[Candidate]:
        """Return the candidates among `count` positions from `position` on. `samples` starts at sample `origin`."""
        half_symbol = self._filter.samples_per_symbol / 2
        first = (position - 1 - _DC_REACH) * half_symbol - origin
        filtered = self._filter(samples, first, half_symbol, count + 2 * (self._span + _DC_REACH) + 1)
        # A steady input leaves only rounding errors, which are not random. Those count as silence.
        varying = (filtered - moving_average(filtered, _DC_REACH))[_DC_REACH:-_DC_REACH]
        turns = varying / (np.abs(varying) + 1e-4 * np.abs(filtered[_DC_REACH:-_DC_REACH]) + 1e-36)
        scores = power(correlate(turns[2:] * turns[:-2].conj(), self._taps))

        candidates = []
        for n in np.flatnonzero(scores[1 : count + 1] > self.threshold).tolist():
            # A side lobe comes before its peak, by less than the marker's length.
            if scores[n] < scores[n + 1] >= scores[n + 1 : n + 1 + self._span].max():
                exact = position + n + peak_offset(np.sqrt(scores[n : n + 3]))
                first_sample = (exact - 2 * self._marker_start) * half_symbol
                candidates.append(Candidate(position + n, first_sample, float(scores[n + 1])))
        return candidates

    def examine(self, samples: np.ndarray, first_sample: float) -> Sighting:
        """Fit the anchor, the best run of known symbols, to a burst whose symbol 0 is at `first_sample`."""
        period, known = self._filter.samples_per_symbol, self.anchor_symbols
        received = self._filter(samples, first_sample + self.anchor.start * period, period, len(known)).astype(complex)
        scale = math.sqrt(mean_power(received)) or 1.0
        received /= scale
        step_rad, _ = strongest_tone((received - received.mean()) * (known - known.mean()).conj())

        # Credit the known symbols only with what DC and a bare carrier do not explain.
        carrier = tone(step_rad, len(known))
        terms = np.column_stack([known * carrier, np.ones(len(known)), carrier])
        _, without_known = _fit(terms[:, 1:], received)
        _, with_known = _fit(terms, received)
        (_, dc), _ = _fit(terms[:, :2], received)
        level = math.sqrt(mean_power(received - dc) / mean_power(known)) or 1.0
        evidence = (len(known) - 3) * math.log(without_known / with_known)
        return Sighting(first_sample, step_rad / period, complex(dc * scale), level * scale, evidence)


def _fit(terms: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    coefficients = np.linalg.lstsq(terms, target, rcond=1e-4)[0]
    return coefficients, mean_power(target - terms @ coefficients) + 1e-7


def _most_varied_run(marker: np.ndarray) -> range:
    edges = np.flatnonzero(np.diff(np.isnan(marker), prepend=True, append=True)).tolist()
    runs = [
        range(start, min(start + _MAX_ANCHOR_SYMBOLS, stop))
        for first, stop in zip(edges[::2], edges[1::2], strict=True)
        for start in range(first, stop, _MAX_ANCHOR_SYMBOLS // 2)
    ]
    return max(runs, key=lambda run: len(run) * float(np.var(marker[run.start : run.stop])))
