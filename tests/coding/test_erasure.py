from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_link.coding.erasure import recover, repair_shards


def times(a, b):
    """Long multiplication of polynomials, modulo x^16 + x^12 + x^3 + x + 1."""
    product = np.zeros_like(a)
    for bit in range(15, -1, -1):
        product = product << 1 ^ a * (b >> bit & 1)
        product ^= (product >> 16) * 0x1100B
    return product


def test_a_repair_shard_is_the_specified_sum():
    data, expected = np.array([[7], [0], [65535], [1], [4660]], np.uint16), 0
    for i, (word,) in enumerate(data.tolist()):
        expected ^= np.flatnonzero(times(np.arange(65536), i ^ 7) == word).item()
    assert repair_shards(data, 3)[2, 0] == expected


def test_every_sufficient_set_of_a_small_code(rng):
    data = rng.integers(0, 65536, (4, 9), np.uint16)
    shards = np.vstack([data, repair_shards(data, 5)])
    for kept in combinations(range(9), 4):
        assert np.array_equal(recover({n: shards[n] for n in kept}, 4), data)


@given(st.integers(1, 512))
def test_a_random_sufficient_set_of_a_long_block(count):
    rng = np.random.default_rng(count)
    data = rng.integers(0, 65536, (count, 5), np.uint16)
    shards = np.vstack([data, repair_shards(data, 700 - count)])
    assert np.array_equal(recover({int(n): shards[n] for n in rng.permutation(700)[:count]}, count), data)


def test_too_few_or_too_many():
    with pytest.raises(ValueError, match="needed"):
        recover({0: np.zeros(3, np.uint16)}, 2)
    with pytest.raises(ValueError, match="at most"):
        repair_shards(np.zeros((200, 3), np.uint16), 65_400)
