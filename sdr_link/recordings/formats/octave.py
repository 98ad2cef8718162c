"""What Octave's `save` writes by default: text, in which each variable is a few "# key: value" lines and its values.

    # name: iq
    # type: complex matrix
    # rows: 2
    # columns: 1
     (0.5,-0.25)
     (0,1)

With "ndims" in place of rows and columns, the sizes come before the values, which then run down the columns. The
fields of a struct, and the elements of a cell array, follow it as variables of their own.
"""

import math
import re
from pathlib import Path

import numpy as np

from sdr_link.recordings.formats.text import MAX_CAPTURE_TEXT_BYTES
from sdr_link.recordings.recording import Choice, Recording
from sdr_link.recordings.variables import Variables, check_size, open_variables
from sdr_link.support.cells import parse_number, split_cells
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_text
from sdr_link.support.text import decode_text

_NAME = re.compile(r"^[ \t]*[#%] name: *(.*)\n", re.MULTILINE)
_KEY = re.compile(r"^[ \t]*[#%] *(\w*):? *(.*)$", re.MULTILINE)
_NUMERIC_TYPE = re.compile(r"(global )?(float )?(complex )?((?P<integer>u?int(8|16|32|64)) )?(matrix|scalar)")


def has_header(head: bytes) -> bool:
    return bool(re.search(r"[#%] name: .*\s+[#%] type: ", decode_text(head)))


def open_octave(path: Path, choice: Choice) -> Recording:
    _, *sections = _NAME.split(read_text(path, MAX_CAPTURE_TEXT_BYTES))
    variables: Variables = {}
    owners: list[str] = []  # how the name of each field or cell element that is still to come begins
    for name, body in zip(sections[::2], sections[1::2], strict=True):
        name = (owners.pop() if owners else "") + name.strip().replace("<cell-element>", "")
        keys = {key: value.strip() for key, value in _KEY.findall(body)}
        check_size(path, variable_count=len(sections) // 2, depth=name.count(".") + name.count("{"))
        try:
            if keys.get("type", "").endswith("struct"):
                check_size(path, variable_count=len(owners) + int(keys["length"]))
                owners += [f"{name}."] * int(keys["length"])
            elif keys.get("type", "").endswith("cell"):
                count = math.prod(_shape(keys, split_cells(_KEY.sub("", body), " ")))
                check_size(path, variable_count=len(owners) + count)
                owners += [f"{name}{{{number}}}" for number in range(count, 0, -1)]
            elif numeric := _NUMERIC_TYPE.fullmatch(keys.get("type", "")):
                array = _array(keys, _KEY.sub("", body).replace("NA", "NaN"))
                with np.errstate(invalid="ignore"):
                    variables[name] = array if "complex" in keys["type"] else array.real.astype(numeric["integer"])
        except LinkError:
            raise
        except (ValueError, KeyError, OverflowError):
            raise LinkError(
                f"{path}: the values of {name[:60]!r} do not match its Octave header. Save it again with save -v7."
            ) from None
    return open_variables(path, variables, choice)


def _shape(keys: dict[str, str], cells: list[str]) -> list[int]:
    sizes = cells[: int(keys["ndims"])] if "ndims" in keys else [keys.get("rows", "1"), keys.get("columns", "1")]
    return [int(size) for size in sizes]


def _array(keys: dict[str, str], text: str) -> np.ndarray:
    cells = split_cells(text, " ")
    shape = _shape(keys, cells)
    cells = cells[int(keys.get("ndims", 0)) :]
    if len(cells) != math.prod(shape) or ("complex" in keys["type"] and text.count(",") != len(cells)):
        raise ValueError("too few or too many values")
    values = np.array([parse_number(cell) for cell in cells], complex)
    return np.asfortranarray(values.reshape(shape, order="F" if "ndims" in keys else "C"))
