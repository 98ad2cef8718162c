"""Finding bursts by their known symbols, whatever their level and carrier offset.

In: baseband samples.
Method: `scan` correlates differentially at two positions a symbol, which is cheap and ignores the carrier offset.
`examine` then fits the sync word coherently at each peak, with the carrier offset taken from a periodogram.
Decision: a peak is a candidate if its score passes a fixed threshold. The caller tests the coherent statistic.
Out: a coarse estimate of timing, carrier, DC and level.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.samples import power
from sdr_link.dsp.sync.differential_correlator import DC_REACH, DifferentialCorrelator
from sdr_link.dsp.tones import peak_offset, strongest_tone
from sdr_link.support.errors import LinkError
from sdr_link.support.jit import kernel

_MAX_SYNC_SYMBOLS = 1024  # a real carrier does not stay coherent for much longer; empirical
_REFERENCE_REACH_SYMBOLS = 8192  # either side of the sync word; it bounds the correlator's work
_WIDEST_CLOCK_OFFSET = 150e-6  # two crystals of ±50 ppm, and half as much again


@dataclass(frozen=True)
class Candidate:
    position: int  # of the reference's first symbol, in half symbols from sample 0
    first_sample: float  # the instant of the frame's symbol 0
    score: float  # noise exceeds a score s at one position in e^s
    mirrored: bool  # it is the conjugate of the samples that matches


@dataclass(frozen=True)
class CoarseEstimate:
    """What the sync word says of a burst. `dc` and `level` are on the scale of the samples."""

    first_sample: float  # the instant of the frame's symbol 0
    carrier_rad: float  # a sample
    phase_rad: float  # of that carrier, at sample 0
    dc: complex
    level: float  # the amplitude of a unit symbol
    statistic: float  # for detection: noise exceeds a value s at one position and frequency in e^s


class Detector:
    """Looks for the known symbols in the `searched` part of a frame's `template`.

    The `sync_word` is the best unbroken run of them, which is usually the preamble. The correlator's `reference` is
    the part of the template within reach of it, pilots included.
    """

    def __init__(
        self, template: np.ndarray, searched: range, receive_filter: MatchedFilter, scan_filter: MatchedFilter
    ) -> None:
        self._filter = receive_filter
        self._scan_filter = scan_filter
        self.sync_word = _most_varied_run(template, searched)
        self.sync_symbols = template[self.sync_word.start : self.sync_word.stop]
        self._zero_mean_conjugate = (self.sync_symbols - self.sync_symbols.mean()).conj()
        self.reference = range(
            max(searched.start, self.sync_word.start - _REFERENCE_REACH_SYMBOLS),
            min(searched.stop, self.sync_word.stop + _REFERENCE_REACH_SYMBOLS),
        )
        steps = _phase_steps(template[self.reference.start : self.reference.stop])
        # A short reference needs a low threshold, and pays for it in more candidates. The four numbers are empirical.
        perfect_score = float(np.abs(steps).sum()) ** 2
        self._threshold = min(max(0.09 * perfect_score, 7), 0.4 * perfect_score, 15)

        # A clock offset stretches a long reference about the sync word, so there is one set of taps for each stretch.
        self._slack = round(2 * len(steps) * _WIDEST_CLOCK_OFFSET)
        from_sync_word = (np.arange(len(steps)) + self.reference.start - self.sync_word.start) / len(steps)
        places = self._slack + 2 * np.arange(len(steps))
        self._span = 2 * (len(steps) + self._slack) + 1
        stretched = np.zeros((2 * self._slack + 1, self._span - 2), np.complex64)
        for taps, stretch in zip(stretched, range(-self._slack, self._slack + 1), strict=True):
            taps[places + np.rint(stretch * from_sync_word).astype(int)] = steps
        self._correlator = DifferentialCorrelator(stretched)
        self.detects_conjugation = bool(power(steps.imag).sum() > 0.1)  # a real one is its own conjugate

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
                first_sample = (position + n + fraction - 2 * self.reference.start) * half_symbol
                mirrored = self.detects_conjugation and bool(is_mirrored[n + 1])
                candidates.append(Candidate(position + n, first_sample, float(scores[n + 1]), mirrored))
        return candidates

    def examine(self, samples: np.ndarray, first_sample: float) -> CoarseEstimate:
        """Fit the sync word to a burst whose symbol 0 is at `first_sample`.

        The carrier offset is the peak of the periodogram of r[k] a*[k], for received symbols r and known ones a.
        That is the maximum-likelihood estimate of a tone's frequency (Rife and Boorstyn, 1974).
        """
        period = self._filter.samples_per_symbol
        known = self.sync_symbols
        received = self._filter(samples, first_sample + self.sync_word.start * period, period, len(known))
        scale, demodulated = _remove_modulation(received, self._zero_mean_conjugate)
        step_rad, _ = strongest_tone(demodulated)
        gain, dc, level, statistic = _fit_sync_word(received, known, step_rad)
        phase_rad = cmath.phase(gain) - step_rad * (first_sample / period + self.sync_word.start)
        return CoarseEstimate(first_sample, step_rad / period, phase_rad, dc * scale, (level or 1.0) * scale, statistic)


@kernel
def _peak_fraction(scores: np.ndarray, place: int, span: int) -> float:
    """Return how far from `place` its peak lies, or NaN if it is none. A side lobe is within `span` before one."""
    for later in range(place + 1, min(place + span, len(scores))):
        if scores[later] > scores[place]:
            return math.nan
    before, at, after = math.sqrt(scores[place - 1]), math.sqrt(scores[place]), math.sqrt(scores[place + 1])
    return peak_offset(np.float64(before), np.float64(at), np.float64(after)) if before < at else math.nan


@kernel
def _remove_modulation(received: np.ndarray, conjugate: np.ndarray) -> tuple[float, np.ndarray]:
    """Scale `received` to a peak of about 1, in place. Return its old size, and the tone under its known symbols."""
    scale = 1e-37
    total = 0j
    demodulated = np.empty_like(received)
    for value in received:
        scale = max(scale, abs(value.real), abs(value.imag))
        total = total + value
    for n in range(len(received)):
        demodulated[n] = (received[n] - total * (1 / len(received))) * (1 / scale) * conjugate[n]
        received[n] *= 1 / scale
    return scale, demodulated


@kernel
def _fit_sync_word(received: np.ndarray, known: np.ndarray, step_rad: float) -> tuple[complex, complex, float, float]:
    """Return the gain, the DC, the level and the detection statistic, for known symbols on a carrier of that step.

    The statistic is a generalised likelihood ratio for unknown noise: (N − 3) ln(E0 / E1). E0 is the residual energy
    of a least-squares fit of DC and a bare carrier, and E1 is that with the known symbols as a third term.
    """
    count = len(known)
    rotation = cmath.exp(1j * step_rad)
    carrier = 1 + 0j
    # Rows: DC, the bare carrier, the known symbols on it, and what was received.
    gram = np.zeros((4, 4), np.complex128)
    terms = np.ones(4, np.complex128)
    for n in range(count):
        terms[1] = carrier
        terms[2] = known[n] * carrier
        terms[3] = received[n]
        for row in range(4):
            for column in range(4):
                gram[row, column] += terms[row].conjugate() * terms[column]
        carrier *= rotation

    # Gaussian elimination leaves in the corner the energy that the terms so far do not explain.
    # The small multiples of `count` keep a noiseless or singular fit finite.
    residual_energy = np.empty(3)
    gain = 0j
    mean_known = gram[0, 2] / count
    mean_received = gram[0, 3] / count
    known_energy = gram[2, 2].real
    energy = gram[3, 3].real
    for pivot in range(3):
        for row in range(pivot + 1, 4):
            factor = gram[row, pivot] * (1 / (gram[pivot, pivot].real + 1e-7 * count))
            for column in range(4):
                gram[row, column] -= factor * gram[pivot, column]
        residual_energy[pivot] = max(gram[3, 3].real, 0.0) + 1e-6 * count
        if pivot == 0:
            gain = gram[2, 3] * (1 / gram[2, 2].real)
    dc = mean_received - gain * mean_known
    level = math.sqrt(
        max(energy + count * (abs(mean_received - dc) ** 2 - abs(mean_received) ** 2), 0.0) / known_energy
    )
    # The known symbols are credited only with what DC and a bare carrier do not explain.
    return gain, dc, level, (count - 3) * math.log(residual_energy[1] / residual_energy[2])


def _most_varied_run(template: np.ndarray, searched: range) -> range:
    """Return the run of known symbols with the most energy about its mean."""
    is_data = np.isnan(template[searched.start : searched.stop])
    edges = (searched.start + np.flatnonzero(np.diff(is_data, prepend=True, append=True))).tolist()
    runs = [
        range(start, min(start + _MAX_SYNC_SYMBOLS, stop))
        for first, stop in zip(edges[::2], edges[1::2], strict=True)
        for start in range(first, stop, _MAX_SYNC_SYMBOLS // 2)
    ]
    return max(runs, key=lambda run: len(run) * float(np.var(template[run.start : run.stop])))


def _phase_steps(reference: np.ndarray) -> np.ndarray:
    """Return the steps between known neighbours, at unit energy. Their mean is taken out, so a tone scores nothing."""
    steps = reference[1:] * reference[:-1].conj()
    known = ~np.isnan(steps)
    steps = np.where(known, steps - steps[known].sum() / max(known.sum(), 1), 0)
    if power(steps).sum() <= 1e-3 * np.nanmax(power(reference)) ** 2:
        raise LinkError(
            "The known symbols do not mark a start: they are all alike, or make a plain tone. "
            "Include the frame's preamble, with 16 or more varied symbols in a row."
        )
    return steps / np.linalg.norm(steps)
