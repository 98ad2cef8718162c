"""A systematic Reed-Solomon erasure code: any k of a block's shards give back its k data shards.

Shards are rows of bytes, numbered from 0, and at most 256 to a block. The first k are the data. Shard j ≥ k is the
sum over i < k of shard i ÷ (i xor j), in GF(256) with the polynomial 0x11D. Those factors form a Cauchy matrix, every
square part of which can be inverted.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from sdr_link.support.jit import kernel

MAX_SHARDS = 256


def repair_shards(data: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` shards that follow the rows of `data`."""
    if len(data) + count > MAX_SHARDS:
        raise ValueError(f"a block has at most {MAX_SHARDS} shards, not {len(data)} + {count}")
    return _multiply(_cauchy(np.arange(len(data), len(data) + count), np.arange(len(data))), data)


def recover(shards: Mapping[int, np.ndarray], data_count: int) -> np.ndarray:
    """Return the data shards, given at least `data_count` shards by number."""
    if len(shards) < data_count:
        raise ValueError(f"{data_count} shards are needed, and {len(shards)} were given")
    numbers = np.array(sorted(shards)[:data_count])
    rows, is_data = np.array([shards[number] for number in numbers]), numbers < data_count
    present, repairs = numbers[is_data], numbers[~is_data]
    missing = np.setdiff1d(np.arange(data_count), present)

    data = np.empty_like(rows)
    data[present] = rows[is_data]
    of_missing = rows[~is_data] ^ _multiply(_cauchy(repairs, present), rows[is_data])
    data[missing] = _multiply(_inverted(_cauchy(repairs, missing)), of_missing)
    return data


@cache
def _field() -> tuple[np.ndarray, np.ndarray]:
    """Return the tables of products and of reciprocals."""
    products, multiples = np.zeros((256, 256), int), np.arange(256)
    for bit in range(8):
        products ^= np.outer(np.arange(256) >> bit & 1, multiples)
        multiples = multiples << 1 ^ (multiples >> 7) * 0x11D
    return products.astype(np.uint8), (products == 1).argmax(axis=1).astype(np.uint8)


def _cauchy(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return _field()[1][rows[:, None] ^ columns]


def _inverted(cauchy: np.ndarray) -> np.ndarray:
    # Gauss-Jordan, with no search for pivots: in a Cauchy matrix none is zero.
    products, reciprocals = _field()
    both = np.hstack([cauchy, np.eye(len(cauchy), dtype=np.uint8)])
    for n in range(len(cauchy)):
        pivot_row = products[reciprocals[both[n, n]], both[n]]
        both ^= products[both[:, n, None], pivot_row]
        both[n] = pivot_row
    return both[:, len(cauchy) :]


def _multiply(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return _multiply_rows(np.ascontiguousarray(matrix), np.array(rows, np.uint8, order="C"), _field()[0])


@kernel
def _multiply_rows(matrix: np.ndarray, rows: np.ndarray, products: np.ndarray) -> np.ndarray:
    result = np.zeros((len(matrix), rows.shape[1]), np.uint8)
    for j in range(len(matrix)):
        total = result[j]
        for i in range(len(rows)):
            times, row = products[matrix[j, i]], rows[i]
            for n in range(len(row)):
                total[n] ^= times[row[n]]
    return result
