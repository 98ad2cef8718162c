"""Finding bursts by their known symbols, whatever their level and carrier offset.

A cheap screen correlates phase steps. What passes is then tested coherently, which also gives the carrier offset.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.samples import power
from sdr_link.dsp.sync.step_correlator import DC_REACH, StepCorrelator
from sdr_link.dsp.tones import peak_offset, strongest_tone
from sdr_link.support.errors import LinkError
from sdr_link.support.jit import kernel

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
    phase_rad: float  # of that carrier, at sample 0
    dc: complex
    level: float
    evidence: float  # noise exceeds e at one position and frequency in e^e


class Detector:
    """Looks for the known symbols in the `searched` part of a frame's `template`.

    The `anchor` is the best run of them, and the `marker` is the part within reach of it.
    """

    def __init__(
        self, template: np.ndarray, searched: range, receive_filter: MatchedFilter, scan_filter: MatchedFilter
    ) -> None:
        self._filter, self._scan_filter = receive_filter, scan_filter
        self.anchor = _most_varied_run(template, searched)
        self.anchor_symbols = template[self.anchor.start : self.anchor.stop]
        self._varying_conjugate = (self.anchor_symbols - self.anchor_symbols.mean()).conj()
        self.marker = range(
            max(searched.start, self.anchor.start - _MARKER_REACH_SYMBOLS),
            min(searched.stop, self.anchor.stop + _MARKER_REACH_SYMBOLS),
        )
        steps = _phase_steps(template[self.marker.start : self.marker.stop])
        # A short marker needs a low threshold, and pays for it in more candidates to examine.
        perfect_score = float(np.abs(steps).sum()) ** 2
        self._threshold = min(max(0.09 * perfect_score, 7), 0.4 * perfect_score, 15)

        # A clock offset stretches a long marker about the anchor, so there is one set of taps for each stretch.
        self._slack = round(2 * len(steps) * _WIDEST_CLOCK_OFFSET)
        from_anchor = (np.arange(len(steps)) + self.marker.start - self.anchor.start) / len(steps)
        places = self._slack + 2 * np.arange(len(steps))
        self._span = 2 * (len(steps) + self._slack) + 1
        stretched = np.zeros((2 * self._slack + 1, self._span - 2), np.complex64)
        for taps, stretch in zip(stretched, range(-self._slack, self._slack + 1), strict=True):
            taps[places + np.rint(stretch * from_anchor).astype(int)] = steps
        self._correlator = StepCorrelator(stretched)
        self.tells_mirror = bool(power(steps.imag).sum() > 0.1)  # a real marker is its own mirror image

    def samples_needed(self, position: int, count: int) -> range:
        """The samples that `scan` reads."""
        half_symbol = self._filter.samples_per_symbol / 2
        first, last = (
            (position - 1 - self._slack - DC_REACH) * half_symbol,
            (position + count + 2 * self._span + DC_REACH) * half_symbol,
        )
        return range(math.floor(first) - self._filter.reach, math.ceil(last) + self._filter.reach)

    def scan(self, samples: np.ndarray, origin: int, position: int, count: int) -> list[Candidate]:
        """Return the candidates among `count` positions from `position` on. `samples` starts at sample `origin`."""
        half_symbol = self._filter.samples_per_symbol / 2
        first = (position - 1 - self._slack - DC_REACH) * half_symbol - origin
        filtered = self._scan_filter(samples, first, half_symbol, count + 2 * (self._span + DC_REACH) + 1)
        scores, is_mirrored = self._correlator(filtered)

        candidates = []
        for n in (scores[1 : count + 1] > self._threshold).nonzero()[0].tolist():
            if not math.isnan(fraction := _peak_fraction(scores, n + 1, self._span)):
                first_sample = (position + n + fraction - 2 * self.marker.start) * half_symbol
                mirrored = self.tells_mirror and bool(is_mirrored[n + 1])
                candidates.append(Candidate(position + n, first_sample, float(scores[n + 1]), mirrored))
        return candidates

    def examine(self, samples: np.ndarray, first_sample: float) -> Sighting:
        """Fit the anchor, the best run of known symbols, to a burst whose symbol 0 is at `first_sample`."""
        period, known = self._filter.samples_per_symbol, self.anchor_symbols
        received = self._filter(samples, first_sample + self.anchor.start * period, period, len(known))
        scale, despread = _despread(received, self._varying_conjugate)
        step_rad, _ = strongest_tone(despread)
        gain, dc, level, evidence = _fit_anchor(received, known, step_rad)
        phase_rad = cmath.phase(gain) - step_rad * (first_sample / period + self.anchor.start)
        return Sighting(first_sample, step_rad / period, phase_rad, dc * scale, (level or 1.0) * scale, evidence)


@kernel
def _peak_fraction(scores: np.ndarray, place: int, span: int) -> float:
    """Return how far from `place` its peak lies, or NaN if it is none. A side lobe is within `span` before one."""
    for later in range(place + 1, min(place + span, len(scores))):
        if scores[later] > scores[place]:
            return math.nan
    before, at, after = math.sqrt(scores[place - 1]), math.sqrt(scores[place]), math.sqrt(scores[place + 1])
    return peak_offset(np.float64(before), np.float64(at), np.float64(after)) if before < at else math.nan


@kernel
def _despread(received: np.ndarray, conjugate: np.ndarray) -> tuple[float, np.ndarray]:
    """Scale `received` to a peak of about 1, in place. Return its old size, and the tone under its known symbols."""
    scale, total, despread = 1e-37, 0j, np.empty_like(received)
    for value in received:
        scale, total = max(scale, abs(value.real), abs(value.imag)), total + value
    for n in range(len(received)):
        despread[n] = (received[n] - total * (1 / len(received))) * (1 / scale) * conjugate[n]
        received[n] *= 1 / scale
    return scale, despread


@kernel
def _fit_anchor(received: np.ndarray, known: np.ndarray, step_rad: float) -> tuple[complex, complex, float, float]:
    """Return the gain, the DC, the level and the evidence, for known symbols on a carrier of that step."""
    count, turn, carrier = len(known), cmath.exp(1j * step_rad), 1 + 0j
    # Rows: DC, the bare carrier, the known symbols on it, and what was received.
    gram, terms = np.zeros((4, 4), np.complex128), np.ones(4, np.complex128)
    for n in range(count):
        terms[1], terms[2], terms[3] = carrier, known[n] * carrier, received[n]
        for row in range(4):
            for column in range(4):
                gram[row, column] += terms[row].conjugate() * terms[column]
        carrier *= turn

    # Gaussian elimination leaves in the corner the energy that the terms so far do not explain.
    unexplained, gain = np.empty(3), 0j
    mean_known, mean_received, known_energy, energy = (
        gram[0, 2] / count,
        gram[0, 3] / count,
        gram[2, 2].real,
        gram[3, 3].real,
    )
    for pivot in range(3):
        for row in range(pivot + 1, 4):
            factor = gram[row, pivot] * (1 / (gram[pivot, pivot].real + 1e-7 * count))
            for column in range(4):
                gram[row, column] -= factor * gram[pivot, column]
        unexplained[pivot] = max(gram[3, 3].real, 0.0) + 1e-6 * count
        if pivot == 0:
            gain = gram[2, 3] * (1 / gram[2, 2].real)
    dc = mean_received - gain * mean_known
    level = math.sqrt(
        max(energy + count * (abs(mean_received - dc) ** 2 - abs(mean_received) ** 2), 0.0) / known_energy
    )
    # The known symbols are credited only with what DC and a bare carrier do not explain.
    return gain, dc, level, (count - 3) * math.log(unexplained[1] / unexplained[2])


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
