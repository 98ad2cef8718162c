"""Whether a frame with no CRC is probably right.

In: its equalised symbols, as the template describes them.
Method: the noise is fitted to how they sit on the constellation. A data symbol is then wrong with a chance of
1 / (1 + exp(L)), for the least LLR L of its bits. A known symbol that lies nearer another point costs the
log-likelihood ratio between the two.
Decision: the frame is suspect if it more likely than not holds an error, if its known symbols are plainly others, or
if its data is of a smaller constellation.
Out: that, and the figures behind it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sdr_link.dsp.constellations import bit_llrs, bits_per_symbol, least_distance, soft_decisions
from sdr_link.dsp.samples import power
from sdr_link.dsp.sync.blind import symmetry
from sdr_link.dsp.sync.carrier import GainTrack
from sdr_link.dsp.sync.snr import local_noise
from sdr_link.modem.frames.layout import Layout

_NOISE_ROUNDS = 3  # of expectation-maximisation
_STEADY_REACH_SYMBOLS = 12  # a USRP's start-up swing at 1 Msym/s is a parabola for about this long
_LEAST_AMPLITUDE = 1e-3
_OUTLIER_VARIANCES = 15.0
_OUTLIER_CHANCE = 0.4
_SLIP_SHARE = 0.13  # of the angle by which the constellation repeats; real radios' swings reach 0.04
_SLIP_CHANCE = 0.6
_PATTERN_SYMBOLS = 16
_ENDING_SYMBOLS = 4
_PLAINLY_WRONG = 8.0  # a known symbol's cost, which noise gives it less than once in e^8
_MAX_CHANCE_COST = 6.0  # of a sync word, and another for each 16 symbols
_MAX_DATA_ERROR_RATE = 0.05  # noise alone seems to have 0.08 or more


@dataclass(frozen=True, eq=False)
class Judgement:
    """Each array has an entry for every symbol of the frame, which is 0 where it does not apply or was not recorded."""

    symbols: np.ndarray  # as the template describes them, at unit energy
    error_chances: np.ndarray  # of the data symbols
    known_costs: np.ndarray  # of the known ones, up to `_PLAINLY_WRONG`
    recorded: range
    data_count: int  # that were recorded
    noise: float  # the mean variance
    fewer_points: int | None  # if the data is that of a smaller constellation, whose points are among the profile's

    @classmethod
    def of(
        cls,
        given: np.ndarray,
        noise: np.ndarray,
        amplitude: np.ndarray,
        jitter: np.ndarray,
        layout: Layout,
        recorded: range,
    ) -> Self:
        """For each of the symbols `given`: a first guess at its variance, what it was divided by, and `gain_jitter`."""
        symbols = (given * jitter).astype(np.complex64)
        amplitude = amplitude / np.abs(jitter)
        points = layout.points
        is_data = np.isnan(layout.template)
        for _ in range(_NOISE_ROUNDS):
            mean, variance = soft_decisions(symbols, noise, points)
            sent = np.where(is_data, mean, layout.template)
            # A known symbol that is another must not pass for noise.
            sent = np.where(power(symbols - mean) + variance < power(symbols - sent), mean, sent)
            noise = local_noise(symbols, sent, variance * is_data, amplitude, 1)

        if len(points) > 2:  # errors that lie along the phase, as a denser PSK's do, are likelier to cross a boundary
            turned = ((symbols - sent) * np.exp(-1j * np.angle(sent)))[recorded.start : recorded.stop]
            noise = noise * max(2 * np.sum(turned.imag**2) / (power(turned).sum() + 1e-20), 1)
        llr = bit_llrs(symbols, noise, points).reshape(-1, bits_per_symbol(points))
        labels = np.minimum((llr < 0) @ (1 << np.arange(llr.shape[1])[::-1]), len(points) - 1)
        distances = power(symbols - points[labels])
        chances = 1 / (1 + np.exp(np.minimum(np.abs(llr).min(axis=1), 50)))
        # A click is not Gaussian: it may as well have thrown a symbol past another point.
        is_outlier = distances > max(_OUTLIER_VARIANCES * float(np.median(noise)), least_distance(points) / 4)
        chances[is_outlier] = np.maximum(chances[is_outlier], _OUTLIER_CHANCE)
        # A track that turns so suddenly has probably slipped, and if a pilot has turned it back, nothing else shows it.
        turns = np.abs(np.angle(jitter)) * is_data
        if turns.max() > _SLIP_SHARE * 2 * np.pi / max(symmetry(points)[0], 2):
            chances[turns.argmax()] = _SLIP_CHANCE
        costs = np.nan_to_num(power(symbols - layout.template) - distances) / noise
        is_recorded = np.zeros(len(symbols), bool)
        is_recorded[recorded.start : recorded.stop] = True
        is_data &= is_recorded
        return cls(
            symbols=given,
            error_chances=is_data * chances,
            known_costs=is_recorded * np.clip(costs, 0, _PLAINLY_WRONG),
            recorded=recorded,
            data_count=int(np.count_nonzero(is_data)),
            noise=float(np.minimum(noise, 1) @ is_recorded) / max(len(recorded), 1),
            fewer_points=_fewer_points(labels[is_data], len(points)),
        )

    @property
    def is_cut(self) -> bool:
        return len(self.recorded) < len(self.error_chances)

    @property
    def expected_errors(self) -> float:
        """Among the data symbols."""
        return float(self.error_chances.sum())

    @property
    def wrong_known_places(self) -> np.ndarray:
        return np.flatnonzero(self.known_costs == _PLAINLY_WRONG)

    @property
    def is_probably_wrong(self) -> bool:
        """A sender's filter or amplifier may swallow a burst's ends, so its last few symbols and one known one pass."""
        ending = min(_ENDING_SYMBOLS, len(self.error_chances) // 32)
        chance_all_right = np.prod(1 - self.error_chances[: len(self.error_chances) - ending])
        return bool(chance_all_right < 0.5) or len(self.wrong_known_places) > 1 or self.fewer_points is not None

    @property
    def holds_data(self) -> bool:
        """Whether its data is of this constellation, errors or not."""
        return self.expected_errors <= _MAX_DATA_ERROR_RATE * self.data_count

    def matches_exactly(self, places: np.ndarray) -> bool:
        """Whether noise explains all that is wrong with those known symbols."""
        return bool(self.known_costs[places].sum() < _MAX_CHANCE_COST + len(places) // 16)


def gain_jitter(gain: GainTrack) -> np.ndarray:
    """Return each block's gain over a parabola through its neighbours' (Savitzky and Golay, 1964).

    A track that is free to move at every symbol can put any signal on the constellation, so that part is put back.
    """
    reach = _STEADY_REACH_SYMBOLS // gain.block
    jitter = np.ones(len(gain.amplitude), complex)
    count = len(jitter) - _ENDING_SYMBOLS
    if reach < 2 or count <= 2 * reach:
        return jitter
    weights = np.linalg.pinv(np.vander(np.arange(-reach, reach + 1), 3))[-1]
    logarithm = np.log(np.maximum(gain.amplitude, _LEAST_AMPLITUDE)) + 1j * gain.phase_rad
    within = slice(reach, count - reach)
    jitter[within] = np.exp(logarithm[within] - np.convolve(logarithm[:count], weights, "valid"))
    return jitter


def _fewer_points(labels: np.ndarray, point_count: int) -> int | None:
    """How many points random data uses, if that is half of them or fewer. A test pattern or a picture is not random."""
    counts = np.bincount(labels, minlength=point_count)
    used = counts[counts > len(labels) / (10 * point_count)]
    if len(labels) < max(16 * point_count, 200) or not 2 <= len(used) <= point_count / 2 or used.min() < used.max() / 2:
        return None
    repeats = max(np.mean(labels[lag:] == labels[:-lag]) for lag in range(1, _PATTERN_SYMBOLS + 1))
    return len(used) if repeats < 1 / len(used) + 0.15 else None
