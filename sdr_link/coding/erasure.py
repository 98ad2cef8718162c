"""A systematic Reed-Solomon erasure code: any k of a block's shards give back its k data shards.

Shards are rows of 16-bit words, numbered from 0. The first k are the data. Shard j ≥ k is the sum over i < k of
shard i ÷ (i xor j), in GF(2^16) with the polynomial 0x1100B. Those factors form a Cauchy matrix, every square part
of which can be inverted. A field this large allows long blocks, in which random losses even out.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from sdr_link.support.jit import kernel

MAX_SHARDS = 1 << 16

_ORDER = MAX_SHARDS - 1
_LOG_OF_ZERO = 2 * _ORDER  # a sum with this in it indexes the zeros that follow the powers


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
    rows = np.array([shards[number] for number in numbers], np.uint16)
    is_data = numbers < data_count
    present = numbers[is_data]
    repairs = numbers[~is_data]
    missing = np.setdiff1d(np.arange(data_count), present)

    data = np.empty_like(rows)
    data[present] = rows[is_data]
    of_missing = rows[~is_data] ^ _multiply(_cauchy(repairs, present), rows[is_data])
    data[missing] = _multiply(_inverse_cauchy(repairs, missing), of_missing)
    return data


@cache
def _field() -> tuple[np.ndarray, np.ndarray]:
    """Return the tables of logarithms and of powers."""
    cycle = [1]
    for _ in range(_ORDER - 1):
        cycle.append(cycle[-1] << 1 ^ (cycle[-1] >> 15) * 0x1100B)
    logs = np.full(MAX_SHARDS, _LOG_OF_ZERO, np.uint32)
    powers = np.zeros(3 * _ORDER, np.uint16)
    logs[cycle] = np.arange(_ORDER)
    powers[: 2 * _ORDER] = 2 * cycle
    return logs, powers


def _log_differences(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return _field()[0][first[:, None] ^ second].astype(np.int64)


def _cauchy(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The matrix's logarithms."""
    return -_log_differences(rows, columns) % _ORDER


def _inverse_cauchy(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Its inverse's logarithms, in closed form. A zero difference adds a multiple of the order, so drops out."""
    across = _log_differences(columns, rows)
    by_column = across.sum(axis=1) - _log_differences(columns, columns).sum(axis=1)
    by_row = across.sum(axis=0) - _log_differences(rows, rows).sum(axis=1)
    return (by_column[:, None] + by_row - across) % _ORDER


def _multiply(matrix_logs: np.ndarray, rows: np.ndarray) -> np.ndarray:
    logs, powers = _field()
    return _multiply_logs(matrix_logs.astype(np.uint32), logs[np.ascontiguousarray(rows)], powers)


@kernel
def _multiply_logs(matrix_logs: np.ndarray, row_logs: np.ndarray, powers: np.ndarray) -> np.ndarray:
    result = np.zeros((len(matrix_logs), row_logs.shape[1]), np.uint16)
    for j in range(len(matrix_logs)):
        total = result[j]
        for i in range(len(row_logs)):
            factor = matrix_logs[j, i]
            row = row_logs[i]
            for n in range(len(row)):
                total[n] ^= powers[factor + row[n]]
    return result
