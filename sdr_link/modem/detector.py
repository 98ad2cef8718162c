"""Finding bursts by their known symbols, whatever their level and carrier offset.

A cheap screen correlates the phase steps from symbol to symbol with those of the marker. A carrier offset turns
all steps alike and the level drops out, so one correlator and one threshold serve. What passes is then tested
coherently, which also gives the carrier offset.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from sdr_link.dsp.correlation import correlate
from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.samples import mean_power, power, tone
from sdr_link.dsp.smoothing import moving_average
from sdr_link.dsp.tones import peak_offset, strongest_tone
from sdr_link.support.errors import LinkError

_DC_REACH = 32  # half symbols; short enough that the previous burst, however strong, stays out of the average
_MAX_ANCHOR_SYMBOLS = 1024
_MARKER_REACH_SYMBOLS = 8192
_WIDEST_CLOCK_OFFSET = 150e-6


@dataclass(frozen=True)
class Candidate:
    position: int  # of the marker's first symbol, in half symbols from sample 0
    first_sample: float  # the instant of the frame's symbol 0
    score: float  # noise exceeds a score s at one position in e^s
    mirrored: bool  # it is the conjugate of the samples that matches


@dataclass(frozen=True)
class Sighting:
    """A first look at a burst. `dc` and `level` are on the scale of the samples."""

    first_sample: float
    carrier_rad: float  # a sample
    dc: complex
    level: float
    evidence: float  # noise exceeds e at one position and frequency in e^e


class Detector:
    """Looks for the known symbols in the `searched` part of a frame's `template`.

    The `anchor` is the best run of them, and the `marker` is the part within reach of it.
    """

    def __init__(self, template: np.ndarray, searched: range, receive_filter: MatchedFilter) -> None:
        self._filter = receive_filter
        self.anchor = _most_varied_run(template, searched)
        self.anchor_symbols = template[self.anchor.start : self.anchor.stop]
        self.marker = range(
            max(searched.start, self.anchor.start - _MARKER_REACH_SYMBOLS),
            min(searched.stop, self.anchor.stop + _MARKER_REACH_SYMBOLS),
        )
        steps = _phase_steps(template[self.marker.start : self.marker.stop])
        # A perfect match scores about as many as the marker has steps.
        self._threshold = min(1.1 * float(np.abs(steps).sum()), 15.0)

        # A clock offset stretches a long marker about the anchor, so there is one set of taps for each stretch.
        self._slack = round(2 * len(steps) * _WIDEST_CLOCK_OFFSET)
        from_anchor = (np.arange(len(steps)) + self.marker.start - self.anchor.start) / len(steps)
        self._taps = np.zeros((2 * self._slack + 1, 2 * (len(steps) + self._slack) - 1), np.complex64)
        for taps, stretch in zip(self._taps, range(-self._slack, self._slack + 1), strict=True):
            taps[self._slack + 2 * np.arange(len(steps)) + np.rint(stretch * from_anchor).astype(int)] = steps
        self._span = self._taps.shape[1] + 2
        self.tells_mirror = bool(power(steps.imag).sum() > 0.1)  # a real marker is its own mirror image

    def samples_needed(self, position: int, count: int) -> range:
        """The samples that `scan` reads."""
        half_symbol = self._filter.samples_per_symbol / 2
        first, last = (
            (position - 1 - self._slack - _DC_REACH) * half_symbol,
            (position + count + 2 * self._span + _DC_REACH) * half_symbol,
        )
        return range(math.floor(first) - self._filter.reach, math.ceil(last) + self._filter.reach)

    def scan(self, samples: np.ndarray, origin: int, position: int, count: int) -> list[Candidate]:
        """Return the candidates among `count` positions from `position` on. `samples` starts at sample `origin`."""
        half_symbol = self._filter.samples_per_symbol / 2
        first = (position - 1 - self._slack - _DC_REACH) * half_symbol - origin
        filtered = self._filter(samples, first, half_symbol, count + 2 * (self._span + _DC_REACH) + 1)
        # A steady input leaves only rounding errors, which are not random. Those count as silence.
        varying = (filtered - moving_average(filtered, _DC_REACH))[_DC_REACH:-_DC_REACH]
        turns = varying / (np.abs(varying) + 1e-4 * np.abs(filtered[_DC_REACH:-_DC_REACH]) + 1e-36)
        steps = turns[2:] * turns[:-2].conj()
        straight = self._scores(steps)
        mirrored = self._scores(steps.conj()) if self.tells_mirror else straight
        is_mirrored = mirrored > 2 * straight
        scores = np.where(is_mirrored, mirrored, straight)

        candidates = []
        for n in np.flatnonzero(scores[1 : count + 1] > self._threshold).tolist():
            # A side lobe comes before its peak, by less than the marker's length.
            if scores[n] < scores[n + 1] >= scores[n + 1 : n + 1 + self._span].max():
                exact = position + n + peak_offset(np.sqrt(scores[n : n + 3]))
                first_sample = (exact - 2 * self.marker.start) * half_symbol
                candidates.append(Candidate(position + n, first_sample, float(scores[n + 1]), bool(is_mirrored[n + 1])))
        return candidates

    def _scores(self, steps: np.ndarray) -> np.ndarray:
        return reduce(np.maximum, (power(correlate(steps, taps)) for taps in self._taps))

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


def _most_varied_run(template: np.ndarray, searched: range) -> range:
    is_data = np.isnan(template[searched.start : searched.stop])
    edges = (searched.start + np.flatnonzero(np.diff(is_data, prepend=True, append=True))).tolist()
    runs = [
        range(start, min(start + _MAX_ANCHOR_SYMBOLS, stop))
        for first, stop in zip(edges[::2], edges[1::2], strict=True)
        for start in range(first, stop, _MAX_ANCHOR_SYMBOLS // 2)
    ]
    return max(runs, key=lambda run: len(run) * float(np.var(template[run.start : run.stop])))


def _phase_steps(marker: np.ndarray) -> np.ndarray:
    """Return the steps between known neighbours, at unit energy. Their mean is taken out, so a tone scores nothing."""
    steps = marker[1:] * marker[:-1].conj()
    known = ~np.isnan(steps)
    steps = np.where(known, steps - steps[known].sum() / max(known.sum(), 1), 0)
    if power(steps).sum() <= 1e-3 * np.nanmax(power(marker)) ** 2:
        raise LinkError(
            "The known symbols do not mark a start: they are all alike, or make a plain tone. "
            "Include the frame's preamble, with 16 or more varied symbols in a row."
        )
    return steps / np.linalg.norm(steps)
