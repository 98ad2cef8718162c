"""Finding bursts by their known symbols, whatever their level and carrier offset.

In: baseband samples.
Method: a short matched filter and a limiter, then two correlators. The differential one ignores the carrier offset,
but needs a path that leads. The segment correlator gathers all of a room's paths, but needs a small offset.
Decision: a peak is a candidate if its score passes a fixed threshold. Acquisition then tests it coherently.
If the samples may hold a tone or a hopper, they are scanned again with that excised.
Out: the candidates.
"""

import math
from operator import attrgetter
from typing import NamedTuple, Protocol

import numpy as np

from sdr_link.dsp.equalise.excision import EDGE_SYMBOLS, excise_narrowband
from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.resampling import OUTPUTS_AT_ONCE, interpolate_within
from sdr_link.dsp.samples import power
from sdr_link.dsp.sync.differential_correlator import correlate_steps, differential_taps
from sdr_link.dsp.sync.limiter import DC_REACH, STRETCH, limit, narrowband_start
from sdr_link.dsp.sync.segment_correlator import SEGMENT_SYMBOLS, WINDOW_SYMBOLS, correlate_segments, segment_taps
from sdr_link.dsp.tones import peak_offset
from sdr_link.modem.frames.foreign import MIN_KNOWN_IN_A_ROW
from sdr_link.modem.frames.layout import known_runs
from sdr_link.modem.rx.acquisition import ECHO_REACH_SYMBOLS
from sdr_link.support.errors import LinkError
from sdr_link.support.jit import kernel, long_kernel

SAME_BURST = 2 * ECHO_REACH_SYMBOLS  # candidates within this many half symbols are paths of one burst

_MIN_SEGMENTS = 4  # of the sync word; fewer gather too little
_MAX_SEGMENTS = 12  # which bounds the work
_SURE_SCORE = 40.0  # nothing but a preamble gives it
_SURROUNDINGS_SYMBOLS = 256
_SEGMENTS_THRESHOLD = 17.0  # a sum of products has longer tails than e^−score. Twelve segments score 20 at 0 dB
_MAX_SYNC_SYMBOLS = 1024  # a real carrier does not stay coherent for much longer; empirical
_REFERENCE_REACH_SYMBOLS = 8192  # either side of the sync word; it bounds the correlator's work


class Candidate(NamedTuple):
    position: int  # of the reference's first symbol, in half symbols from sample 0
    first_sample: float  # the instant of the frame's symbol 0
    score: float  # noise exceeds a score s at one position in e^s
    mirrored: bool  # it is the conjugate of the samples that matches
    step_rad: float = math.nan  # the carrier offset in the samples as they are, a symbol, if the correlator tells it
    stand_in: np.ndarray | None = None  # decisions that serve as the sync word of a frame that has none

    @property
    def rank(self) -> int:
        """The order to try them in: by position, but of two for one burst the differential one, which is finer."""
        return self.position + SAME_BURST * (not math.isnan(self.step_rad))


class Scan(NamedTuple):
    candidates: list[Candidate]  # in the order to try them in; one burst may give several
    settled: int  # how many positions, which may be fewer than were asked for


class Scanner(Protocol):
    """What a search needs of a detector."""

    sync_word: range
    sync_symbols: np.ndarray
    reference: range
    detects_conjugation: bool

    def samples_needed(self, position: int, count: int) -> range: ...

    def scan(self, samples: np.ndarray, origin: int, position: int, count: int) -> Scan: ...


class Detector:
    """Looks for the known symbols in the `searched` part of a frame's `template`.

    The `sync_word` is the best unbroken run of them, which is usually the preamble. The correlator's `reference` is
    the part of the template within reach of it, pilots included.
    """

    def __init__(
        self, template: np.ndarray, searched: range, scan_filter: MatchedFilter, clock_tolerance: float
    ) -> None:
        self._filter = scan_filter
        self.sync_word = _most_varied_run(template, searched)
        self.sync_symbols = template[self.sync_word.start : self.sync_word.stop]
        self.reference = range(
            max(searched.start, self.sync_word.start - _REFERENCE_REACH_SYMBOLS),
            min(searched.stop, self.sync_word.stop + _REFERENCE_REACH_SYMBOLS),
        )
        steps = _phase_steps(template[self.reference.start : self.reference.stop])
        # A short reference needs a low threshold, and pays for it in more candidates. The four numbers are empirical.
        perfect_score = float(np.abs(steps).sum()) ** 2
        self._threshold = min(max(0.09 * perfect_score, 7.0), 0.4 * perfect_score, 15.0)

        # A clock offset stretches a long reference about the sync word, so there is one set of taps for each stretch.
        self._slack = round(2 * len(steps) * clock_tolerance)
        middle = (self.sync_word.start + self.sync_word.stop) / 2
        from_sync_word = (np.arange(len(steps)) + self.reference.start - middle) / len(steps)
        places = self._slack + 2 * np.arange(len(steps))
        self._span = 2 * (len(steps) + self._slack) + 1
        stretched = np.zeros((2 * self._slack + 1, self._span - 2), np.complex64)
        for taps, stretch in zip(stretched, range(-self._slack, self._slack + 1), strict=True):
            taps[places + np.rint(stretch * from_sync_word).astype(int)] = steps
        self._differential_taps = differential_taps(stretched)
        self.detects_conjugation = _is_complex(steps)

        # The segment correlator looks for the sync word and, if that differs, for its conjugate.
        segments = min(len(self.sync_word) // SEGMENT_SYMBOLS, _MAX_SEGMENTS)
        known = self.sync_symbols[: segments * SEGMENT_SYMBOLS]
        words = [known, known.conj()][
            : 0 if segments < _MIN_SEGMENTS else 1 + _is_complex(known[1:] * known[:-1].conj() / np.linalg.norm(known))
        ]
        self._segment_taps = np.array([segment_taps(word) for word in words], np.intp).reshape(
            len(words), 2, len(known)
        )

    def samples_needed(self, position: int, count: int) -> range:
        """The samples that `scan` reads."""
        half_symbol = self._filter.samples_per_symbol / 2
        margin = DC_REACH + 2 * EDGE_SYMBOLS
        first = (position - 1 - self._slack - margin) * half_symbol
        last = (position + count + 2 * self._span + margin) * half_symbol
        return range(math.floor(first) - self._filter.reach, math.ceil(last) + self._filter.reach)

    def scan(self, samples: np.ndarray, origin: int, position: int, count: int) -> Scan:
        """Look for candidates among `count` positions from `position` on. `samples` starts at sample `origin`."""
        candidates, narrow_at = self._correlate(samples, origin, position, count)
        if narrow_at >= 0:
            settled = min(narrow_at + STRETCH, count)
            early = [candidate for candidate in candidates if candidate.position < position + settled]
            # A burst that came through a room may itself be narrow. What follows its start is left to the next scan.
            if any(candidate.score > _SURE_SCORE for candidate in early):
                candidates, count = early, settled
            elif excised := excise_narrowband(samples, self._filter.samples_per_symbol):
                candidates += self._correlate(excised.samples, origin, position, count)[0]
        return Scan(sorted(candidates, key=attrgetter("rank")), count)

    def _correlate(self, samples: np.ndarray, origin: int, position: int, count: int) -> tuple[list[Candidate], int]:
        matched = self._filter
        half_symbol = matched.samples_per_symbol / 2
        first = (position - 1 - self._slack - DC_REACH) * half_symbol - origin
        lead = self._slack + 2 * (self.sync_word.start - self.reference.start)
        signal = samples, matched.rows, matched.behind, first, half_symbol
        peaks, narrow_at = _scan(*signal, count, self._threshold, lead, self._segment_taps, *self._differential_taps)
        candidates = []
        for place, fraction, score, mirrored, step_rad in peaks:
            first_sample = (position + place + fraction - 2 * self.reference.start) * half_symbol
            mirrored = mirrored and self.detects_conjugation
            candidates.append(Candidate(position + place, first_sample, score, mirrored, step_rad))
        return candidates, narrow_at


@long_kernel
def _scan(
    samples: np.ndarray,
    rows: np.ndarray,
    behind: int,
    first: float,
    half_symbol: float,
    count: int,
    threshold: float,
    lead: int,
    segment_rows: np.ndarray,
    taps: np.ndarray,
    bounds: np.ndarray,
    length: int,
    step_size: float,
    scale: float,
) -> tuple[list[tuple[int, float, float, bool, float]], int]:
    """Return each peak's position, its fraction, score, mirroring and carrier offset; and `narrowband_start`.

    The limiter's sample 1 is `lead` half symbols before the sync word of a frame at position 0.
    """
    size = count + 2 * (length + 2 + DC_REACH) + 1
    filtered = np.empty(size + -size % OUTPUTS_AT_ONCE, np.complex64)
    interpolate_within(samples, rows, behind, first, half_symbol, filtered)
    limited = limit(filtered)

    peaks: list[tuple[int, float, float, bool, float]] = []
    scores, is_mirrored = correlate_steps(limited, taps, bounds, length, step_size, scale)
    for place, fraction in _peaks(scores, threshold, count, 1, length + 2):
        peaks.append((place - 1, fraction, np.float64(scores[place]), is_mirrored[place], np.nan))

    windows, word_symbols = (count + lead) // 2 + 1, segment_rows.shape[2]
    for word in range(len(segment_rows)):
        scores, products = correlate_segments(limited, segment_rows[word], windows + word_symbols)
        for place, _ in _peaks(scores, _SEGMENTS_THRESHOLD, windows, 2 * WINDOW_SYMBOLS, word_symbols):
            score, strongest, turn_rad = _gathered_peak(scores, products, place)
            if score > _SEGMENTS_THRESHOLD:
                peaks.append((2 * strongest - 1 - lead, 0.0, score, word > 0, turn_rad / SEGMENT_SYMBOLS))
    return peaks, narrowband_start(limited)


@kernel
def _peaks(scores: np.ndarray, threshold: float, count: int, behind: int, ahead: int) -> list[tuple[int, float]]:
    """Return the peaks at places 1 to `count`, and how far past its place each lies.

    One that has a higher score within `behind` before it or `ahead` after it is taken for a side lobe.
    """
    peaks = []
    for start in range(1, count + 1, 64):
        part = scores[start : min(start + 64, count + 1)]
        above = 0
        for n in range(len(part)):
            above += part[n] > np.float32(threshold)
        for place in range(start, start + len(part) * (above > 0)):
            if scores[place] > max(threshold, scores[place - 1]):
                other, stop = max(place - behind, 0), min(place + ahead, len(scores))
                while other < stop and scores[other] <= scores[place]:
                    other += 1
                if other == stop:
                    before, at, after = (
                        np.float64(scores[place - 1]),
                        np.float64(scores[place]),
                        np.float64(scores[place + 1]),
                    )
                    peaks.append((place, peak_offset(math.sqrt(before), math.sqrt(at), math.sqrt(after))))
    return peaks


@kernel
def _gathered_peak(scores: np.ndarray, products: np.ndarray, start: int) -> tuple[float, int, float]:
    """Return the score of the window from `start`, the delay that adds most to it, and the phase of its sum.

    A signal that is not white scores higher everywhere, so the score is against the mean of those around it.
    """
    total, count = 1.0, 1
    for place in range(max(start - _SURROUNDINGS_SYMBOLS, 0), min(start + _SURROUNDINGS_SYMBOLS, len(scores))):
        if abs(place - start) > 2 * WINDOW_SYMBOLS:
            total += scores[place]
            count += 1
    real = imag = 0.0
    for delay in range(start, start + WINDOW_SYMBOLS):
        real += products[0, delay]
        imag += products[1, delay]
    strongest, most = start, -np.inf
    for delay in range(start, start + WINDOW_SYMBOLS):
        share = products[0, delay] * real + products[1, delay] * imag
        if share > most:
            strongest, most = delay, share
    return np.float64(scores[start]) / max(total / count, 1.0), strongest, math.atan2(imag, real)


def _most_varied_run(template: np.ndarray, searched: range) -> range:
    """Return the run of known symbols with the most energy about its mean."""
    runs = [
        run[start : start + _MAX_SYNC_SYMBOLS]
        for run in known_runs(template, searched)
        for start in range(0, len(run), _MAX_SYNC_SYMBOLS // 2)
        if len(run) - start >= MIN_KNOWN_IN_A_ROW
    ]
    return max(runs, key=lambda run: len(run) * float(np.var(template[run.start : run.stop])))


def _is_complex(steps: np.ndarray) -> bool:
    """Real steps are their own conjugate."""
    return bool(power(steps.imag).sum() > 0.1)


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
