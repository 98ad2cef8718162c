"""Finding the samples, their rate and their frequency among named arrays: MATLAB's, NumPy's or a table's columns."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from sdr_link.recordings.recording import BLOCK_SAMPLES, CUT_SAMPLE, Choice, Recording, listed
from sdr_link.recordings.sample_types import as_complex
from sdr_link.recordings.settings import stated_metadata
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import remark

MAX_ARRAY_BYTES = 4_000_000_000  # of all the arrays in a file
MAX_VARIABLES = 10_000
MAX_DEPTH = 20  # of structs, cells or groups within each other

Variables = dict[str, np.ndarray]

_Q_FOR_I = {"i": "q", "re": "im", "real": "imag", "inphase": "quadrature"}
_LOOSE_Q_FOR_I = _Q_FOR_I | {"r": "i", "inphase": "quad"}
_IIO_CHANNEL = re.compile(r"(.*voltage_?)(\d{1,3})")  # an even one is I, and the next is its Q
_MAX_WORDS = 20  # searched in one name, to bound the work
_SYNONYMS = (("in_phase", "inphase"), ("imaginary", "imag"))


def check_size(path: Path, byte_count: int = 0, variable_count: int = 0, depth: int = 0) -> None:
    if byte_count > MAX_ARRAY_BYTES or variable_count > MAX_VARIABLES or depth > MAX_DEPTH:
        raise LinkError(
            f"{path} passes the limits of {MAX_ARRAY_BYTES:,} bytes, {MAX_VARIABLES:,} variables and {MAX_DEPTH} "
            "levels of nesting. Save the samples alone, or as a raw file, which may be of any size."
        )


def open_variables(path: Path, variables: Variables, choice: Choice) -> Recording:
    """A complex array may also be a structured one, whose two fields are its parts."""
    variables = _numeric(variables)
    arrays = {name: np.atleast_1d(array.squeeze()) for name, array in variables.items() if array.size > 1}
    name = choice.variable or _only_signal(path, arrays)
    names = [name] if name in arrays else [part.strip() for part in name.split(",")]
    if len(names) > 2 or not set(names) <= set(arrays):
        raise LinkError(f"{path} has no array {name[:60]!r}. Give --variable one of: {listed(list(arrays))}.")
    i, q = _parts(path, name, [arrays[part] for part in names], choice)

    def blocks() -> Iterator[np.ndarray]:
        for start in range(0, len(i), BLOCK_SAMPLES):
            block = slice(start, start + BLOCK_SAMPLES)
            yield as_complex(i[block], None if q is None else q[block])

    metadata = stated_metadata(path, lambda pattern: _scalar(path, variables, pattern, names[0]))
    return Recording(path, metadata, len(i), blocks)


def iq_pairs(names: list[str]) -> list[tuple[str, str]]:
    """The names that differ only as I does from Q: by a whole word or, failing any such, in a looser way."""
    return _word_pairs(names) or _loose_pairs(names)


def _word_pairs(names: list[str]) -> list[tuple[str, str]]:
    """Such as "re" and "im", or "rxI" and "rxQ"."""
    by_words = {_words(name): name for name in names}
    return [
        (name, by_words[partner])
        for words, name in by_words.items()
        for n, word in enumerate(words[:_MAX_WORDS])
        if word in _Q_FOR_I and (partner := (*words[:n], _Q_FOR_I[word], *words[n + 1 :])) in by_words
    ]


def _loose_pairs(names: list[str]) -> list[tuple[str, str]]:
    """Such as "Ichannel" and "Qchannel", "xr" and "xi", or "voltage0" and "voltage1"."""
    by_plain = {"_".join(_words(name)): name for name in names}
    pairs = ((name, by_plain.get(partner)) for plain, name in by_plain.items() for partner in _loose_partners(plain))
    return list({(i, q): None for i, q in pairs if q})


def _loose_partners(plain: str) -> Iterator[str]:
    if (channel := _IIO_CHANNEL.fullmatch(plain)) and int(channel[2]) % 2 == 0:
        yield f"{channel[1]}{int(channel[2]) + 1}"
    for i, q in _LOOSE_Q_FOR_I.items():
        for edge in islice(re.finditer(f"(?<![a-z]){i}|{i}(?![a-z])", plain), _MAX_WORDS):  # of a word
            yield plain[: edge.start()] + q + plain[edge.end() :]


def _words(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    for spelling, usual in _SYNONYMS:
        spaced = spaced.replace(spelling, usual)
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced))


def _numeric(variables: Variables) -> Variables:
    """Split structured arrays into their fields, and drop whatever is not numbers."""
    flat: Variables = {}
    for name, array in variables.items():
        fields = array.dtype.names
        flat |= {name: array} if not fields or _is_complex(array) else {f"{name}.{f}": array[f] for f in fields}
    return {name: array for name, array in flat.items() if array.dtype.kind in "iuf" or _is_complex(array)}


def _is_complex(array: np.ndarray) -> bool:
    fields = list(array.dtype.names or ())
    are_parts = len(fields) == 2 and all(array.dtype[field].kind in "iuf" for field in fields)
    return array.dtype.kind == "c" or (are_parts and bool(iq_pairs(fields)))


def _is_two_columns(array: np.ndarray) -> bool:
    return array.ndim == 2 and 2 in array.shape


def _only_signal(path: Path, arrays: Variables) -> str:
    """Name the one array that is complex, an I and Q pair or two long columns; failing those, the one real array."""
    reals = [name for name, array in arrays.items() if not _is_complex(array)]
    candidates = [name for name in arrays if _is_complex(arrays[name])] + [
        ",".join(pair) for pair in _word_pairs(reals)
    ]
    longest = max((array.size for array in arrays.values() if _is_complex(array)), default=0)
    candidates += [name for name in reals if _is_two_columns(arrays[name]) and arrays[name].size > longest]
    loose = [f"{i},{q}" for i, q in _loose_pairs(reals) if arrays[i].shape == arrays[q].shape]
    candidates = candidates or loose or reals
    if not candidates:
        raise LinkError(f"{path} holds no samples: it has no array of numbers. Save the samples as a complex vector.")
    if len(candidates) > 1:
        raise LinkError(
            f"{path} holds several arrays that could be the samples: {listed(candidates)}. "
            "Choose with --variable NAME, or --variable I,Q for two real ones."
        )
    return candidates[0]


def _parts(path: Path, name: str, arrays: list[np.ndarray], choice: Choice) -> tuple[np.ndarray, np.ndarray | None]:
    """Return I and Q as vectors. Q is None for a real signal."""
    array = arrays[0]
    if len(arrays) == 2:
        if array.shape != arrays[1].shape or any(map(_is_complex, arrays)):
            raise LinkError(f"{path}: {name[:60]} are not two real arrays of one size. Choose others with --variable.")
        return _vector(path, array, choice), _vector(path, arrays[1], choice)
    if _is_complex(array):
        vector = _vector(path, array, choice)
        if vector.dtype.names is None:
            return vector.real, vector.imag
        i_field, q_field = iq_pairs(list(vector.dtype.names))[0]
        return vector[i_field], vector[q_field]
    if choice.channel is not None:
        return _vector(path, array, choice), None
    if _is_two_columns(array):
        i, q = array.T if array.shape[1] == 2 else array
        return i, q
    if choice.interleaved:
        vector = _vector(path, array, choice)
        if len(vector) % 2:
            remark(path, CUT_SAMPLE)
        return vector[:-1:2], vector[1::2]
    raise LinkError(
        f"{path}: {name[:60]!r} is real, not complex. Add --interleaved if it is I and Q in turn, "
        "or --input-channel 0 if it is a real signal."
    )


def _vector(path: Path, array: np.ndarray, choice: Choice) -> np.ndarray:
    if choice.channel is None:
        if array.ndim > 1:
            shape = " by ".join(map(str, array.shape))
            remark(path, f"holds a {shape} matrix, read as frames in a row. If they are channels, add --input-channel.")
        return array.ravel(order="A")  # as it was stored: MATLAB's columns, NumPy's rows
    channels = np.atleast_2d(array.T if array.shape[0] > array.shape[-1] else array)
    if channels.ndim > 2 or not 0 <= choice.channel < len(channels):
        raise LinkError(f"{path} has no channel {choice.channel}. Give --input-channel from 0 to {len(channels) - 1}.")
    return channels[choice.channel]


def _scalar(path: Path, variables: Variables, pattern: re.Pattern[str], signal: str) -> float | None:
    """The one value under such a name. Those in the signal's own struct come first."""
    found = {
        name: float(array.real.item()) if array.dtype.names is None and not array.imag.any() else math.nan
        for name, array in variables.items()
        if array.size == 1 and pattern.fullmatch(name.rpartition(".")[2].lower())
    }
    found = {name: hz for name, hz in found.items() if name.rpartition(".")[0] == signal.rpartition(".")[0]} or found
    if len(values := set(found.values())) > 1:
        remark(path, f"has values that disagree, so none is used: {listed(list(found))}.")
    return values.pop() if len(values) == 1 else None
