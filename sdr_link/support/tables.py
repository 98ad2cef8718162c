"""Tables of numbers in text files, as spreadsheets, instruments and scripts save them."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdr_link.support.cells import DRESSED, UNIT_ENDS, cell_fault, is_number, parse_number, split_cells
from sdr_link.support.errors import LinkError
from sdr_link.support.files import MAX_TEXT_BYTES, read_text

MAX_TITLE_LINES = 10_000

_SEPARATORS = (";", "\t", "|", ",", " ")
_TELLING_LINES = 20  # at the end of a file; they decide its separator and its width
_TELLING_CELLS = 100  # at the start of a line; they decide how well a separator fits it
_SEVERAL_CELLS_BONUS = 0.75  # empirical: so that "1,5" is two numbers rather than one with a decimal comma
_FAULTY_FIT = 0.45  # of a line whose cells are all would-be numbers; below that of one with a number in two

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([,.]\d{3})+")  # "1,234" or "1.234.567"
_SPOILT = re.compile(r"\([\d.,]+\)|#[A-Z/0]+[!?]|#N/A")  # cells that no title has
_COMMENT = re.compile(r'"?(#(?![A-Z/0]+[!?]|N/A)|%|//|```)')  # a spreadsheet's #DIV/0! is a spoilt cell
# A word, or a symbol such as "x1", but not a stand-in for a missing value.
_LABEL = re.compile(r"(?!#|(n/?a|null|none)$)\W*[^\W\d]{2}.*(?<![\d.]{2})(?<! \d)|[^\W\d]\d?", re.IGNORECASE)


class Row(NamedTuple):
    line_number: int  # in the file, from 1
    cells: list[str]


class Table:
    """Rows of numbers, real or complex, under any titles.

    Empty rows and `#` or `%` comments are skipped. Where a comma is not the separator, it is the decimal mark.
    "nan" is a number; an empty cell is not. A cell with a unit, such as "40 ns", is read in the plain unit.
    """

    numeric: tuple[bool, ...]  # for each column, whether it holds numbers
    rows: list[Row]
    titles: list[str]  # the lines above the first row, comments included
    ends_in_mid_line: bool  # so the last row may be cut short

    def __init__(self, path: Path, max_bytes: int = MAX_TEXT_BYTES, *, text: str | None = None) -> None:
        """`text` stands for the file's, if the caller has read that already."""
        self.path = path
        text = read_text(path, max_bytes) if text is None else text
        self.ends_in_mid_line = not text.endswith("\n")
        lines = [(number, line.strip(" ")) for number, line in enumerate(text.split("\n"), start=1)]
        lines = [(number, line) for number, line in lines if line.strip('\t;|," ')]
        content = [(number, line) for number, line in lines if not _COMMENT.match(line)]

        # The last lines are clear of titles, so they show the separator and which columns are numbers.
        last_lines = [line for _, line in content[-_TELLING_LINES:]]
        self._separator = max(_SEPARATORS, key=lambda mark: sum(_fit(split_cells(line, mark)) for line in last_lines))
        shapes = Counter(_shape(self._cells(line)) for line in reversed(last_lines))
        usual = next((shape for shape, _ in shapes.most_common() if shape[:1] == (True,) or sum(shape) > 1), None)
        if usual is None and last_lines and all(self._cells(line)[:1] == [""] for line in last_lines[1:]):
            usual = next((shape for shape in shapes if any(shape)), None)  # one column, after some that are empty

        # The rows start at the first line that is like those.
        starts = (n for n, (_, line) in enumerate(content[:MAX_TITLE_LINES]) if _is_row(self._cells(line), usual))
        if usual is None or (first := next(starts, None)) is None:
            faults = (cell_fault(cell) for line in last_lines[-1:] for cell in self._cells(line) if cell)
            remedy = next(filter(None, faults), "Check that it is the right file.")
            raise LinkError(f"{path} has no rows of numbers. {remedy}")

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
                faults = (cell_fault(_cell(cells, place)) for place in places)
                fault = "It has too many cells." if len(cells) > width else next(filter(None, faults), "")
                advice = f"{fault} {layout}".lstrip()
                raise LinkError(f"{self.path}, line {number}: cannot read {shown!r}. {advice}") from None
        self._refuse_grouped_digits(places)
        for place in places:
            self.unit(place)
        return [column if column.imag.any() else column.real for column in values.T]

    def unit(self, place: int) -> str:
        """The plain unit in a column's cells, if any. A bare 5 among milliseconds could be either, and is an error."""
        if not any(cells[place].endswith(UNIT_ENDS) for _, cells in self.rows):
            return ""
        lines: dict[tuple[str, str], int] = {}  # the first with each prefix and unit
        for number, cells in self.rows:
            if (match := DRESSED.fullmatch(cells[place])) and (match["unit"] or parse_number(cells[place])):
                lines.setdefault((match["prefix"] or "", (match["unit"] or "").replace("sec", "s")), number)
        units = {unit for _, unit in lines if unit}
        is_scaled = any(prefix or unit == "%" for prefix, unit in lines)
        if len(units) > 1 or (is_scaled and ("", "") in lines):
            raise LinkError(
                f"{self.path}, line {max(lines.values())}: the cells of column {place + 1} differ in their units. "
                "Give each one a unit of the same kind, or none."
            )
        return next(iter(units), "")

    def why_not_numeric(self, place: int, name: str) -> str:
        """Say, in whole sentences, where a column first has no number, and what it has instead."""
        cells = [(number, _cell(cells, place)) for number, cells in self.rows]
        if not any(cell for _, cell in cells):
            return f"the column {name[:40]!r} is empty."
        number, cell = next((number, cell) for number, cell in cells if not is_number(cell))
        return (
            f"the column {name[:40]!r} has {cell[:40]!r} on line {number}. {cell_fault(cell) or 'That is no number.'}"
        )

    def _refuse_grouped_digits(self, places: Sequence[int]) -> None:
        """Among whole numbers, 1,234 or 1.234 may be either a thousand or one and a bit."""
        ambiguous = None  # the first such cell, and its line
        has_whole = False
        for number, cell in ((number, cells[place]) for number, cells in self.rows for place in places):
            if not cell[-1].isdigit() and (dressed := DRESSED.fullmatch(cell)):
                cell = dressed["number"]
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


def _cell(cells: list[str], place: int) -> str:
    """Empty cells at the end of a row were dropped."""
    return cells[place] if place < len(cells) else ""


def _shape(cells: list[str]) -> tuple[bool, ...]:
    """For each cell, whether it is a number."""
    return tuple(map(is_number, cells))


def _fit(cells: list[str]) -> float:
    """How well a separator splits a line: into several cells, and all of them numbers."""
    cells = cells[:_TELLING_CELLS]
    if len(cells) == 1 and cells[0].startswith(","):  # likelier an empty cell than a decimal comma
        return 0
    if numbers := sum(_shape(cells)):
        return numbers / len(cells) + _SEVERAL_CELLS_BONUS * (numbers > 1)
    return _FAULTY_FIT * (len(cells) > 1 and all(map(cell_fault, cells)))


def _is_row(cells: list[str], usual: tuple[bool, ...] | None) -> bool:
    """Tell a row from a title. A spoilt first row is still a row, so that it is reported and not skipped."""
    shape = _shape(cells)
    numbers = sum(shape) + sum(bool(_SPOILT.fullmatch(cell)) for cell in cells)
    return shape == usual or (len(cells) > 1 and 2 * numbers >= len(cells) and not _has_label(cells, shape))


def _has_label(cells: list[str], shape: tuple[bool, ...]) -> bool:
    """As "Sample rate,25e6" has."""
    return not shape[0] and bool(_LABEL.fullmatch(cells[0][:200]))
