"""The numeric arrays in a MATLAB v5 file, which is also what -v6 and -v7 write.

It is parsed here because SciPy's reader crashes the interpreter on some damaged files, and inflates without limit.

    header          116 bytes of text, 8 of offset, 2 of version, and "IM" if little-endian or "MI"
    element         4 bytes of type, 4 of size, and a body padded to a multiple of 8 (unless it is compressed)
    small element   4 bytes with the size in their upper half and the type in the lower, and 4 of body

The file is a header and a run of elements. An array's body is elements again: flags, dimensions and name, and then

    numbers         the real parts, and the imaginary parts if the flags say so
    cell array      an array for each cell
    struct          the width of a field's name, all the names, and an array for each field of each member
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdr_link.recordings.variables import Variables, check_size

_HEADER_BYTES = 128
_BYTE_ORDER_MARK = slice(126, 128)
_TAG_BYTES = 8  # an element's type and size
_SMALL_TAG_BYTES = 4
_ALIGNMENT_BYTES = 8

# The types of element, which MathWorks calls miMATRIX, miCOMPRESSED, miINT8 and so on.
_ARRAY = 14
_COMPRESSED = 15
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}

# An array's flags. Their lowest byte is its class: mxCELL_CLASS, mxSTRUCT_CLASS, mxDOUBLE_CLASS and so on.
_CLASS_MASK = 0xFF
_CELL = 1
_STRUCT = 2
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_IS_COMPLEX = 0x800
_IS_LOGICAL = 0x200


class _Element(NamedTuple):
    kind: int  # its type
    body: memoryview  # without padding


def read_mat5(path: Path, data: bytes) -> Variables:
    """Fields are named like "capture.iq", and cells like "frames{2}"."""
    reader = _Reader(path, "<" if data[_BYTE_ORDER_MARK] == b"IM" else ">")
    for kind, body in reader.elements(memoryview(data)[_HEADER_BYTES:]):
        if kind == _COMPRESSED:
            kind, body = next(reader.elements(reader.inflate(body)))
        if kind == _ARRAY:
            reader.add_array(body, None, depth=0)
    return reader.variables


class _Reader:
    def __init__(self, path: Path, order: str) -> None:
        self.variables: Variables = {}
        self._path = path
        self._order = order
        self._byte_count = 0  # inflated
        self._value_bytes = 0  # once they are widened
        self._array_count = 0

    def elements(self, data: memoryview) -> Iterator[_Element]:
        while len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data)
            if kind >> 16:  # a small element
                size, kind = divmod(kind, 1 << 16)
                start = _SMALL_TAG_BYTES
                stop = _ALIGNMENT_BYTES
            else:
                start = _TAG_BYTES
                stop = start + size + (0 if kind == _COMPRESSED else -size % _ALIGNMENT_BYTES)
            if kind == 0 or start + size > min(len(data), stop):
                raise ValueError("not a whole element")
            yield _Element(kind, data[start : start + size])
            data = data[stop:]

    def inflate(self, body: memoryview) -> memoryview:
        """Inflate the tag first, so that the size is checked before any memory is spent on it."""
        _, size = struct.unpack(f"{self._order}II", zlib.decompressobj().decompress(body, _TAG_BYTES))
        self._byte_count += size
        check_size(self._path, self._byte_count)
        inflater = zlib.decompressobj()
        inflated = inflater.decompress(body, _TAG_BYTES + size + _ALIGNMENT_BYTES)
        if not inflater.eof:  # which is where the checksum is tested
            raise ValueError("not a whole stream")
        return memoryview(inflated)

    def add_array(self, body: memoryview, name: str | None, depth: int) -> None:
        self._array_count += 1
        check_size(self._path, self._byte_count, self._array_count, depth)
        if not len(body):
            return
        parts = self.elements(body)
        flags = int(self._numbers(next(parts))[0])
        array_class = flags & _CLASS_MASK
        if array_class not in (_CELL, _STRUCT, *_CLASSES) or flags & _IS_LOGICAL:
            return
        shape = self._numbers(next(parts)).tolist()
        own_name = bytes(next(parts).body).decode(errors="replace")
        if not (name := name or own_name):
            return  # MATLAB's private workspace for objects
        if array_class == _CELL:
            for n, cell in enumerate(parts, start=1):
                self.add_array(cell.body, f"{name}{{{n}}}", depth + 1)
        elif array_class == _STRUCT:
            name_bytes = int(self._numbers(next(parts))[0])
            field_names = next(parts).body
            for n, field in enumerate(parts):
                index, start = divmod(n * name_bytes, len(field_names))
                owner = name if math.prod(shape) == 1 else f"{name}({index + 1})"
                field_name = bytes(field_names[start : start + name_bytes]).split(b"\0")[0].decode(errors="replace")
                self.add_array(field.body, f"{owner}.{field_name}", depth + 1)
        else:
            # Values may be stored in a narrower type than their class.
            dtype = _CLASSES[array_class]
            self._value_bytes += math.prod(shape) * np.dtype(dtype).itemsize
            check_size(self._path, self._value_bytes)
            with np.errstate(all="ignore"):
                values = self._numbers(next(parts)).astype(dtype, copy=False)
                if flags & _IS_COMPLEX:
                    both = [values, self._numbers(next(parts)).astype(dtype, copy=False)]
                    values = np.asarray(np.rec.fromarrays(both, [("real", dtype), ("imag", dtype)]))
            self.variables[name] = values.reshape(shape, order="F")

    def _numbers(self, element: _Element) -> np.ndarray:
        return np.frombuffer(element.body, self._order + _STORED_TYPES[element.kind])
