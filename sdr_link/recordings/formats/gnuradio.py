"""GNU Radio's File Meta Sink: segments of samples, each under a header. Detached, the headers are in NAME.hdr.

A header is two dictionaries, serialised as polymorphic types (PMT): the standard fields, then the extras.

    rx_rate   the sample rate, in Hz
    rx_time   of the segment's first sample: whole seconds, and their fraction
    size      the bytes in an item: one sample, or a vector of them
    type      of each value; see `_VALUE_TYPES`
    cplx      whether the values pair up as I and Q
    strt      the bytes in the header, extras included
    bytes     the bytes of samples under it
    rx_freq   the centre, in Hz: an extra, if the radio gave it

A dictionary is a run of entries, each a two-byte mark, a key and a value, and ends in a null. A key or a value is a
one-byte tag and a big-endian body.
"""

import struct
from collections.abc import Iterator
from io import BufferedIOBase, BytesIO
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from sdr_link.recordings.binary import channels_in, open_stored
from sdr_link.recordings.recording import Break, Choice, Metadata, Recording, stated_centre_hz, stated_hz
from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Source, Storage
from sdr_link.support.errors import LinkError
from sdr_link.support.files import parsing
from sdr_link.support.notes import remark

MAX_SEGMENTS = 1_000_000

# PMT's tags.
_TRUE = b"\x00"
_FALSE = b"\x01"
_SYMBOL = b"\x02"  # then a 16-bit length, and text
_NULL = b"\x06"
_PAIR = b"\x07"
_DICTIONARY = b"\x09"
_TUPLE = b"\x0c"  # then a 32-bit count, and values
_NUMBERS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}  # each with its layout for `struct`

_ENTRY_MARKS = (_DICTIONARY + _PAIR, _PAIR + _PAIR)  # which one depends on GNU Radio's version
_RATE_KEY = _SYMBOL + b"\x00\x07rx_rate"
_FREQUENCY_KEY = _SYMBOL + b"\x00\x07rx_freq"
_VALUE_TYPES = {0: "i8", 1: "i16", 2: "i32", 5: "f32", 6: "f64"}  # 3 and 4 are C's long and long long
_STANDARD_HEADER_BYTES = 149  # without extras
_MAX_EXTRAS_BYTES = 1 << 20  # that are searched
_MAX_TUPLE_LENGTH = 1000  # that is read


class _Segment(NamedTuple):
    span: range  # of bytes, in the file that holds the samples
    time: tuple[int, float]  # of its first sample: whole seconds, and their fraction
    frequency_hz: float | None  # the centre, if its header gives one


def has_header(head: bytes) -> bool:
    return head[:2] in _ENTRY_MARKS and _RATE_KEY in head


def detached_header(path: Path) -> Path:
    return path.with_name(path.name + ".hdr")


def open_gnuradio(path: Path, choice: Choice) -> Recording:
    path = path.with_suffix("") if path.suffix.lower() == ".hdr" else path
    source = Source.file(path)
    is_detached = detached_header(path).exists()
    headers = Source.file(detached_header(path)) if is_detached else source
    with headers.open() as file, parsing(headers.path, "GNU Radio metadata file"):
        first = _read_header(file, 0)
        position = 0
        segments = list[_Segment]()
        while position < headers.size:
            fields = _read_header(file, position)
            if any(fields[key] != first[key] for key in ("rx_rate", "type", "cplx", "size")):
                raise LinkError(f"{path} changes its rate or sample type on the way. Record each part by itself.")
            if len(segments) == MAX_SEGMENTS:
                raise LinkError(f"{path} has over {MAX_SEGMENTS:,} segments. Record it with a plain File Sink.")
            position += fields["strt"]
            size = fields["bytes"]
            if is_detached:
                start = segments[-1].span.stop if segments else 0
            else:
                start = position
                # A segment's size is filled in when it closes.
                if size == 0 and not has_header(source.read(position, _STANDARD_HEADER_BYTES)):
                    size = source.size
                position += size
            span = range(start, min(start + size, source.size))
            segments.append(_Segment(span, fields.get("rx_time", (0, 0.0)), fields["rx_freq"]))
        sample_type = SampleType.from_name(f"{'c' if first['cplx'] else 'r'}{_VALUE_TYPES.get(first['type'])}")
        if sample_type is None:
            raise LinkError(f"{path} holds GNU Radio items of type long. Record complex floats or shorts.")
        spans = [range(source.size)] if is_detached else [segment.span for segment in segments]
        vector_length = int(first["size"]) // sample_type.sample_bytes
        storage = Storage(source, sample_type, spans, _channels(path, sample_type, vector_length, choice))
        sample_rate = stated_hz(first["rx_rate"])
        step_bytes = sample_type.sample_bytes * channels_in(sample_type, storage.channels, choice)
        breaks = tuple(_breaks(segments, sample_rate or 0.0, int(first["size"]), step_bytes))
    return open_stored(storage, Metadata(sample_rate, segments[0].frequency_hz, breaks=breaks), choice)


def _channels(path: Path, sample_type: SampleType, vector_length: int, choice: Choice) -> int:
    """A vector is usually a stretch of one stream, but the header would be the same for a sample of each channel."""
    is_one_sample = vector_length <= (1 if sample_type.is_complex else 2)
    if is_one_sample or choice.channel is not None:
        return vector_length
    remark(path, f"holds vectors of {vector_length:,}, read as one stream. If they are channels, add --input-channel.")
    return 1


def _breaks(segments: list[_Segment], sample_rate: float, item_bytes: int, step_bytes: int) -> Iterator[Break]:
    """A radio tags its stream with the time after an overflow, and with the frequency when it is tuned.

    The samples lost between two headers are (t₂ − t₁) × rate, less those that were stored.
    """
    sample = uncounted = 0
    for before, segment in pairwise(segments):
        count = len(before.span) // step_bytes
        elapsed = ((segment.time[0] - before.time[0]) + (segment.time[1] - before.time[1])) * sample_rate
        sample += count
        lost: int | None = 0
        # The sink's own clock ticks once for each item, and stands still when any other tag starts a segment.
        if elapsed == 0 or abs(elapsed - len(before.span) // item_bytes) < 0.5:
            uncounted += count - round(elapsed)
        else:
            missing = elapsed - count - uncounted
            uncounted = 0
            lost = round(missing) if -0.5 < missing < 2**63 else None
        retuned_hz = segment.frequency_hz if segment.frequency_hz != before.frequency_hz else None
        if lost != 0 or retuned_hz is not None:
            yield Break(sample, lost, retuned_hz)


def _read_header(file: BufferedIOBase, position: int) -> dict[str, Any]:
    file.seek(position)
    fields = _read_dictionary(file)
    extras_bytes = position + fields["strt"] - file.tell()
    if extras_bytes < 0 or fields["bytes"] < 0:
        raise ValueError("a segment that ends before it starts")
    # The other extras may be of any type, so they are searched and not parsed.
    _, _, rest = file.read(min(extras_bytes, _MAX_EXTRAS_BYTES)).partition(_FREQUENCY_KEY)
    frequency_hz = _read_value(BytesIO(rest)) if rest[:1] in _NUMBERS else None
    return fields | {"rx_freq": stated_centre_hz(frequency_hz)}


def _read_dictionary(file: BufferedIOBase) -> dict[str, Any]:
    fields = {}
    while (mark := file.read(1)) != _NULL:
        if mark + file.read(1) not in _ENTRY_MARKS:
            raise ValueError("not a dictionary")
        key = _read_value(file)
        fields[key] = _read_value(file)
    return fields


def _read_value(file: BufferedIOBase) -> Any:
    def unpack(layout: str) -> Any:
        return struct.unpack(layout, file.read(struct.calcsize(layout)))[0]

    tag = file.read(1)
    if tag in (_TRUE, _FALSE):
        return tag == _TRUE
    if tag == _SYMBOL:
        return file.read(unpack(">H")).decode(errors="replace")
    if tag == _TUPLE:
        return tuple(_read_value(file) for _ in range(min(unpack(">I"), _MAX_TUPLE_LENGTH)))
    return unpack(_NUMBERS[tag])
