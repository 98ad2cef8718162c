"""Midas BLUE, from X-Midas, NeXtMidas and REDHAWK: a header of 512 bytes, the samples, and keywords.

    0     "BLUE", then the byte order of the header and that of the samples: "EEEI" is little-endian, "IEEE" big
    12    the fields of `_Header`
    160   the length of some keywords in text, and those: "NAME=value", each ended by a null
    256   the first abscissa, its step and its unit

A keyword of the extended header has 4 bytes for its whole length, 2 for all of that but the value, 1 for the length
of its name and 1 for its type; then the value, the name, and padding. Detached, the samples are in NAME.det.
"""

import re
import struct
from pathlib import Path
from typing import NamedTuple

from sdr_link.recordings.binary import open_stored, stated_span
from sdr_link.recordings.recording import Choice, Metadata, Recording, rate_from_period, stated_centre_hz
from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Source, Storage
from sdr_link.support.errors import LinkError
from sdr_link.support.files import parsing
from sdr_link.support.notes import remark

DATA = ".det"

_BLOCK_BYTES = 512
_LAYOUT = "12xi8xiiddi2s106xi92s8xdi"  # of `_Header`
_ORDERS = {b"EEEI": "<", b"IEEE": ">"}
_CHANNELS = {"S": 1, "C": 1, "V": 3, "Q": 4} | {str(count): count for count in range(1, 10)}  # C is complex
_VALUES = {"B": "i8", "I": "i16", "L": "i32", "X": "i64", "O": "u8", "U": "u16", "V": "u32", "F": "f32", "D": "f64"}
_STREAM = 1  # the thousands of a file's type
_FRAMES = 2
_NO_UNIT = 0
_SECONDS = 1
_HERTZ = 3
_CENTRE_NAME = b"RF_FREQ"
_KEYWORD_NUMBERS = {b"D": "d", b"F": "f", b"L": "i", b"X": "q"}
_MAX_EXTENDED_BYTES = 1 << 20  # that are searched


class _Header(NamedTuple):
    detached: int
    extended_start: int  # in blocks
    extended_bytes: int
    data_start: float  # in bytes
    data_bytes: float
    type: int  # 1000 is a stream, 2000 is frames, and the rest are records
    format: bytes  # a letter of `_CHANNELS`, and one of `_VALUES`
    keyword_bytes: int
    keywords: bytes
    step: float  # from one sample to the next
    unit: int  # of that


def has_header(head: bytes) -> bool:
    return bool(re.match(rb"BLUE(EEEI|IEEE|VAX |CRAY)", head))


def open_blue(path: Path, choice: Choice) -> Recording:
    source = Source.file(path)
    head = source.read(0, _BLOCK_BYTES)
    with parsing(path, "Midas BLUE file"):
        order = _ORDERS[head[4:8]]
        header = _Header(*struct.unpack_from(order + _LAYOUT, head))
        code = header.format.decode("latin-1")
        mode, letter = code[0], code[1]
        if header.type // 1000 not in (_STREAM, _FRAMES) or mode not in _CHANNELS or letter not in _VALUES:
            raise LinkError(
                f"{path} is a Midas BLUE file of type {header.type} and format {code!r}, which is not read. "
                "Convert it to type 1000, with a format such as CF or CI."
            )
        if header.unit == _HERTZ:
            raise LinkError(f"{path} is a Midas BLUE file of spectra, not of samples. Record the time series.")
        value = _VALUES[letter]
        sample_type = SampleType(value[0], int(value[1:]), mode == "C", _ORDERS[head[8:12]])
        data = Source.file(path.with_suffix(DATA)) if header.detached else source
        span = stated_span(data, int(header.data_start), int(header.data_bytes))
        extended_start = header.extended_start * _BLOCK_BYTES
        extended = source.read(extended_start, min(header.extended_bytes, _MAX_EXTENDED_BYTES))
        if extended and not header.detached and extended_start in span:
            span = range(span.start, extended_start)
        frequency_hz = _centre_hz(extended, header.keywords[: header.keyword_bytes], order)
    if header.type // 1000 == _FRAMES:
        remark(path, "is a Midas BLUE file of frames, which are read in a row.")
    is_timed = header.unit in (_NO_UNIT, _SECONDS) and header.step != 1  # which is what a writer puts if it is not told
    if not is_timed:
        remark(path, "is a Midas BLUE file that gives no time between its samples.")
    metadata = Metadata(rate_from_period(header.step) if is_timed else None, frequency_hz)
    return open_stored(Storage(data, sample_type, [span], _CHANNELS[mode]), metadata, choice)


def _centre_hz(extended: bytes, keywords: bytes, order: str) -> float | None:
    prefix = struct.Struct(f"{order}ihBc")
    position = 0
    while position + prefix.size <= len(extended):
        size, overhead, name_bytes, kind = prefix.unpack_from(extended, position)
        if not prefix.size <= overhead <= size <= len(extended) - position:
            break
        value_start = position + prefix.size
        name_start = value_start + size - overhead
        if extended[name_start : name_start + name_bytes].upper() == _CENTRE_NAME:
            if kind in _KEYWORD_NUMBERS:
                return stated_centre_hz(*struct.unpack_from(order + _KEYWORD_NUMBERS[kind], extended, value_start))
            return stated_centre_hz(extended[value_start:name_start].decode("latin-1").strip("\0"))
        position += size
    match = re.search(rb"\b" + _CENTRE_NAME + rb"=([^\0]+)", keywords)
    return stated_centre_hz(match[1].decode("latin-1")) if match else None
