"""Work on up to 16 symbols at once, one in each lane of a vector. Only kernels can call these."""

import math

import numpy as np

from sdr_link.support.vectors import Index, Memory, Vector, loop, totals, vector_function

LANES = 16  # the floats in a 512-bit vector

_Parts = tuple[Vector, Vector]  # real and imaginary
_ROUNDING = 1.5 * 2**23  # adding it leaves a single-precision number no fraction
_NO_POINT_NEAR = 1e-20  # a total likelihood under this, about 5 standard deviations out, makes a symbol an erasure
_MAX_ERROR_POWER = 2  # counted for one symbol; that of a slip by 90°


@vector_function
def rotate_block(
    source: Memory, at: Index, size: Vector, gain: Vector, first_rad: Vector, step_rad: Vector, output: Memory
) -> None:
    """output[at + n] = source[at + n] × gain × exp(j (first_rad + n step_rad)), for n below `size`."""
    _store(output[at:], _rotated(source[at:], gain, first_rad, step_rad), size)


@vector_function
def scale_block(symbols: Memory, at: Index, size: Vector, real: Vector, imag: Vector) -> None:
    """Multiply `size` symbols by real + j imag, in place."""
    lanes = np.arange(2 * LANES)
    old = symbols[at:].load(len(lanes))
    symbols[at:].store((size > lanes // 2).choose(old * real + old[lanes ^ 1] * (imag * (lanes % 2 * 2 - 1)), old))


@vector_function
def decide_block(
    source: Memory,
    template: Memory,
    at: Index,
    size: Vector,
    gain: Vector,
    first_rad: Vector,
    step_rad: Vector,
    points: Memory,
    point_count: Index,
    precision: Vector,
    data_weight: Vector,
    symbols: Memory,
    decided: Memory,
    sums: Memory,
) -> None:
    """Rotate a block into `symbols` y, and make soft decisions a of variance v where `template` is NaN.

    To the six rows of `sums` it adds the real and imaginary parts of y a*, in which data counts by `data_weight`;
    |a|² + v for the known symbols, and for the data; v; and |y − a|² + v.
    """
    x, y = _rotated(source[at:], gain, first_rad, step_rad)
    _store(symbols[at:], (x, y), size)
    zero = source.zeros(LANES)
    slope = precision * (-1 / 32)

    def add_point(n: Index, total: Vector, real: Vector, imag: Vector, energy: Vector) -> list[Vector]:
        a, b = points[n:].load_apart(1)
        # exp(−d) as (1 − d/32)^32, stopped short of the slow subnormal numbers.
        weight = (((x - a) * (x - a) + (y - b) * (y - b)) * slope + 1).maximum(zero + 0.1)
        for _ in range(5):
            weight = weight * weight
        return [total + weight, real + weight * a, imag + weight * b, energy + weight * (a * a + b * b)]

    total, *moments = loop(point_count, 1, [zero + _NO_POINT_NEAR, zero, zero, zero], add_point)
    share = (zero + 1) / total
    known_real, known_imag = template[at:].load_apart(LANES)
    is_data = known_real.is_nan()
    a = is_data.choose(moments[0] * share, known_real)
    b = is_data.choose(moments[1] * share, known_imag)
    _store(decided[at:], (a, b), size)

    own_energy = a * a + b * b
    data_energy = is_data.choose(moments[2] * share, 0)
    variance = is_data.choose(data_energy - own_energy, 0)
    weight = is_data.choose(data_weight, 1)
    error = ((x - a) * (x - a) + (y - b) * (y - b) + variance).minimum(zero + _MAX_ERROR_POWER)
    known_energy = is_data.choose(zero, own_energy)
    terms = (x * a + y * b) * weight, (y * a - x * b) * weight, known_energy, data_energy, variance, error
    for row, term in enumerate(terms):
        so_far = sums[row * LANES :].load(LANES)
        sums[row * LANES :].store((size > range(LANES)).choose(so_far + term, so_far))


@vector_function
def take_totals(sums: Memory, row_totals: Memory) -> None:
    """Put the total of each of `decide_block`'s rows among eight `row_totals`, and clear the rows."""
    zero = sums.zeros(LANES)
    row_totals.store(totals([sums[row * LANES :].load(LANES) for row in range(6)] + [zero, zero]))
    sums.store(sums.zeros(6 * LANES))


@vector_function
def compare_blocks(received: Memory, sent: Memory, at: Index, size: Vector, sums: Memory) -> None:
    """Add to `sums` the real and imaginary parts of their correlation, the energy sent, and that received."""
    x, y = received[at:].load_apart(LANES)
    a, b = sent[at:].load_apart(LANES)
    products = x * a + y * b, y * a - x * b, a * a + b * b, x * x + y * y
    sums.store(sums.load(4) + totals([(size > range(LANES)).choose(product, 0) for product in products]))


def _rotated(block: Memory, gain: Vector, first_rad: Vector, step_rad: Vector) -> _Parts:
    """By Taylor's series for half the angle, once whole turns are taken out of it. Errors are under −70 dB."""
    turns = (step_rad * range(LANES) + first_rad) * (0.5 / math.pi)
    half_rad = (turns - ((turns + _ROUNDING) - _ROUNDING)) * math.pi
    square = half_rad * half_rad
    sine = (((square * (-1 / 5040) + 1 / 120) * square - 1 / 6) * square + 1) * half_rad
    cosine = (((square * (1 / 40320) - 1 / 720) * square + 1 / 24) * square - 1 / 2) * square + 1
    real, imag = (cosine * cosine - sine * sine) * gain, sine * cosine * (gain * 2)
    x, y = block.load_apart(LANES)
    return x * real - y * imag, x * imag + y * real


def _store(block: Memory, parts: _Parts, size: Vector) -> None:
    """Write the first `size` lanes, and leave the rest as they are."""
    real, imag = parts
    lanes = np.arange(2 * LANES)
    together = real.followed_by(imag)[lanes // 2 + lanes % 2 * LANES]
    block.store((size > lanes // 2).choose(together, block.load(len(lanes))))
