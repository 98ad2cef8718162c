"""A signal's frames: the symbols that repeat from one to the next, and their length.

Frames are a signal's bursts, or else the parts of it between repeats. Neighbouring frames are compared symbol by
symbol, each place gets the log-likelihood ratio of being fixed, and the run with the highest sum is the preamble.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sdr_link.analysis.alphabets import ALPHABETS, Alphabet
from sdr_link.analysis.lock import search_phase
from sdr_link.analysis.modulation import Reading
from sdr_link.analysis.repeats import find_repeats
from sdr_link.dsp.samples import power, window

MIN_PREAMBLE_SYMBOLS = 8

_MAX_LAG = 16  # between two bursts' starts, as the energy detector gave them
_OPENING_SYMBOLS = 256  # by which bursts are aligned
_NEIGHBOURS = 10  # symbols on one side, which give the phase between two frames
_MIN_EVIDENCE = 11.0  # nats for a preamble, over the logarithm of the places where it could be
_MAX_ROWS = 64
_ALL_FIXED = 0.9  # of a frame
_STAND_IN_MOVES = 48  # changes of symbol, in an opening that stands in for a preamble
_LENGTH_TOLERANCE = 3  # symbols


class Framing(NamedTuple):
    template: np.ndarray  # a frame's known symbols, with NaN for data; as long as the longest frame
    preamble: range | None  # None if the template's known symbols are only one frame's opening
    length: int | None
    doubt: str  # why there is no preamble
    length_doubt: str
    is_within_burst: bool  # the frames are not bursts, but parts of one


class _Frame(NamedTuple):
    symbols: np.ndarray
    gains: np.ndarray

    @property
    def untracked(self) -> np.ndarray:
        """With the carrier's wander put back. Its loop may have slipped, or turned a preamble onto the points."""
        return self.symbols * self.gains / np.abs(self.gains)

    def part(self, start: int, stop: int) -> "_Frame":
        return _Frame(window(self.symbols, start, stop), self.gains.take(np.arange(start, stop), mode="clip"))


def find_framing(readings: Sequence[Reading], alphabet: Alphabet) -> Framing:
    noise = float(np.median([reading.error for reading in readings]))
    longest = max(readings, key=lambda reading: len(reading.symbols))
    bursts = sorted((reading for reading in readings if reading.has_start), key=lambda reading: reading.error)
    frames, lengths = _aligned(bursts)
    is_fixed = _fixed_places(frames, alphabet, noise)
    if not is_fixed.any():  # there was nothing to align them by
        lengths = [len(burst.symbols) for burst in bursts if burst.has_end]
        frames = [_Frame(burst.symbols, burst.gains) for burst in bursts]
    is_within_burst = False
    if not is_fixed.any() and len((cut := _cut(_Frame(longest.symbols, longest.gains), alphabet, noise))[0]) > 1:
        (frames, lengths), is_within_burst = cut, True
        is_fixed = _fixed_places(frames, alphabet, noise)
    length, length_doubt = _length(lengths)
    size = length or max(lengths, default=len((bursts or [longest])[0].symbols))

    doubt = ""
    if len(frames) < 2:
        doubt = "there is no second burst to compare with, and nothing repeats within it"
    elif not is_fixed.any():
        doubt = "no run of symbols repeats from burst to burst"
    elif is_fixed[:size].sum() > _ALL_FIXED * size:
        doubt = "the frames are all the same, so a preamble cannot be told from data"
    if doubt:
        frames = frames if is_fixed.any() else frames[:1] or [_Frame(longest.symbols, longest.gains)]
        moves = np.cumsum(np.abs(np.diff(alphabet.nearest(frames[0].symbols))) > 0)
        is_fixed = np.arange(len(frames[0].symbols)) < min(int(np.searchsorted(moves, _STAND_IN_MOVES)), size // 2)
    places = np.flatnonzero(is_fixed[:size])
    template = np.full(size, np.nan, complex)
    if len(places):
        run = range(places[0], places[-1] + 1)
        template[places] = _known_symbols(frames, run, alphabet)[places - run.start]
    return Framing(template, None if doubt or not len(places) else run, length, doubt, length_doubt, is_within_burst)


def _aligned(bursts: Sequence[Reading]) -> tuple[list[_Frame], list[int]]:
    """The bursts from a common start, as far as most of them reach; and the lengths of those that are whole."""
    if not bursts:
        return [], []
    reference = _steps(window(bursts[0].symbols, 0, _OPENING_SYMBOLS))
    lags = np.arange(-_MAX_LAG, _MAX_LAG + 1)
    starts = []
    for burst in bursts:
        shifted = np.array([_steps(window(burst.symbols, lag, lag + _OPENING_SYMBOLS)) for lag in lags.tolist()])
        # The preamble's length is not known, so the best of all openings counts. A small lag is the likelier.
        heights = np.cumsum((shifted * reference.conj()).real, axis=1) / np.sqrt(np.arange(1, _OPENING_SYMBOLS))
        starts.append(int(lags[(heights[:, 6:].max(axis=1) - 0.6 * np.log1p(np.abs(lags))).argmax()]))
    usual = int(np.sort(starts)[len(starts) // 2])
    starts = [start - usual for start in starts]
    lengths = [len(burst.symbols) - start for burst, start in zip(bursts, starts, strict=True)]
    size = int(np.median(lengths))
    frames = [_Frame(b.symbols, b.gains).part(start, start + size) for b, start in zip(bursts, starts, strict=True)]
    return frames, [length for length, burst in zip(lengths, bursts, strict=True) if burst.has_end]


def _cut(stream: _Frame, alphabet: Alphabet, noise: float) -> tuple[list[_Frame], list[int]]:
    """Frames back to back, each from its preamble; and their lengths."""
    repeats = find_repeats(alphabet.nearest(stream.symbols), len(alphabet.points) if alphabet.is_psk else 4)
    if repeats is None:
        return [], []
    places = repeats.places[:_MAX_ROWS]
    size = repeats.period or int(np.median(np.diff(places)))
    # The run that was found may lie anywhere in the preamble.
    evidence = _evidence([stream.part(place - size, place + size) for place in places], alphabet, noise)
    lead = _best_opening(evidence[:size][::-1])
    if lead > _ALL_FIXED * size:  # the frames are all the same, so any place will do
        lead = int(places[0])
    frames = [stream.part(place - lead, place - lead + size) for place in places if place >= lead]
    if not frames:
        return [], []
    is_silent = np.median([_is_silent(frame.symbols, alphabet) for frame in frames], axis=0) > 0.5
    gap = int(is_silent[::-1].argmin())  # too short for the survey to have seen
    return frames, [size - gap] if repeats.period else (np.diff(places) - gap).tolist()


def _is_silent(symbols: np.ndarray, alphabet: Alphabet) -> np.ndarray:
    return power(symbols) < power(alphabet.points).min() / 3


def _best_opening(evidence: np.ndarray) -> int:
    """How far a run goes from the start. It ends where the evidence first turns, so as not to take in data."""
    sums = np.append(0, np.cumsum(evidence))
    has_turned = np.maximum.accumulate(sums) - sums > 6 * max(evidence.max(), 0)
    return int(sums[: has_turned.argmax() if has_turned.any() else None].argmax())


def _fixed_places(frames: list[_Frame], alphabet: Alphabet, noise: float) -> np.ndarray:
    """A mask of the preamble: the fixed run that opens the frames or, failing that, the best one anywhere."""
    if len(frames) < 2:
        return np.zeros(0, bool)
    evidence = _evidence(frames, alphabet, noise)
    for part in (evidence[: max(_best_opening(evidence), 1)], evidence):
        run, total = _best_run(part)
        if len(run) >= MIN_PREAMBLE_SYMBOLS and total > _MIN_EVIDENCE + math.log(len(part)):
            return np.isin(np.arange(len(evidence)), run) & (evidence > -evidence.max())
    return np.zeros(len(evidence), bool)


def _evidence(frames: list[_Frame], alphabet: Alphabet, noise: float) -> np.ndarray:
    """For each place. The phase between two frames is taken from the symbols on whichever side agrees better."""
    tolerance = max(alphabet.spacing / 3, 0.12)
    if_fixed = 1 - min(max(math.exp(-tolerance / (2 * noise + 1e-9)), 0.02), 0.25)
    if_data = float(np.mean(power(alphabet.points[:, None] - alphabet.points) < tolerance))
    evidence = np.zeros(len(frames[0].symbols))
    for first, second in pairwise(frame.untracked for frame in frames):
        sums = np.cumsum(np.pad(first * second.conj(), (_NEIGHBOURS + 1, _NEIGHBOURS)), dtype=complex)
        sums = sums[_NEIGHBOURS:] - sums[:-_NEIGHBOURS]
        before, after = sums[: len(first)], sums[_NEIGHBOURS + 1 :]
        turns = np.exp(1j * np.angle(np.where(np.abs(before) > np.abs(after), before, after)))
        agrees = (power(first - second * turns) < tolerance) & ~(
            _is_silent(first, alphabet) & _is_silent(second, alphabet)
        )
        odds = np.where(agrees, if_fixed / if_data, (1 - if_fixed) / (1 - if_data))
        evidence += np.log(odds) * ((first != 0) & (second != 0))
    return evidence


def _best_run(evidence: np.ndarray) -> tuple[range, float]:
    """The one with the highest sum, and that sum."""
    sums = np.append(0, np.cumsum(evidence))
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    start = int(sums[: stop + 1].argmin())
    return range(start, stop), float(sums[stop] - sums[start])


def _length(lengths: list[int]) -> tuple[int | None, str]:
    if not lengths:
        return None, "no burst was seen from its start to its end, and nothing repeats"
    usual = int(np.sort(lengths)[len(lengths) // 2])
    if np.mean(np.abs(np.subtract(lengths, usual)) <= _LENGTH_TOLERANCE) > 0.7:
        return usual, ""
    return None, f"the bursts have from {min(lengths):,} to {max(lengths):,} symbols"


def _known_symbols(frames: list[_Frame], run: range, alphabet: Alphabet) -> np.ndarray:
    """The frames' mean in that run, put on the nearest points."""
    rows = np.array([frame.untracked[run.start : run.stop] for frame in frames])
    kernel = np.ones(min(2 * _NEIGHBOURS + 1, len(run)))
    turns = [np.exp(1j * np.angle(np.convolve(rows[0] * row.conj(), kernel, "same"))) for row in rows]
    rows = rows * turns
    # A frame that is cut, misplaced or somebody else's is left out.
    misfits = power(rows - np.median(rows.real, axis=0) - 1j * np.median(rows.imag, axis=0)).mean(axis=1)
    mean = rows[misfits <= 3 * np.median(misfits) + 1e-3].mean(axis=0).astype(np.complex64)
    if alphabet.name != "bpsk" and (plain := _as_plain(mean, frames, run)) is not None:
        nearest = alphabet.nearest(plain)
        return nearest if power(plain - nearest).max() < min(alphabet.spacing / 8, 0.1) else plain
    return alphabet.nearest(mean / np.exp(1j * np.angle(frames[0].gains[run.start : run.stop])))


def _as_plain(mean: np.ndarray, frames: list[_Frame], run: range) -> np.ndarray | None:
    """A preamble in BPSK or QPSK may lie off the data's points. None if it is neither.

    Its angle is measured against the carrier in the data that follows, and taken to be a multiple of 45°.
    """
    qpsk = ALPHABETS["qpsk"]
    unit = mean / np.sqrt(power(mean).mean() + 1e-30)
    unit = unit / search_phase(unit, qpsk)[0]
    plain = qpsk.nearest(unit)
    after = slice(run.stop + 24, run.stop + 88)
    if power(unit - plain).mean() > 0.06 or len(frames[0].gains) < after.start + 8:
        return None
    end = slice(max(run.start, run.stop - 48), run.stop)
    sent = plain[end.start - run.stop :]
    ratios = np.array([np.mean((symbols * gains)[end] / sent) / gains[after].mean() for symbols, gains in frames])
    angle_rad = np.angle(np.sum(np.exp(4j * np.angle(ratios)))) / 4
    return plain * np.median(np.abs(ratios)) * np.exp(1j * np.pi / 4 * round(angle_rad / (np.pi / 4)))


def _steps(symbols: np.ndarray) -> np.ndarray:
    return symbols[1:] * symbols[:-1].conj()
