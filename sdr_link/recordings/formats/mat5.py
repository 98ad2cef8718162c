"""The numeric arrays in a MATLAB v5 file, which is also what -v6 and -v7 write.

It is parsed here because SciPy's reader crashes the interpreter on some damaged files, and inflates without limit.
The file is a run of elements, each a type, a size and a body. An array's body is elements again: flags, dimensions,
name and values.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sdr_link.recordings.variables import Variables, check_size

_HEADER_BYTES = 128
_ARRAY = 14
_COMPRESSED = 15
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL = 1
_STRUCT = 2
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_IS_COMPLEX = 0x800
_IS_LOGICAL = 0x200


def read_mat5(path: Path, data: bytes) -> Variables:
    """Fields are named like "capture.iq", and cells like "frames{2}"."""
    reader = _Reader(path, "<" if data[126:128] == b"IM" else ">")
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
        self._byte_count = 0
        self._array_count = 0

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        while len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data)
            if kind >> 16:  # a short body shares eight bytes with its tag
                kind, size, start, stop = kind & 0xFFFF, kind >> 16, 4, 8
            else:
                start, stop = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if kind == 0 or start + size > min(len(data), stop):
                raise ValueError("not a whole element")
            yield kind, data[start : start + size]
            data = data[stop:]

    def inflate(self, body: memoryview) -> memoryview:
        _, size = struct.unpack(f"{self._order}II", zlib.decompressobj().decompress(body, 8))
        self._byte_count += size
        check_size(self._path, self._byte_count)
        inflater = zlib.decompressobj()
        inflated = inflater.decompress(body, size + 16)
        if not inflater.eof:  # which is where the checksum is tested
            raise ValueError("not a whole stream")
        return memoryview(inflated)

    def add_array(self, body: memoryview, name: str | None, depth: int) -> None:
        self._array_count += 1
        check_size(self._path, self._byte_count, self._array_count, depth)
        if not len(body):
            return
        parts = self.elements(body)
        flags = int(self._numbers(*next(parts))[0])
        array_class = flags & 0xFF
        if array_class not in (_CELL, _STRUCT, *_CLASSES) or flags & _IS_LOGICAL:
            return
        shape = self._numbers(*next(parts)).tolist()
        own_name = bytes(next(parts)[1]).decode(errors="replace")
        if not (name := name or own_name):
            return  # MATLAB's private workspace for objects
        if array_class == _CELL:
            for n, (_, cell) in enumerate(parts, start=1):
                self.add_array(cell, f"{name}{{{n}}}", depth + 1)
        elif array_class == _STRUCT:
            width = int(self._numbers(*next(parts))[0])
            packed = next(parts)[1]
            for n, (_, field) in enumerate(parts):
                index, start = divmod(n * width, len(packed))
                owner = name if math.prod(shape) == 1 else f"{name}({index + 1})"
                field_name = bytes(packed[start : start + width]).split(b"\0")[0].decode(errors="replace")
                self.add_array(field, f"{owner}.{field_name}", depth + 1)
        else:
            # Values may be stored in a narrower type than their class.
            dtype = _CLASSES[array_class]
            check_size(self._path, math.prod(shape) * np.dtype(dtype).itemsize)
            with np.errstate(all="ignore"):
                values = self._numbers(*next(parts)).astype(dtype, copy=False)
                if flags & _IS_COMPLEX:
                    both = [values, self._numbers(*next(parts)).astype(dtype, copy=False)]
                    values = np.asarray(np.rec.fromarrays(both, [("real", dtype), ("imag", dtype)]))
            self.variables[name] = values.reshape(shape, order="F")

    def _numbers(self, kind: int, body: memoryview) -> np.ndarray:
        return np.frombuffer(body, self._order + _STORED_TYPES[kind])
