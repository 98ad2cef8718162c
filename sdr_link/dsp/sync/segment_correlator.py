"""Correlation that gathers a preamble's energy from all of a room's paths.

    c_i[n] = Σ u[n + m] a*[m], over segment i,    score[n] = |Σ_i Σ_w c_(i+1)[n + w] c*_i[n + w]|² / its variance

Here u is the hard-limited signal at one sample a symbol, and a holds the known symbols, in segments of 16. Each
path has its own phase, but from one segment to the next all turn alike, by the carrier offset. So the products add
up over a window of delays w, whether or not any path leads. An offset of 1/32 of the symbol rate costs 4 dB.

Rounding u to ±7 and a to the nearest axis makes each c a sum of bytes, of which 64 fit in a vector.
"""

import numpy as np

from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Index, Memory, Vector, loop, vector_function

SEGMENT_SYMBOLS = 16
WINDOW_SYMBOLS = 16  # holds 95% of the power of a 400 ns room at 12.5 Msym/s
_LEVEL = 7  # sixteen of them fit a byte
_TILE = 128  # positions


def segment_taps(known: np.ndarray) -> np.ndarray:
    """For each `known` symbol, the row of `_byte_rows` that gives the real part, and below it the imaginary part."""
    # Turn the symbols so that they lie nearest to the axes.
    quarter_turns = np.rint((np.angle(known) - np.angle((known**4).sum()) / 4) / (np.pi / 2)).astype(np.intp)
    is_silent = np.abs(known) < np.abs(known).mean() / 4
    return np.where(is_silent, 4, (quarter_turns + np.arange(2)[:, None]) % 4)


@kernel
def correlate_segments(limited: np.ndarray, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Score `count` windows that start a symbol apart, in the limiter's rows. `rows` is from `segment_taps`.

    Return the scores, which noise exceeds about once in e^score, and rows of each delay's products.
    """
    length = rows.shape[1]
    positions = -(-(count + WINDOW_SYMBOLS) // _TILE) * _TILE
    pairs, offsets = _paired_rows(_byte_rows(limited, positions + length), rows)

    products = np.empty((2, positions), np.float32)
    sums = np.empty((length // SEGMENT_SYMBOLS, 2, _TILE), np.int8)
    for at in range(0, positions, _TILE):
        for segment in range(len(sums)):
            for part in range(2):
                first_tap = (part * length + segment * SEGMENT_SYMBOLS) // 2
                _sum_segment(pairs, at, offsets, first_tap, sums, (2 * segment + part) * _TILE)
        for lane in range(0, _TILE, 16):
            _multiply_segments(sums, lane, len(sums) - 1, products, at + lane, positions)

    scale = 1 / (WINDOW_SYMBOLS * (len(sums) - 1) * (SEGMENT_SYMBOLS * _LEVEL**2) ** 2)
    fours = np.empty((2, positions - 3), np.float32)  # a window is four sums of four
    for part in range(2):
        for n in range(positions - 3):
            fours[part, n] = products[part, n] + products[part, n + 1] + products[part, n + 2] + products[part, n + 3]
    scores = np.empty(count, np.float32)
    for n in range(count):
        real = imag = np.float32(0)
        for four in range(WINDOW_SYMBOLS // 4):
            real += fours[0, n + 4 * four]
            imag += fours[1, n + 4 * four]
        scores[n] = (real * real + imag * imag) * np.float32(scale)
    return scores, products


@kernel
def _byte_rows(limited: np.ndarray, size: int) -> np.ndarray:
    """Rows of Re u, Im u, −Re u, −Im u and zeros."""
    signal = np.zeros((5, size), np.int8)
    pairs = np.empty(limited.shape[1] // 2 + 1, np.int16)
    rounded = pairs.view(np.int8)
    for part in range(2):
        values, straight, negated = limited[part], signal[part], signal[part + 2]
        for n in range(len(values)):
            rounded[n] = np.int32(np.rint(values[n] * np.float32(_LEVEL)))
        for n in range(min(size, len(values) // 2)):
            straight[n] = pairs[n]  # its low byte, which is every other sample
            negated[n] = -pairs[n]
    return signal


@kernel
def _paired_rows(signal: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add up the taps two by two, which halves them. Return a row for each kind of pair, and where each pair starts."""
    kinds, size = signal.shape
    pairs = np.empty((kinds * kinds, size), np.int8)
    is_filled = np.zeros(len(pairs), np.bool_)
    offsets = np.empty(rows.size // 2, np.intp)
    for part in range(2):
        for m in range(0, rows.shape[1], 2):
            first, second = rows[part, m], rows[part, m + 1]
            kind = first * kinds + second
            offsets[(part * rows.shape[1] + m) // 2] = kind * size + m
            for n in range(0 if is_filled[kind] else size - 1):
                pairs[kind, n] = signal[first, n] + signal[second, n + 1]
            is_filled[kind] = True
    return pairs, offsets


@vector_function
def _sum_segment(signal: Memory, at: Index, offsets: Memory, first_tap: Index, sums: Memory, to: Index) -> None:
    first, *others = (signal[at:][offsets[first_tap:].item(m) :].load(_TILE) for m in range(SEGMENT_SYMBOLS // 2))
    sums[to:].store(sum(others, first))


@vector_function
def _multiply_segments(sums: Memory, lane: Index, count: Index, products: Memory, to: Index, stride: Index) -> None:
    def load(segment: Memory) -> list[Vector]:
        return [segment[lane:][part * _TILE :].load(16).as_floats() for part in range(2)]

    def add_product(n: Index, real: Vector, imag: Vector, a: Vector, b: Vector) -> list[Vector]:
        x, y = load(sums[2 * _TILE :].row(n, 2 * _TILE))
        return [real + (x * a + y * b), imag + (y * a - x * b), x, y]

    real, imag, *_ = loop(count, 1, [products.zeros(16), products.zeros(16), *load(sums)], add_product)
    products[to:].store(real)
    products[to:][stride:].store(imag)
