"""How numbers are stored in binary recordings, and which way is likeliest for given bytes."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

_NAME = re.compile(r"(?P<domain>[cr])(?P<value>f32|f64|[isu](?:8|16|32))(?P<order>_le|_be)?")
_USUAL_NAMES = ("cf32", "cs16", "cs8", "cu8", "cf64", "cs32", "cu16", "cf32_be", "cs16_be")
_RUN_BYTES = 512  # short enough for a signal's level to be steady
_WIDEST_SAMPLE_BYTES = 16  # cf64's; a constant signal of any type repeats after that many
# The rest are empirical.
_MIN_CHANGING_SHARE = 0.1  # of a run's bytes, or it counts as constant
_MIN_RUNS = 4
_MAX_LIKELY_LENGTH = 0.96  # of `code_length`, for a type to be suggested
_NOT_FINITE_COST = 3  # for each bit of a NaN or an infinity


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


def likeliest_type(data: bytes) -> str | None:
    """Name the type under which `data` looks most like a signal, if it does under any."""
    lengths = {name: code_length(data, SampleType.from_name(name) or CF32) for name in _USUAL_NAMES}
    likeliest = min(lengths, key=lambda name: lengths[name])
    return likeliest if 0 < lengths[likeliest] < _MAX_LIKELY_LENGTH else None


def code_length(data: bytes, sample_type: SampleType) -> float:
    """The bits needed for each stored bit, to describe `data` as Gaussian values of that type; 0 for silence.

    A Gaussian of deviation s, quantised in steps of Δ, takes about log₂(1 + s√(2πe) / Δ) bits. s is measured in each
    short run, and the result is the median over the runs.

    The true type needs less than 1, because a signal leaves its top bits idle. A wrong one needs about 1, or for
    floats, whose exponents it scatters, much more.
    """
    runs = np.frombuffer(data, np.uint8, len(data) // _RUN_BYTES * _RUN_BYTES).reshape(-1, _RUN_BYTES)
    changes = runs[:, _WIDEST_SAMPLE_BYTES:] != runs[:, :-_WIDEST_SAMPLE_BYTES]
    runs = runs[changes.mean(axis=1) > _MIN_CHANGING_SHARE]  # constant ones tell nothing
    if len(runs) < _MIN_RUNS:
        return 0.0
    stored = sample_type.numbers(runs.tobytes()).reshape(len(runs), -1)
    with np.errstate(all="ignore"):
        values = np.nan_to_num(stored.astype(float), nan=0, posinf=0, neginf=0).clip(-1e150, 1e150)  # to be squared
        spread = values.std(axis=1, keepdims=True) * np.sqrt(2 * np.pi * np.e)
        sizes = np.where(values == 0, spread, np.abs(values)).astype(stored.dtype)
        step = np.spacing(sizes) if sample_type.kind == "f" else 1
        bits = np.log2(1 + spread / step)
        bits = np.where(np.isfinite(stored) & np.isfinite(bits), bits, _NOT_FINITE_COST * sample_type.bits)
    return float(np.median(bits.mean(axis=1))) / sample_type.bits
