from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_link.coding.erasure import recover, repair_shards


def times(a, b):
    """Long multiplication of polynomials, modulo x^8 + x^4 + x^3 + x^2 + 1."""
    product = 0
    for bit in range(7, -1, -1):
        product = product << 1 ^ (a if b >> bit & 1 else 0)
        product ^= 0x11D if product & 0x100 else 0
    return product


def test_a_repair_shard_is_the_specified_sum(rng):
    data, expected = rng.integers(0, 256, (5, 1), np.uint8), 0
    for i, (byte,) in enumerate(data.tolist()):
        expected ^= next(quotient for quotient in range(256) if times(quotient, i ^ 7) == byte)
    assert repair_shards(data, 3)[2, 0] == expected


def test_every_sufficient_set_of_a_small_code(rng):
    data = rng.integers(0, 256, (4, 9), np.uint8)
    shards = np.vstack([data, repair_shards(data, 5)])
    for kept in combinations(range(9), 4):
        assert np.array_equal(recover({n: shards[n] for n in kept}, 4), data)


@given(st.integers(1, 256))
def test_a_random_sufficient_set_of_a_full_block(count):
    rng = np.random.default_rng(count)
    data = rng.integers(0, 256, (count, 5), np.uint8)
    shards = np.vstack([data, repair_shards(data, 256 - count)])
    assert np.array_equal(recover({int(n): shards[n] for n in rng.permutation(256)[:count]}, count), data)


def test_too_few_or_too_many():
    with pytest.raises(ValueError, match="needed"):
        recover({0: np.zeros(3, np.uint8)}, 2)
    with pytest.raises(ValueError, match="at most"):
        repair_shards(np.zeros((200, 3), np.uint8), 57)
