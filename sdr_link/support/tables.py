"""Tables of numbers in text files, as spreadsheets and scripts save them."""

import csv
import re
from pathlib import Path

import numpy as np

from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_text

_SEPARATORS = (";", "\t", "|", ",")


def read_table(path: Path, *, columns: tuple[str, ...]) -> np.ndarray:
    """Return a float array with the named columns: found by name if the header has them all, else by position.

    Titles above the numbers, empty rows and `#` or `%` comments are skipped. Beside any separator but the comma,
    a comma is the decimal mark. "nan" is a number; an empty cell is not.
    """
    lines = [(number, line.strip(" ")) for number, line in enumerate(read_text(path).split("\n"), start=1)]
    lines = [(number, line) for number, line in lines if line.strip('\t;|," ') and line[0] not in "#%"]
    separator = next((mark for mark in _SEPARATORS if lines and mark in lines[-1][1]), " ")
    layout = f"Each row needs {len(columns)} numbers: {', '.join(columns)}."

    header: list[str] = []
    rows: list[list[float]] = []
    places: list[int] = []
    for number, line in lines:
        cells = _split(line, separator)
        if not rows:
            named = set(columns) <= set(header)
            places = [header.index(name) for name in columns] if named else list(range(len(columns)))
        try:
            if len(cells) != len(columns) and not (named and len(cells) <= len(header)):
                raise ValueError
            rows.append([_number(cells[place]) for place in places])
        except (ValueError, IndexError):
            if rows or _starts_with_numbers(cells):
                raise LinkError(f"{path}, line {number}: cannot read {line[:60]!r}. {layout}") from None
            header = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]
    if not rows:
        raise LinkError(f"{path} has no rows of numbers. {layout}")
    return np.array(rows)


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float:
    return float(cell.replace(",", ".").replace("−", "-"))


def _starts_with_numbers(cells: list[str]) -> bool:
    """Tell a spoilt first row, which is an error, from a title."""
    return len(cells) > 1 and all(re.match(r"[-+−.\d]|$", cell) for cell in cells[:2])
