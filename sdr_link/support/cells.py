"""The cells of a table in text: how a line splits into them, and the ways in which people write a number."""

import csv
import re

_PAIR = re.compile(r"\( *([^\s(),]{1,40}) *, *([^\s(),]{1,40}) *\)")  # "(1, 2)", as C++ and Octave write 1+2j
# The sign in "1 + 2i", and the spaces around it.
_SPACED_SIGN = re.compile(r"(?<=[\d.]) {0,4}([-+]) {0,4}(?=[-+]?[\d.,]{1,40}(?:[eE][-+]?\d{1,3})?[ijIJ]\b)")
# What a spreadsheet or an instrument shows after a number: a minus that trails, and a unit.
_UNIT = r"(?P<prefix>[pnuµμmk]?)(?P<unit>s|sec|V|A|counts?|LSB|%)"
DRESSED = re.compile(rf"(?P<number>[-+]?[\d.,]{{1,40}}(?:[eE][-+]?\d{{1,3}})?)(?P<minus>-?) ?(?:{_UNIT})?")
UNIT_ENDS = tuple("scVAtB%")  # to pass quickly over columns that have none
_SPACE_BEFORE_UNIT = re.compile(rf"(?<=[\d-]) (?={_UNIT}(?!\S))")
_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]\d)")
_FAULTS = {  # of a cell that is no number
    r"": "A cell is empty.",
    r"(?i)n/?a|null|none|-+": "A value is missing.",
    r"#+": "A column was too narrow for its numbers when it was copied.",
    r"#.+|Err:\d+": "A cell holds a spreadsheet's error.",
    r"\([\d.,]+\)": "Brackets may mean a negative number: write a minus instead.",
    r"\d{1,4}([-./])\d\d?\1\d{1,4}.*|\d\d?[-.] ?[^\W\d]{3}|[^\W\d]{3}[-. ]\d+": "A cell has become a date.",
    r"[-+]?\d{1,3}([ ,.'\u2019\u202f]\d{3})+([.,]\d+)?": "A number's digits are grouped.",
    r"[-+]?[\d.,]+([eE][-+]?\d+)? ?[^\d\s.,+-]+|[-+]?[$€£] ?[-+]?[\d.,]+": "A cell has a unit that is not known.",
}


def split_cells(line: str, separator: str) -> list[str]:
    """Split a line, keeping "(1,2)" and "1 + 2i" whole."""
    line = line.replace("−", "-")
    if "(" in line:
        line = _PAIR.sub(r"\1+\2j", line)
    if " " in line:
        line = _SPACED_SIGN.sub(r"\1", line)
    if separator == " ":
        line = _SPACE_BEFORE_UNIT.sub("", line)
    try:
        quoted = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        return [line]
    cells = [cell.strip() for cell in quoted or line.split(None if separator == " " else separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_number(cell: str) -> complex:
    """Read "0.5", "0,5", "1+2i", "(1+2j)", "1+-2j", "0.5-", "5 mV" or "5D-01". All else raises `ValueError`."""
    try:
        return float(cell)
    except ValueError:
        if cell.endswith(","):  # a separator, and not a decimal mark
            raise
        bare = cell.strip("'=\" ").replace("+-", "-").replace(",", ".")
        if dressed := DRESSED.fullmatch(bare):
            scale = _PREFIXES[dressed["prefix"] or ""] / (100 if dressed["unit"] == "%" else 1)
            return float(dressed["minus"] + dressed["number"]) * scale
        bare = _FORTRAN_EXPONENT.sub("e", bare)
        if bare[-2:].lower() in ("i)", "j)"):  # around a real number, brackets may mean that it is negative
            bare = bare.strip("()")
        if bare.lower() in ("i", "j") or "(" in bare:  # Python would read a column named "j" as a number
            raise
        return complex(bare[:-1] + "j" if bare.endswith(("i", "I")) else bare)


def is_number(cell: str) -> bool:
    try:
        parse_number(cell)
    except ValueError:
        return False
    return True


def cell_fault(cell: str) -> str:
    """Why a cell is no number, if that is plain."""
    faults = (fault for pattern, fault in _FAULTS.items() if re.fullmatch(pattern, cell[:60]))
    return "" if is_number(cell) else next(faults, "")
