"""Work on up to 16 symbols at once, one in each lane of a vector. Only kernels can call these.

A carrier loop passes a block from one to the next in a `workspace` of `WORKSPACE_FLOATS`. A `size` is how many of the
lanes hold symbols. The arrays of symbols have `LANES` to spare after those.
"""

import math

import numpy as np

from sdr_link.support.vectors import Index, Memory, Vector, loop, totals, vector_function

LANES = 16  # the floats in a 512-bit vector

# The workspace's rows: a symbol y, the mean of its decision a, and E[|a|²].
_RECEIVED, _DECIDED, _ENERGY = 0, 2 * LANES, 4 * LANES
WORKSPACE_FLOATS = 6 * LANES  # which hold `add_errors`' sums too

# The symbol in each lane. In this order, parting I from Q moves nothing across the halves of a 256-bit vector.
_SYMBOLS = np.arange(LANES).reshape(-1, 2, 2, 2).swapaxes(1, 2).ravel()

_Parts = tuple[Vector, Vector]  # real and imaginary
_ROUNDING = 1.5 * 2**23  # adding it leaves a single-precision number no fraction
_NO_POINT_NEAR = 1e-20  # a total likelihood under this, about 5 standard deviations out, makes a symbol an erasure
_MAX_ERROR_POWER = 2  # counted for one symbol; that of a slip by 90°


@vector_function
def rotate_block(source: Memory, at: Index, gain: Vector, first_rad: Vector, step_rad: Vector, output: Memory) -> None:
    """output[at + n] = source[at + n] × gain × exp(j (first_rad + n step_rad)), in every lane."""
    output[at:].store(_together(_product(_apart(source[at:]), _phasors(gain, first_rad, step_rad))))


@vector_function
def take_block(source: Memory, at: Index, gain: Vector, first_rad: Vector, step_rad: Vector, workspace: Memory) -> None:
    """`rotate_block`, into the workspace."""
    _save(workspace[_RECEIVED:], _product(_apart(source[at:]), _phasors(gain, first_rad, step_rad)))


@vector_function
def decide_among_points(workspace: Memory, points: Memory, count: Index, precision: Vector) -> None:
    """Weight each point by its likelihood, for noise of that `precision`."""
    x, y = _saved(workspace[_RECEIVED:])
    zero = workspace.zeros(LANES)

    def add_point(n: Index, total: Vector, real: Vector, imag: Vector, energy: Vector) -> list[Vector]:
        a, b = points[n:].load_apart(1)
        weight = _likelihood((x - a) * (x - a) + (y - b) * (y - b), precision)
        return [total + weight, real + weight * a, imag + weight * b, energy + weight * (a * a + b * b)]

    total, real, imag, energy = loop(count, 1, [zero + _NO_POINT_NEAR, zero, zero, zero], add_point)
    share = (zero + 1) / total
    _save(workspace[_DECIDED:], (real * share, imag * share))
    workspace[_ENERGY:].store(energy * share)


@vector_function
def decide_among_levels(workspace: Memory, levels: Memory, count: Index, precision: Vector) -> None:
    """The same for a square constellation, whose I and Q each take those `levels`, and can be decided apart."""
    zero = workspace.zeros(LANES)

    def decide(x: Vector) -> tuple[Vector, Vector]:
        def add_level(n: Index, total: Vector, mean: Vector, energy: Vector) -> list[Vector]:
            a = levels[n:].load(1)
            weight = _likelihood((x - a) * (x - a), precision)
            return [total + weight, mean + weight * a, energy + weight * (a * a)]

        total, mean, energy = loop(count, 1, [zero + _NO_POINT_NEAR, zero, zero], add_level)
        share = (zero + 1) / total
        return mean * share, energy * share

    (real, real_energy), (imag, imag_energy) = map(decide, _saved(workspace[_RECEIVED:]))
    _save(workspace[_DECIDED:], (real, imag))
    workspace[_ENERGY:].store(real_energy + imag_energy)


@vector_function
def add_errors(workspace: Memory, template: Memory, at: Index, size: Vector, data_weight: Vector, sums: Memory) -> None:
    """Put the `template`'s symbols in place of decisions, except where it is NaN. A decision has a variance v.

    To the six rows of `sums` it adds the real and imaginary parts of y a*, in which data counts by `data_weight`;
    |a|² + v for the known symbols, and for the data; v; and |y − a|² + v.
    """
    x, y = _saved(workspace[_RECEIVED:])
    known = _apart(template[at:])
    is_data = known[0].is_nan()
    a, b = map(is_data.choose, _saved(workspace[_DECIDED:]), known)
    _save(workspace[_DECIDED:], (a, b))

    zero = workspace.zeros(LANES)
    own_energy = a * a + b * b
    data_energy = is_data.choose(workspace[_ENERGY:].load(LANES), 0)
    variance = is_data.choose(data_energy - own_energy, 0)
    weight = is_data.choose(data_weight, 1)
    error = ((x - a) * (x - a) + (y - b) * (y - b) + variance).minimum(zero + _MAX_ERROR_POWER)
    known_energy = is_data.choose(zero, own_energy)
    terms = (x * a + y * b) * weight, (y * a - x * b) * weight, known_energy, data_energy, variance, error
    for row, term in enumerate(terms):
        sums[row * LANES :].store(sums[row * LANES :].load(LANES) + (size > _SYMBOLS).choose(term, 0))


@vector_function
def take_totals(sums: Memory, row_totals: Memory) -> None:
    """Put the total of each of `add_errors`' rows among eight `row_totals`, and clear the rows."""
    zero = sums.zeros(LANES)
    row_totals.store(totals([sums[row * LANES :].load(LANES) for row in range(6)] + [zero, zero]))
    sums.store(sums.zeros(6 * LANES))


@vector_function
def put_block(
    workspace: Memory, real: Vector, imag: Vector, at: Index, size: Index, symbols: Memory, decided: Memory
) -> None:
    """Write out `size` symbols, multiplied by real + j imag, and their decisions."""
    scaled = _product(_saved(workspace[_RECEIVED:]), (real, imag))
    for output, parts in (symbols[at:], scaled), (decided[at:], _saved(workspace[_DECIDED:])):
        # What follows is put back, since a masked store takes AMD's AVX2 as long as fifty plain ones.
        following = output[size:].load(2 * LANES)
        output.store(_together(parts))
        output[size:].store(following)


@vector_function
def compare_blocks(received: Memory, sent: Memory, at: Index, size: Vector, sums: Memory) -> None:
    """Add to `sums` the real and imaginary parts of their correlation, the energy sent, and that received."""
    x, y = _apart(received[at:])
    a, b = _apart(sent[at:])
    products = x * a + y * b, y * a - x * b, a * a + b * b, x * x + y * y
    sums.store(sums.load(4) + totals([(size > _SYMBOLS).choose(product, 0) for product in products]))


def _likelihood(squared_distance: Vector, precision: Vector) -> Vector:
    """exp(−d) as (1 − d/32)^32, stopped short of the slow subnormal numbers."""
    weight = squared_distance * (precision * (-1 / 32)) + 1
    weight = (weight > 0.1).choose(weight, 0.1)
    for _ in range(5):
        weight = weight * weight
    return weight


def _phasors(gain: Vector, first_rad: Vector, step_rad: Vector) -> _Parts:
    """By Taylor's series for half the angle, once whole turns are taken out of it. Errors are under −70 dB."""
    turns = (step_rad * _SYMBOLS + first_rad) * (0.5 / math.pi)
    half_rad = (turns - ((turns + _ROUNDING) - _ROUNDING)) * math.pi
    square = half_rad * half_rad
    sine = (((square * (-1 / 5040) + 1 / 120) * square - 1 / 6) * square + 1) * half_rad
    cosine = (((square * (1 / 40320) - 1 / 720) * square + 1 / 24) * square - 1 / 2) * square + 1
    return (cosine * cosine - sine * sine) * gain, sine * cosine * (gain * 2)


def _product(first: _Parts, second: _Parts) -> _Parts:
    (x, y), (real, imag) = first, second
    return x * real - y * imag, x * imag + y * real


def _apart(block: Memory) -> _Parts:
    both = block.load(2 * LANES)
    return both[2 * _SYMBOLS], both[2 * _SYMBOLS + 1]


def _together(parts: _Parts) -> Vector:
    floats = np.arange(2 * LANES)
    return parts[0].followed_by(parts[1])[np.argsort(_SYMBOLS)[floats // 2] + floats % 2 * LANES]


def _saved(rows: Memory) -> _Parts:
    return rows.load(LANES), rows[LANES:].load(LANES)


def _save(rows: Memory, parts: _Parts) -> None:
    rows.store(parts[0].followed_by(parts[1]))
