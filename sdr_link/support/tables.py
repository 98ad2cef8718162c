"""Tables of numbers in text files, as spreadsheets, instruments and scripts save them."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdr_link.support.errors import LinkError
from sdr_link.support.files import MAX_TEXT_BYTES, read_text

MAX_TITLE_LINES = 10_000

_SEPARATORS = (";", "\t", "|", ",", " ")
_TELLING_LINES = 20  # at the end of a file; they decide its separator and its width
_TELLING_CELLS = 100  # at the start of a line; they decide how well a separator fits it
_SEVERAL_CELLS_BONUS = 0.75  # empirical: so that "1,5" is two numbers rather than one with a decimal comma

_PAIR = re.compile(r"\( *([^\s(),]{1,40}) *, *([^\s(),]{1,40}) *\)")  # "(1, 2)", as C++ and Octave write 1+2j
# The sign in "1 + 2i", and the spaces around it.
_SPACED_SIGN = re.compile(r"(?<=[\d.]) {0,4}([-+]) {0,4}(?=[-+]?[\d.,]{1,40}(?:[eE][-+]?\d{1,3})?[ijIJ]\b)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([,.]\d{3})+")  # "1,234" or "1.234.567"
_COMMENT = re.compile(r'"?(#(?![A-Z/0]+[!?]|N/A)|%|//|```)')  # a spreadsheet's #DIV/0! is a spoilt cell
# A word, or a symbol such as "x1", but not a stand-in for a missing value.
_LABEL = re.compile(r"(?!#|(n/?a|null|none)$)\W*[^\W\d]{2}.*(?<![\d.]{2})(?<! \d)|[^\W\d]\d?", re.IGNORECASE)


class Row(NamedTuple):
    line_number: int  # in the file, from 1
    cells: list[str]


class Table:
    """Rows of numbers, real or complex, under any titles.

    Empty rows and `#` or `%` comments are skipped. Where a comma is not the separator, it is the decimal mark.
    "nan" is a number; an empty cell is not.
    """

    numeric: tuple[bool, ...]  # for each column, whether it holds numbers
    rows: list[Row]
    titles: list[str]  # the lines above the first row, comments included
    ends_in_mid_line: bool  # so the last row may be cut short

    def __init__(self, path: Path, max_bytes: int = MAX_TEXT_BYTES) -> None:
        self.path = path
        text = read_text(path, max_bytes)
        self.ends_in_mid_line = not text.endswith("\n")
        lines = [(number, line.strip(" ")) for number, line in enumerate(text.split("\n"), start=1)]
        lines = [(number, line) for number, line in lines if line.strip('\t;|," ')]
        content = [(number, line) for number, line in lines if not _COMMENT.match(line)]

        # The last lines are clear of titles, so they show the separator and which columns are numbers.
        last_lines = [line for _, line in content[-_TELLING_LINES:]]
        self._separator = max(_SEPARATORS, key=lambda mark: sum(_fit(split_cells(line, mark)) for line in last_lines))
        shapes = Counter(_shape(self._cells(line)) for line in reversed(last_lines))
        usual = next((shape for shape, _ in shapes.most_common() if shape[:1] == (True,) or sum(shape) > 1), None)

        # The rows start at the first line that is like those.
        starts = (n for n, (_, line) in enumerate(content[:MAX_TITLE_LINES]) if _is_row(self._cells(line), usual))
        if usual is None or (first := next(starts, None)) is None:
            raise LinkError(f"{path} has no rows of numbers. Check that it is the right file.")

        self.numeric = usual
        self.rows = [Row(number, self._cells(line)) for number, line in content[first:]]
        first_number = self.rows[0].line_number
        self.titles = [line.lstrip("#%/ ") for number, line in lines[:MAX_TITLE_LINES] if number < first_number]

    def headers(self) -> list[list[str]]:
        """Each title that may name the columns, the nearest first."""
        split = (split_cells(title, mark) for title in reversed(self.titles) for mark in (self._separator, ",", " "))
        named = (cells for cells in split if len(cells) >= len(self.numeric))
        return [list(map(column_name, cells)) for cells in named]

    def columns(self, places: Sequence[int], width: int, layout: str) -> list[np.ndarray]:
        """Return those columns. A row that lacks one, or has over `width` cells, is an error that ends in `layout`."""
        values = np.empty((len(self.rows), len(places)), complex)
        for row, (number, cells) in zip(values, self.rows, strict=True):
            try:
                if len(cells) > width:
                    raise ValueError
                row[:] = [parse_number(cells[place]) for place in places]
            except (ValueError, IndexError):
                shown = self._separator.join(cells)[:60]
                raise LinkError(f"{self.path}, line {number}: cannot read {shown!r}. {layout}") from None
        self._refuse_grouped_digits(places)
        return [column if column.imag.any() else column.real for column in values.T]

    def _refuse_grouped_digits(self, places: Sequence[int]) -> None:
        """Among whole numbers, 1,234 or 1.234 may be either a thousand or one and a bit."""
        ambiguous = None  # the first such cell, and its line
        has_whole = False
        for number, cell in ((number, cells[place]) for number, cells in self.rows for place in places):
            if "," not in cell and "." not in cell:
                has_whole |= cell.lstrip("+-").isdigit() and abs(int(cell[:20])) >= 100
            elif _THOUSANDS.fullmatch(cell):
                ambiguous = ambiguous or (number, cell)
            else:
                return
        if ambiguous and has_whole:
            number, cell = ambiguous
            raise LinkError(
                f"{self.path}, line {number}: the mark in {cell!r} may be for decimals or for thousands. "
                "Save the numbers without grouping their digits."
            )

    def _cells(self, line: str) -> list[str]:
        return split_cells(line, self._separator)


def read_table(path: Path, *, columns: tuple[str, ...]) -> np.ndarray:
    """Return a float array with the named columns: found by name if a header has them all, else by position."""
    table = Table(path)
    layout = f"Each row needs {len(columns)} real numbers: {', '.join(columns)}."
    header = next((header for header in table.headers() if set(columns) <= set(header)), list(columns))
    rows = np.column_stack(table.columns([header.index(name) for name in columns], len(header), layout))
    if np.iscomplexobj(rows):
        raise LinkError(f"{path} holds complex numbers. {layout}")
    return rows


def column_name(label: str) -> str:
    """Write "Time (s)" as "time_s", so that spellings can be compared."""
    return re.sub(r"[\W_]+", "_", label.lower()).strip("_")


def split_cells(line: str, separator: str) -> list[str]:
    """Split a line, keeping "(1,2)" and "1 + 2i" whole."""
    line = line.replace("−", "-")
    if "(" in line:
        line = _PAIR.sub(r"\1+\2j", line)
    if " " in line:
        line = _SPACED_SIGN.sub(r"\1", line)
    try:
        quoted = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        return [line]
    cells = [cell.strip() for cell in quoted or line.split(None if separator == " " else separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_number(cell: str) -> complex:
    """Read "0.5", "0,5", "1+2i", "(1+2j)" or "1+-2j". Raises `ValueError` for anything else."""
    try:
        return float(cell)
    except ValueError:
        bare = cell.strip("' ").replace("+-", "-").replace(",", ".")
        if bare[-2:].lower() in ("i)", "j)"):  # around a real number, brackets may mean that it is negative
            bare = bare.strip("()")
        if bare.lower() in ("i", "j") or "(" in bare:  # Python would read a column named "j" as a number
            raise
        return complex(bare[:-1] + "j" if bare.endswith(("i", "I")) else bare)


def _shape(cells: list[str]) -> tuple[bool, ...]:
    """For each cell, whether it is a number."""
    return tuple(map(_is_number, cells))


def _is_number(cell: str) -> bool:
    try:
        parse_number(cell)
    except ValueError:
        return False
    return True


def _fit(cells: list[str]) -> float:
    """How well a separator splits a line: into several cells, and all of them numbers."""
    shape = _shape(cells[:_TELLING_CELLS])
    numbers = sum(shape)
    return numbers / len(shape) + _SEVERAL_CELLS_BONUS * (numbers > 1) if numbers else 0


def _is_row(cells: list[str], usual: tuple[bool, ...] | None) -> bool:
    """Tell a row from a title. A spoilt first row is still a row, so that it is reported and not skipped."""
    shape = _shape(cells)
    return shape == usual or (len(cells) > 1 and 2 * sum(shape) >= len(cells) and not _has_label(cells, shape))


def _has_label(cells: list[str], shape: tuple[bool, ...]) -> bool:
    """As "Sample rate,25e6" has."""
    return not shape[0] and bool(_LABEL.fullmatch(cells[0][:200]))
