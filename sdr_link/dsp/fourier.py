"""A short FFT that kernels can call. Elsewhere use SciPy's, whose call alone takes longer than this does."""

import math

import numpy as np

from sdr_link.dsp.samples import padded
from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Index, Memory, vector_function

_AT_ONCE = 8  # butterflies


@kernel
def fft(values: np.ndarray, size: int) -> np.ndarray:
    """The DFT of complex64 `values`, padded to a `size` that is a power of two from 16 up.

    It is radix 2 with a constant geometry (Pease, 1968): every stage is the same long loop, which vectorises.
    """
    half = size // 2
    source, target = padded(values, 0, size - len(values)), np.empty(size, np.complex64)
    twiddles = np.ones(half, np.complex64)
    order = np.zeros(size, np.uint32)  # bit reversed
    run = 1
    while run < size:
        turn = np.complex64(complex(math.cos(math.pi * run / half), -math.sin(math.pi * run / half)))
        later_twiddles, later_order = twiddles[run:], order[run:]
        for n in range(min(run, half - run)):
            later_twiddles[n] = twiddles[n] * turn
        for n in range(run):
            later_order[n] = order[n] + np.uint32(half // run)
        run *= 2

    # Whole samples move as 64-bit words.
    words = twiddles.view(np.uint64)
    run = 1
    while run < size:
        for n in range(0, half, _AT_ONCE):
            _butterflies(source, n, n + half, twiddles, target, 2 * n)
        source, target = target, source
        run *= 2
        for n in range(half):
            words[n] = words[np.uintp(n & -run)]
    shuffled, ordered = source.view(np.uint64), target.view(np.uint64)
    for n in range(size):
        ordered[n] = shuffled[order[n]]
    return target


@vector_function
def _butterflies(source: Memory, early: Index, late: Index, factors: Memory, target: Memory, to: Index) -> None:
    lanes = np.arange(2 * _AT_ONCE)
    a, b, factor = (part.load(len(lanes)) for part in (source[early:], source[late:], factors[early:]))
    turned = (a - b) * factor[lanes & ~1] + (a - b)[lanes ^ 1] * factor[lanes | 1] * (lanes % 2 * 2 - 1)
    both = np.arange(2 * len(lanes))
    target[to:].store((a + b).followed_by(turned)[both // 4 * 2 + both % 2 + both // 2 % 2 * len(lanes)])
