"""The constellations that a signal is tried against."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.spatial

from sdr_link.dsp.constellations import NAMED, pam, psk
from sdr_link.dsp.samples import power

_CELLS = 160  # across the table of decisions
_REACH = 1.7  # of that table, on each axis


@dataclass(frozen=True, eq=False)
class Alphabet:
    name: str
    points: np.ndarray  # of unit mean energy; a point's index is its bits
    rotations: int  # in which it looks the same
    exponent: int  # the power of a symbol that has a line at the carrier

    @cached_property
    def spacing(self) -> float:
        """The square of the least distance between two points."""
        distances = power(self.points[:, None] - self.points)
        return float(distances[distances > 0].min())

    @cached_property
    def is_psk(self) -> bool:
        return bool(np.ptp(np.abs(self.points)) < 1e-3)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """A row for each point: itself, and up to eight others that are nearest to it."""
        return self.points[power(self.points[:, None] - self.points).argsort(axis=1)[:, :9]]

    def labels(self, symbols: np.ndarray) -> np.ndarray:
        """The nearest point to each, to within a cell of the table."""
        cells = (symbols.astype(np.complex64, copy=False)[..., None].view(np.float32) + _REACH) * (_CELLS / 2 / _REACH)
        cells = cells.clip(0, _CELLS - 1, out=cells).astype(np.int32)
        return self._table.take(cells[..., 0] * _CELLS + cells[..., 1])

    def nearest(self, symbols: np.ndarray) -> np.ndarray:
        return self.points.take(self.labels(symbols))

    @cached_property
    def _table(self) -> np.ndarray:
        axis = (np.arange(_CELLS) + 0.5) * 2 * _REACH / _CELLS - _REACH
        tree = scipy.spatial.KDTree(self.points[:, None].view(np.float32))
        return tree.query(np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2))[1]


def _unit(points: np.ndarray) -> np.ndarray:
    return (points / math.sqrt(power(points).mean())).astype(np.complex64)


def _cross(side: int) -> np.ndarray:
    """A square without its corners."""
    levels = np.arange(1 - side, side, 2)
    points = (levels[:, None] + 1j * levels).ravel()
    return _unit(points[np.minimum(abs(points.real), abs(points.imag)) < side * 2 / 3])


def _rings(*rings: tuple[int, float, float]) -> np.ndarray:
    """Each has a count of points, a radius, and its first point's angle as a share of their spacing."""
    return _unit(np.concatenate([size * np.exp(2j * np.pi * (np.arange(n) + turn) / n) for n, size, turn in rings]))


# The simplest first. The APSKs' radii are in the middle of DVB-S2's range.
ALPHABETS = {
    alphabet.name: alphabet
    for alphabet in (
        Alphabet("bpsk", NAMED["bpsk"], 2, 2),
        Alphabet("qpsk", NAMED["qpsk"], 4, 4),
        Alphabet("4pam", pam(4), 2, 2),
        Alphabet("8psk", NAMED["8psk"], 8, 8),
        Alphabet("16qam", NAMED["16qam"], 4, 4),
        Alphabet("16apsk", _rings((4, 1, 0.5), (12, 2.75, 0.5)), 4, 12),
        Alphabet("16psk", psk(16), 16, 16),
        Alphabet("32qam", _cross(6), 4, 4),
        Alphabet("32apsk", _rings((4, 1, 0.5), (12, 2.7, 0.5), (16, 4.8, 0)), 4, 16),
        Alphabet("64qam", NAMED["64qam"], 4, 4),
        Alphabet("128qam", _cross(12), 4, 4),
        Alphabet("256qam", NAMED["256qam"], 4, 4),
    )
}
