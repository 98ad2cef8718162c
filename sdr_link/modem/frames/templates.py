"""A foreign frame's template as people write it: a table of symbols, or the bits of a preamble."""

import re
from pathlib import Path

import numpy as np

from sdr_link.dsp.constellations import bits_per_symbol
from sdr_link.modem.frames.layout import MAX_FIXED_FRAME_SYMBOLS
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_text
from sdr_link.support.notes import remark
from sdr_link.support.tables import Table

MAX_TEMPLATE_BYTES = 64 * MAX_FIXED_FRAME_SYMBOLS  # two numbers a row, at full precision

_LAYOUT = "Each row needs one symbol, as re,im or as a complex number, or nan if it is data."
_NAMES = ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("i", "q"), ("inphase", "quadrature")
_MISSING = r"-?nan|#?n/?a|null|none|\?|x"  # as NumPy, R, spreadsheets, databases and people write it
_PADDING = r"""[\s,;|"']"""
# A row with no value in it, but perhaps its number.
_BLANK = re.compile(rf"""(?:"?(?P<index>\d+)"?[,;|\t])?(?P<cells>(?:{_PADDING}|{_MISSING})*+)""", re.IGNORECASE)
_NUMBERED = re.compile(r'"?(\d{1,9})"?[,;|\t ]')
_MIN_NUMBERED_ROWS = 8


def read_template(path: Path) -> np.ndarray:
    """Return a complex number for each symbol, and NaN for data.

    A row is data if it says so, with nan or NA. Only where none does are empty rows data: those with separators or,
    failing those, those with nothing at all. So a blank line in a table of nan adds no symbol.
    """
    lines = read_text(path, MAX_TEMPLATE_BYTES).removesuffix("\n").split("\n")
    is_numbered = _is_numbered(lines)
    blanks = {
        number: match
        for number, line in enumerate(lines, start=1)
        if (match := _BLANK.fullmatch(line)) and (is_numbered or not match["index"])
    }
    table = Table(path, text="\n".join("" if number in blanks else line for number, line in enumerate(lines, 1)))
    if len(table.rows) == 1 and len(table.numeric) > 2:  # a row vector
        width = len(table.numeric)
        return _checked(np.ravel(table.columns(range(width), width, _LAYOUT)), path)

    symbols = dict(zip((row.line_number for row in table.rows), _symbols(table, is_numbered), strict=True))
    titles = (number for number in range(table.rows[0].line_number - 1, 0, -1) if number not in blanks)
    last_title = next(titles, 0)
    blanks = {number: match for number, match in blanks.items() if number > last_title}
    data = [number for number, match in blanks.items() if re.search(_MISSING, match["cells"], re.IGNORECASE)]
    if not data and not np.isnan(list(symbols.values())).any():
        data = [number for number, match in blanks.items() if match[0].strip(" ")] or _empty_lines(symbols, blanks)
    elif (empty := sum(bool(match[0].strip(" ")) for match in blanks.values()) - len(data)) > max(len(data), 1):
        remark(
            path, f"marks its data with nan, so its {empty:,} empty rows are left out. If they are data, fill them in."
        )
    symbols |= dict.fromkeys(data, np.nan)
    return _checked(np.array([symbols[number] for number in sorted(symbols)], complex), path)


def preamble_bits(text: str) -> str:
    """Read "1010 0111", "0b10100111", "0xA7" or "a7 3c". With no prefix, nothing but 0 and 1 is bits."""
    digits = re.sub(r"[\s,_:]", "", bare := re.sub(r"\b0x", "", text, flags=re.IGNORECASE))
    if bare == text and re.fullmatch("(0b)?[01]+", digits):
        return digits.removeprefix("0b")
    if not re.fullmatch("[0-9a-fA-F]+", digits):
        raise ValueError(f"{text[:40]!r} is neither bits nor hex. Write it like 1111100110101 or 0x1ACFFC1D.")
    return "".join(f"{int(digit, 16):04b}" for digit in digits)


def preamble_symbols(bits: str, points: np.ndarray) -> np.ndarray:
    """Return the point that each group of bits labels, first bit first."""
    width = bits_per_symbol(points)
    if len(bits) % width:
        raise ValueError(
            f"frame.preamble has {len(bits)} bits, which is not a whole number of {width}-bit symbols. If it is sent "
            "on other points than the data, such as BPSK, give those as frame.preamble_constellation."
        )
    return points[[int(bits[start : start + width], 2) for start in range(0, len(bits), width)]]


def _is_numbered(lines: list[str]) -> bool:
    """Whether the first cells count up, as the index that pandas and R write does."""
    numbers = [int(match[1]) for line in lines if (match := _NUMBERED.match(line))]
    return len(numbers) >= _MIN_NUMBERED_ROWS and bool((np.diff(numbers) == 1).all())


def _symbols(table: Table, is_numbered: bool) -> np.ndarray:
    """From the columns that a header names, or else from the one or two that hold numbers."""
    named = ((header, names) for header in table.headers() for names in _NAMES if set(names) <= set(header))
    if found := next(named, None):
        header, names = found
        places, width = [header.index(name) for name in names], len(header)
    else:
        places, width = [n for n, is_number in enumerate(table.numeric) if is_number][is_numbered:], len(table.numeric)
    if not 1 <= len(places) <= 2:
        raise LinkError(f"{table.path} has {len(places)} columns of numbers. Name two of them re and im. {_LAYOUT}")
    columns = table.columns(places, width, _LAYOUT)
    if len(columns) == 2 and any(map(np.iscomplexobj, columns)):
        raise LinkError(f"{table.path} has two columns, and complex numbers in them. {_LAYOUT}")
    if len(columns) == 1 and set(columns[0][~np.isnan(columns[0])]) == {0, 1}:
        raise LinkError(
            f"{table.path} holds only 0 and 1. If those are bits, give them as frame.preamble, with "
            "frame.length_symbols. If they are symbols, add a second column for Q."
        )
    return columns[0] if len(columns) == 1 else np.column_stack(columns).view(complex).ravel()


def _empty_lines(symbols: dict[int, complex], blanks: dict[int, re.Match[str]]) -> list[int]:
    """Those that are data. One after every row is only double spacing, and a lone one is a slip."""
    is_double_spaced = all(number + 1 not in symbols for number in symbols) and len(blanks) <= len(symbols) + 2
    return [] if is_double_spaced or len(blanks) == 1 else list(blanks)


def _checked(template: np.ndarray, path: Path) -> np.ndarray:
    if len(template) > MAX_FIXED_FRAME_SYMBOLS:
        raise LinkError(
            f"{path} has {len(template):,} symbols, and the limit is {MAX_FIXED_FRAME_SYMBOLS:,}. Shorten it."
        )
    return template
