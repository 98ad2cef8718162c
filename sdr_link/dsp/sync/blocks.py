"""Work on a block of up to 16 symbols at once, one in each lane of a vector. Only kernels can call these."""

import math

from sdr_link.support.vectors import Index, Memory, Vector, loop, totals, vector_function

LONGEST_BLOCK = 16  # the floats in a 512-bit vector

_Parts = tuple[Vector, Vector]  # real and imaginary


@vector_function
def rotate_block(
    source: Memory, at: Index, real: Vector, imag: Vector, step_rad: Vector, output: Memory, to: Index
) -> None:
    """output[to + n] = source[at + n] × (real + j imag) × exp(−j n step_rad)."""
    output[to:].store_together(*_rotated(source[at:], real, imag, step_rad))


@vector_function
def decide_block(
    source: Memory,
    at: Index,
    nco_real: Vector,
    nco_imag: Vector,
    step_rad: Vector,
    decided: Memory,
    to: Index,
    size: Vector,
    points: Memory,
    point_count: Index,
    sums: Memory,
) -> None:
    """Rotate a block, put its nearest points where `decided` is NaN, and compare the two as `compare_blocks` does."""
    x, y = _rotated(source[at:], nco_real, nco_imag, step_rad)
    zero = source.zeros(LONGEST_BLOCK)

    def try_point(n: Index, least: Vector, real: Vector, imag: Vector) -> list[Vector]:
        a, b = points[n:].load_apart(1)
        distance = (x - a) * (x - a) + (y - b) * (y - b)
        return [distance.minimum(least), (distance < least).choose(a, real), (distance < least).choose(b, imag)]

    _, *nearest = loop(point_count, 1, [zero + math.inf, zero, zero], try_point)
    given = decided[to:].load_apart(LONGEST_BLOCK)
    is_open = given[0].is_nan() & (size > range(LONGEST_BLOCK))
    real, imag = (is_open.choose(point, known) for point, known in zip(nearest, given, strict=True))
    decided[to:].store_together(real, imag)
    sums.store(_correlation_sums((x, y), (real, imag), size))


@vector_function
def compare_blocks(received: Memory, sent: Memory, at: Index, size: Vector, sums: Memory) -> None:
    """`sums` gets the real and imaginary parts of their correlation, the energy sent, and the energy received."""
    sums.store(_correlation_sums(received[at:].load_apart(LONGEST_BLOCK), sent[at:].load_apart(LONGEST_BLOCK), size))


def _rotated(block: Memory, real: Vector, imag: Vector, step_rad: Vector) -> _Parts:
    """Multiply by `real + j imag`, and by a tone of −`step_rad`, which is small."""
    angle = step_rad * range(LONGEST_BLOCK)
    cosine = angle * angle * -0.5 + 1
    real, imag = real * cosine + imag * angle, imag * cosine - real * angle
    x, y = block.load_apart(LONGEST_BLOCK)
    return x * real - y * imag, x * imag + y * real


def _correlation_sums(received: _Parts, sent: _Parts, size: Vector) -> Vector:
    (x, y) = received
    (a, b) = sent
    products = x * a + y * b, y * a - x * b, a * a + b * b, x * x + y * y
    return totals([(size > range(LONGEST_BLOCK)).choose(product, 0) for product in products])
