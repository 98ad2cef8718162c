"""Marks that a text-mode pipe or transfer leaves on binary samples."""

from collections.abc import Iterator

import numpy as np

from sdr_link.recordings.sample_types import SampleType

_MOST_SAMPLES = 1 << 18
_TYPES = (SampleType("i", 16), SampleType("i", 8), SampleType("u", 8), SampleType("f", 32))
_MIN_MARKS = 8  # chance puts a carriage return before one line feed in 256, or in 10 if the values are small
_MARKED_SHARE = 0.9  # of the line feeds; reading may have zeroed a few
_REPLACED_SHARE = 0.1  # of the bytes; about half of a signal's have their top bit set
_RUN_VALUES = 128
_SLIPPED_SIZE = 0.4  # of full scale: the mean size of values whose high byte is random is 0.5
_REALIGNED_SIZE = 0.2


def text_mode_damage(samples: np.ndarray) -> str | None:
    """Say what was done to the bytes that these samples were read from, if anything shows."""
    for sample_type, data in _stored_forms(samples[:_MOST_SAMPLES]):
        for encoding in ("ascii", "utf-16-le"):
            marks = data.count("\r\n".encode(encoding))
            if marks >= max(_MIN_MARKS, _MARKED_SHARE * data.count("\n".encode(encoding))):
                return "a carriage return was put before each line feed"
        unreadable = data.count(b"?") if data.isascii() else data.count("\N{REPLACEMENT CHARACTER}".encode())
        if unreadable > _REPLACED_SHARE * len(data) and len(set(data)) > 16:  # a constant could be anything
            return "the bytes that are not text were replaced"
        if sample_type.bits == 16 and _has_slipped(data):
            return "a byte was lost or added, and those after it are out of step"
    return None


def _stored_forms(samples: np.ndarray) -> Iterator[tuple[SampleType, bytes]]:
    """Each usual type that holds the samples exactly, with their bytes in it."""
    for sample_type in _TYPES:
        steps = samples.view(np.float32).clip(-2, 2) * 2.0 ** (sample_type.bits - 1)
        if sample_type.kind == "f" or np.array_equal(steps, np.rint(steps)):
            yield sample_type, bytes(sample_type.encode(samples))


def _has_slipped(data: bytes) -> bool:
    """Whether some 16-bit values fill the scale as they are, but are a modest signal if read one byte later."""
    count = (len(data) - 1) // (2 * _RUN_VALUES) * _RUN_VALUES
    if count <= 0:
        return False
    as_read, realigned = (np.frombuffer(data, "<i2", count, offset).reshape(-1, _RUN_VALUES) for offset in (0, 1))
    is_slipped = np.abs(as_read / 32768).mean(axis=1) > _SLIPPED_SIZE
    is_slipped &= np.abs(realigned / 32768).mean(axis=1) < _REALIGNED_SIZE
    # Values at a rail are small when they are read later, too, and so are fewer bits in the top of sixteen.
    is_slipped &= (np.abs(as_read / 32768) > 0.99).mean(axis=1) < 0.1
    return bool(np.count_nonzero(is_slipped) >= _MIN_MARKS and (as_read[is_slipped] & 0xF).any())
