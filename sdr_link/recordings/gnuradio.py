"""GNU Radio's File Meta Sink: segments of samples, each under a header. Detached, the headers are in NAME.hdr.

A header is two serialised dictionaries: the standard fields, then the extras.
"""

import struct
from io import BufferedIOBase
from pathlib import Path
from typing import Any

from sdr_link.recordings.binary import Source, Storage, open_stored
from sdr_link.recordings.recording import Choice, Metadata, Recording, stated_hz
from sdr_link.recordings.sample_types import SampleType
from sdr_link.support.errors import LinkError
from sdr_link.support.files import parsing

MAX_SEGMENTS = 1_000_000

_ENTRY_MARKS = (b"\x09\x07", b"\x07\x07")
_NUMBERS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}
_VALUE_TYPES = {0: "i8", 1: "i16", 2: "i32", 5: "f32", 6: "f64"}


def has_header(head: bytes) -> bool:
    return head[:2] in _ENTRY_MARKS and b"\x02\x00\x07rx_rate" in head


def detached_header(path: Path) -> Path:
    return path.with_name(path.name + ".hdr")


def open_gnuradio(path: Path, choice: Choice) -> Recording:
    path = path.with_suffix("") if path.suffix.lower() == ".hdr" else path
    source, is_detached = Source.file(path), detached_header(path).exists()
    headers = Source.file(detached_header(path)) if is_detached else source
    spans: list[range] = []
    with headers.open() as file, parsing(headers.path, "GNU Radio metadata file"):
        first, position = _read_header(file, 0), 0
        while position < headers.size and (fields := _read_header(file, position)):
            if any(fields[key] != first[key] for key in ("rx_rate", "type", "cplx", "size")):
                raise LinkError(f"{path} changes its rate or sample type on the way. Record each part by itself.")
            if len(spans) == MAX_SEGMENTS:
                raise LinkError(f"{path} has over {MAX_SEGMENTS:,} segments. Record it with a plain File Sink.")
            position += fields["strt"]
            if not is_detached:
                size = fields["bytes"]
                # A segment's size is filled in when it closes.
                if size == 0 and not has_header(source.read(position, 149)):
                    size = source.size
                spans.append(range(position, min(position + size, source.size)))
                position += size
        sample_type = SampleType.from_name(f"{'c' if first['cplx'] else 'r'}{_VALUE_TYPES.get(first['type'])}")
        if sample_type is None:
            raise LinkError(f"{path} holds GNU Radio items of type long. Record complex floats or shorts.")
        channels = int(first["size"]) // sample_type.sample_bytes
    metadata = Metadata(stated_hz(first["rx_rate"]), stated_hz(first.get("rx_freq")))
    return open_stored(Storage(source, sample_type, spans or [range(source.size)], channels), metadata, choice)


def _read_header(file: BufferedIOBase, position: int) -> dict[str, Any]:
    file.seek(position)
    fields = _read_dictionary(file)
    if fields["strt"] < file.tell() - position or fields["bytes"] < 0:
        raise ValueError("a segment that ends before it starts")
    if fields["strt"] == file.tell() - position:
        return fields
    try:
        return _read_dictionary(file) | fields
    except (KeyError, ValueError):  # extras may be of any type, and only the frequency is wanted
        return fields


def _read_dictionary(file: BufferedIOBase) -> dict[str, Any]:
    fields = {}
    while (mark := file.read(1)) != b"\x06":
        if mark + file.read(1) not in _ENTRY_MARKS:
            raise ValueError("not a dictionary")
        key = _read_value(file)
        fields[key] = _read_value(file)
    return fields


def _read_value(file: BufferedIOBase) -> Any:
    def unpack(layout: str) -> Any:
        return struct.unpack(layout, file.read(struct.calcsize(layout)))[0]

    match tag := file.read(1):
        case b"\x00" | b"\x01":
            return tag == b"\x00"
        case b"\x02":
            return file.read(unpack(">H")).decode(errors="replace")
        case b"\x0c":
            return tuple(_read_value(file) for _ in range(min(unpack(">I"), 1000)))
    return unpack(_NUMBERS[tag])
