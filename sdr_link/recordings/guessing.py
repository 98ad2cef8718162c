"""Which type bare samples are likeliest to have. A wrong hint costs more than none, so each needs good evidence."""

import re
from pathlib import Path

import numpy as np

from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Source
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import remark

_NAMES = "cf32 cs16 cs8 cu8 cf64 cs32 cu16 cu32 cf32_be cs16_be cf64_be cs32_be cu16_be"
_CANDIDATES = {name: known for name in _NAMES.split() if (known := SampleType.from_name(name))}
_PROBES = 16  # places in a file at which its type is checked
_PROBE_BYTES = 4096  # at each; a whole number of samples of any type
_RUN_BYTES = 512  # short enough for a signal's level to be steady
_WIDEST_SAMPLE_BYTES = 16  # cf64's; a constant signal of any type repeats after that many
_WORDS = re.compile(rb"[A-Z]{4}[ -~]{0,16}|[ -~]{12,20}")  # as a header starts

# The rest are empirical.
_MIN_CHANGING_SHARE = 0.1  # of a run's bytes, or it counts as constant
_MIN_RUNS = 4
_NOT_FINITE_COST = 3  # for each bit of a NaN or an infinity
_LEVELS = (1e-15, 1e12)  # that a signal may have: from femtovolts to the counts of a long filter
_MAX_KURTOSIS = 5  # a Gaussian has 3, and a modulated signal less
_MIN_INTEGER_KURTOSIS = 1.1  # two bare levels have 1, and are as good a signal with their sign bits flipped
_MAX_INTEGER_LEVEL = 0.45  # of full scale; random bytes have 0.58
_MIN_SIGNAL_SHARE = 0.75  # of the runs
_MAX_WORDS_SHARE = 1e-3  # for each byte of samples, if words at the start are to mean anything
# Thresholds on `code_length`.
_MAX_LIKELY = 0.96  # for a type to be suggested
_LEAD = 0.02  # that it needs over every other
_LEAD_OVER_STATED = 0.04
_PLAUSIBLE = 0.9  # below this, a stated type is not questioned
_ABSURD = 2  # above this, floats are refused
_ABSURD_WITH_RIVAL = 1.2  # if another type is likelier


def probe(source: Source, first: int = 0) -> bytes:
    """Return bytes from all over a file after its `first`, each piece starting on a whole sample of any type."""
    stride = max(source.size // _PROBES // _PROBE_BYTES, 1) * _PROBE_BYTES
    return b"".join(source.read(start, _PROBE_BYTES) for start in range(first, source.size, stride)[: 2 * _PROBES])


def check_type(path: Path, data: bytes, sample_type: SampleType) -> None:
    """Refuse floats that are absurd. Integers never are, so a likelier type is only mentioned."""
    found = code_length(data, sample_type)
    if found == 0 or (found < _PLAUSIBLE and _is_signal(data, sample_type)):
        return
    likelier = likeliest_type(data)
    if sample_type.kind == "f" and found > (_ABSURD_WITH_RIVAL if likelier else _ABSURD):
        remedy = (
            f"It looks like {likelier}: add --format {likelier}."
            if likelier
            else "Name its type with --format. If it came through a pipe in text mode, record it again in binary mode."
        )
        raise LinkError(f"{path} does not hold {sample_type.name} samples: read so, its values are absurd. {remedy}")
    if likelier and found > code_length(data, _CANDIDATES[likelier]) + _LEAD_OVER_STATED:
        remark(path, f"is read as {sample_type.name} but looks like {likelier}. If so, add --format {likelier}.")


def likeliest_type(data: bytes) -> str | None:
    """Name the type under which `data` is a signal, if it describes them clearly better than any other does."""
    lengths = [(length, name) for name, known in _CANDIDATES.items() if (length := code_length(data, known))]
    if len(lengths) < 2:
        return None
    (shortest, name), (runner_up, _) = sorted(lengths)[:2]
    is_clear = shortest < min(_MAX_LIKELY, runner_up - _LEAD)
    likeliest = _CANDIDATES[name]
    return name if is_clear and _is_signal(data, likeliest) and not _only_seems_big_endian(data, likeliest) else None


def opening_words(data: bytes) -> str | None:
    """The text with which `data` starts, if the rest has too little for that to be chance."""
    match = _WORDS.match(data)
    rest = data[len(data) // 2 :]
    return match[0].decode() if match and len(_WORDS.findall(rest)) <= _MAX_WORDS_SHARE * len(rest) else None


def code_length(data: bytes, sample_type: SampleType) -> float:
    """The bits needed for each stored bit, to describe `data` as Gaussian values of that type; 0 for silence.

    A Gaussian of deviation s, quantised in steps of Δ, takes about log₂(1 + s√(2πe) / Δ) bits. s and Δ are measured in
    each short run, and the result is the median over the runs. Where I and Q change slowly, s is that of their changes.

    The true type needs less than 1, because a signal leaves its top bits idle. A wrong one needs about 1, or for
    floats, whose exponents it scatters, much more.
    """
    stored = _runs(data, sample_type)
    if len(stored) < _MIN_RUNS:
        return 0.0
    with np.errstate(all="ignore"):
        values = _as_finite(stored)
        changes = values[:, 2:] - values[:, :-2]
        spread = np.minimum(values.std(axis=1), changes.std(axis=1))[:, None] * np.sqrt(2 * np.pi * np.e)
        step = _common_step(values)
        if sample_type.kind == "f":
            sizes = np.where(values == 0, spread, np.abs(values)).astype(stored.dtype)
            step = np.maximum(step, np.spacing(sizes))
        bits = np.log2(1 + spread / step)
        bits = np.where(np.isfinite(stored) & np.isfinite(bits), bits, _NOT_FINITE_COST * sample_type.bits)
    return float(np.median(bits.mean(axis=1))) / sample_type.bits


def _only_seems_big_endian(data: bytes, sample_type: SampleType) -> bool:
    """As little-endian samples do after an odd number of other bytes, and narrower ones do if their Q is zero."""
    if sample_type.order == "<":
        return False
    if len(data) % sample_type.sample_bytes:
        return True
    return not np.frombuffer(data, f"u{sample_type.bits // 16}")[1::2].any()


def _runs(data: bytes, sample_type: SampleType) -> np.ndarray:
    """A row of values for each run of bytes that is not constant. Those tell nothing."""
    runs = np.frombuffer(data, np.uint8, len(data) // _RUN_BYTES * _RUN_BYTES).reshape(-1, _RUN_BYTES)
    changes = runs[:, _WIDEST_SAMPLE_BYTES:] != runs[:, :-_WIDEST_SAMPLE_BYTES]
    runs = runs[changes.mean(axis=1) > _MIN_CHANGING_SHARE]
    return sample_type.numbers(runs.tobytes()).reshape(-1, 8 * _RUN_BYTES // sample_type.bits)


def _as_finite(stored: np.ndarray) -> np.ndarray:
    return np.nan_to_num(stored.astype(float), nan=0, posinf=0, neginf=0).clip(-1e150, 1e150)  # to be squared


def _common_step(values: np.ndarray) -> np.ndarray:
    """The greatest power of two that divides all of a row. A converter's counts keep theirs when saved as floats."""
    fractions, exponents = np.frexp(values)
    mantissas = np.ldexp(fractions, 53).astype(np.int64)
    lowest_bits = np.ldexp(mantissas & -mantissas, exponents - 53)
    return lowest_bits.min(axis=1, keepdims=True, where=values != 0, initial=np.inf)


def _is_signal(data: bytes, sample_type: SampleType) -> bool:
    """Whether most runs have a sane level, and none of the outliers that programs, tables and pictures have."""
    with np.errstate(all="ignore"):
        values = _as_finite(_runs(data, sample_type))
        deviations = values.std(axis=1)
        kurtosis = np.square(np.square((values.T - values.mean(axis=1)) / deviations)).mean(axis=0)
    is_sane = (_LEVELS[0] < deviations) & (deviations < _LEVELS[1]) & (kurtosis < _MAX_KURTOSIS)
    if sample_type.kind != "f":
        is_sane &= (kurtosis > _MIN_INTEGER_KURTOSIS) & (deviations < _MAX_INTEGER_LEVEL * 2 ** (sample_type.bits - 1))
    return bool(is_sane.mean() > _MIN_SIGNAL_SHARE)
