"""LLRs looked up on a grid, which is quick for any constellation."""

from functools import lru_cache

import numpy as np

from sdr_link.dsp.constellations import bit_llrs, bits_per_symbol
from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Index, Memory, vector_function

_CELLS = 128  # along each side of the grid
_REACH = 2.0  # how far from the origin it goes, which is past any unit-energy QAM's corner
_LLR_AT_A_POINT = 32  # of the weakest bit of a noiseless symbol: a quarter of the range of int8
_MAX_POINTS = 256  # which leaves five cells between neighbours
_NOISIER = 1.15  # than the harmonic mean; a smaller difference is not worth a weight
_MOST_BITS = 8  # a cell is copied as one 64-bit word


def grid_llrs(
    symbols: np.ndarray, places: np.ndarray, points: np.ndarray, noise: np.ndarray | None = None
) -> np.ndarray:
    """Return LLRs for the complex64 `symbols` at those `places`, given points of unit mean energy.

    Without each symbol's `noise`, all have the same. They are int8, unless the constellation is too dense for the grid.
    """
    if len(points) > _MAX_POINTS:
        return bit_llrs(symbols.take(places), 1.0 if noise is None else noise.take(places), points)
    llr = _look_up(symbols.view(np.float32), places, _grid(points.tobytes()), bits_per_symbol(points))
    if noise is not None:
        _weight(llr, places, noise)
    return llr


@lru_cache(maxsize=8)
def _grid(constellation: bytes) -> np.ndarray:
    """Each cell's LLRs, by Q and then I, padded at the very end so that any cell's can be copied as eight."""
    levels = ((np.arange(_CELLS) + 0.5) / _CELLS * 2 - 1) * _REACH
    centres = (levels + 1j * levels[:, None]).ravel()
    points = np.frombuffer(constellation, np.complex64).copy()
    llr = bit_llrs(centres, 1.0, points) * (_LLR_AT_A_POINT / np.abs(bit_llrs(points, 1.0, points)).min())
    return np.pad(np.rint(llr).clip(-127, 127).astype(np.int8), (0, _MOST_BITS))


@kernel
def _look_up(floats: np.ndarray, places: np.ndarray, grid: np.ndarray, width: int) -> np.ndarray:
    coordinates = np.empty(len(floats), np.uint8)
    for n in range(len(floats)):
        position = floats[n] * np.float32(_CELLS / 2 / _REACH) + np.float32(_CELLS / 2)
        position = position if position > np.float32(0) else np.float32(0)  # NaN too
        coordinates[n] = np.int32(position if position < np.float32(_CELLS - 1) else np.float32(_CELLS - 1))
    pairs = coordinates.view(np.uint16)  # Q in the high byte, and I in the low
    cells = np.empty(len(pairs), np.int32)
    for n in range(len(pairs)):
        cells[n] = np.int32((pairs[n] >> 8) * _CELLS + (pairs[n] & 0xFF)) * np.int32(width)
    llr = np.empty(len(places) * width + _MOST_BITS, np.int8)
    for n in range(len(places)):
        _copy_cell(grid, np.intp(cells[np.uintp(places[n])]), llr, n * width)
    return llr[:-_MOST_BITS]


@kernel
def _weight(llr: np.ndarray, places: np.ndarray, noise: np.ndarray) -> None:
    """Shrink the LLRs of the symbols that are noisier than most, in place."""
    precision = np.float32(0)
    for n in range(len(noise)):
        precision += np.float32(1) / noise[n]
    typical = np.float32(len(noise) / precision)
    width = len(llr) // max(len(places), 1)
    for n, place in enumerate(places):
        if noise[place] > _NOISIER * typical:
            weight = typical / noise[place]
            for bit in range(n * width, (n + 1) * width):
                llr[bit] = np.rint(llr[bit] * weight)


@vector_function
def _copy_cell(grid: Memory, at: Index, llr: Memory, to: Index) -> None:
    llr[to:].store(grid[at:].load(_MOST_BITS))
