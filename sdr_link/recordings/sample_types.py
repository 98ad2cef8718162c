"""How numbers are stored in binary recordings."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

_NAME = re.compile(r"(?P<domain>[cr])(?P<value>f32|f64|[isu](?:8|16|32))(?P<order>_le|_be)?")


@dataclass(frozen=True)
class SampleType:
    kind: str  # "f", "i" or "u"
    bits: int  # of one value
    is_complex: bool = True  # a sample is then two values, I and Q
    order: str = "<"  # of bytes: "<" is little-endian, ">" big-endian
    used_bits: int | None = None  # if full scale is less than the container holds

    @classmethod
    def from_name(cls, name: str) -> Self | None:
        """Read a type as SigMF names it, such as "cf32_le", "ri16_be" or "cu8". "cs16" is "ci16_le"."""
        match = _NAME.fullmatch(name.strip().lower())
        if match is None:
            return None
        return cls(
            kind=match["value"][0].replace("s", "i"),
            bits=int(match["value"][1:]),
            is_complex=match["domain"] == "c",
            order=">" if match["order"] == "_be" else "<",
        )

    @property
    def name(self) -> str:
        """As SigMF has it."""
        suffix = "" if self.bits == 8 else {"<": "_le", ">": "_be"}[self.order]
        return f"{'c' if self.is_complex else 'r'}{self.kind}{self.bits}{suffix}"

    @property
    def sample_bytes(self) -> int:
        return self.bits // 8 * (1 + self.is_complex)

    def numbers(self, data: bytes | np.ndarray) -> np.ndarray:
        """Return the values as they are stored. Those of 24 bits come in the top of 32."""
        if self.bits != 24:
            return np.frombuffer(data, self._dtype)
        padding = (1, 0) if self.order == "<" else (0, 1)
        return np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), padding)).view(f"{self.order}i4").ravel()

    def encode(self, samples: np.ndarray) -> memoryview:
        """Return the bytes to store, which may be the samples' own. Integers are rounded, and limited to full scale."""
        precision = np.float32 if self.bits <= 16 or self._dtype[1:] == "f4" else np.float64
        values = np.ascontiguousarray(samples, np.result_type(precision, np.complex64)).view(precision)
        if self.kind != "f":
            scale = 2.0 ** (self.bits - 1)
            values = np.rint(values.clip(-1, 1 - 1 / scale) * scale)
            values[np.isnan(values)] = 0
            values += scale * (self.kind == "u")
        return values.astype(self._dtype, copy=False).view(np.uint8).data

    @property
    def _dtype(self) -> str:
        return f"{self.order}{self.kind}{self.bits // 8}"


CF32 = SampleType("f", 32)


def as_complex(i: np.ndarray, q: np.ndarray | None = None, used_bits: int | None = None) -> np.ndarray:
    """Join I and Q, of any numeric type, into a new complex64 array with full scale at 1."""
    samples = np.zeros(i.shape, np.complex64)
    samples.real = as_floats(i, used_bits)
    if q is not None:
        samples.imag = as_floats(q, used_bits)
    return samples


def as_floats(values: np.ndarray, used_bits: int | None = None) -> np.ndarray:
    """Return float32 with full scale at 1: `values` itself, if it is that already."""
    if values.dtype.kind == "f" or values.itemsize == 8:  # no converter has 64 bits: those are plain counts
        with np.errstate(over="ignore", invalid="ignore"):
            return values.astype(np.float32, copy=False)
    step = 2.0 ** (1 - (used_bits or 8 * values.itemsize))
    if values.dtype.kind == "u":  # wrapping around takes out the offset exactly
        values = (values - (1 << (8 * values.itemsize - 1))).view(f"i{values.itemsize}")
    return np.multiply(values, step, dtype=np.float32)
