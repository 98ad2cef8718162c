"""The parity-check matrix for a message length (3GPP TS 38.212, section 5.3.2), and encoding with it.

The matrix is a base graph whose every entry is lifted to Z × Z: the identity, rotated by the entry's shift. So check i
of a row takes bit (i + shift) mod Z of each of its columns. The message's columns come first. Four core rows then
fix four parity columns together, and each later row adds one of its own.
"""

import tomllib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdr_link.support.jit import kernel

MAX_MESSAGE_BITS = 8448
UNSENT_COLUMNS = 2  # the message's first, which the decoder finds from the rest

_MAX_GRAPH_2_BITS = 3840
_MESSAGE_COLUMNS = {"graph1": 22, "graph2": 10}
_CORE_ROWS = 4
_LIFTING_SETS = {a << j: number for number, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15)) for j in range(8)}  # by Z


class Graph(NamedTuple):
    lifting: int  # Z
    message_columns: int
    row_starts: np.ndarray  # each row's first edge, and then the number of edges
    columns: np.ndarray  # of each edge, rising within a row
    shifts: np.ndarray  # of each edge, below Z

    @property
    def rows(self) -> int:
        return len(self.row_starts) - 1

    @property
    def word_bits(self) -> int:
        return (self.message_columns + self.rows) * self.lifting

    def shortened(self, parity_bits: int) -> "Graph":
        """Without the rows whose parity lies beyond the first `parity_bits`: they say nothing of the message."""
        starts = self.row_starts[: max(-(-parity_bits // self.lifting), _CORE_ROWS) + 1]
        return self._replace(row_starts=starts, columns=self.columns[: starts[-1]], shifts=self.shifts[: starts[-1]])

    def add_parity(self, words: np.ndarray) -> None:
        """Complete each row of `words`, which holds a message and then zeros."""
        _add_parity(words.reshape(len(words), -1, self.lifting), self.row_starts, self.columns, self.shifts)


def graph_for(message_bits: int) -> Graph:
    name = "graph2" if message_bits <= _MAX_GRAPH_2_BITS else "graph1"
    return _lifted(name, min(z for z in _LIFTING_SETS if z * _MESSAGE_COLUMNS[name] >= message_bits))


@cache
def _lifted(name: str, lifting: int) -> Graph:
    rows = _base_graphs()[name]
    return Graph(
        lifting,
        _MESSAGE_COLUMNS[name],
        np.cumsum([0, *map(len, rows)]),
        np.array([int(column) for row in rows for column in row]),
        np.array([shifts[_LIFTING_SETS[lifting]] % lifting for row in rows for shifts in row.values()]),
    )


@cache
def _base_graphs() -> dict[str, list[dict[str, list[int]]]]:
    return tomllib.loads(Path(__file__).with_name("base_graphs.toml").read_text("utf-8"))


@kernel
def _add_parity(words: np.ndarray, row_starts: np.ndarray, columns: np.ndarray, shifts: np.ndarray) -> None:
    rows, lifting = len(row_starts) - 1, words.shape[2]
    first_parity = words.shape[1] - rows
    for block in range(len(words)):
        word = words[block]
        # In the sum of the core rows, all parity cancels but one rotation of its first column.
        total = np.zeros(lifting, np.uint8)
        left_shift = 0
        for edge in range(row_starts[_CORE_ROWS]):
            if columns[edge] < first_parity:
                _add_rotated(word[columns[edge]], shifts[edge], total)
            elif columns[edge] == first_parity:
                left_shift ^= shifts[edge]  # two of the three are equal
        _add_rotated(total, lifting - left_shift, word[first_parity])
        # Every other row but the core's last now ends in its one unknown column, which is not rotated.
        for row in range(rows):
            last = row_starts[row + 1] - 1
            for edge in range(row_starts[row], last if row != _CORE_ROWS - 1 else 0):
                _add_rotated(word[columns[edge]], shifts[edge], word[columns[last]])


@kernel
def _add_rotated(bits: np.ndarray, shift: int, total: np.ndarray) -> None:
    head, tail = bits[shift:], total[len(bits) - shift :]
    for n in range(len(head)):
        total[n] ^= head[n]
    for n in range(len(tail)):
        tail[n] ^= bits[n]
