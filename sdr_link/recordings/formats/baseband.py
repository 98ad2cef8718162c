"""MATLAB's baseband file (.bb), from comm.BasebandFileWriter. Numbers are little-endian.

    20 bytes   "Baseband", and a version padded with spaces
    8          the sample rate
    4 + 4      the rows and columns of the centre frequencies, and then 8 bytes for each
    4          the number of metadata fields, and then those
    1          a code for the type
    4          the bytes in a sample, which is always complex
    4 + 4      the number of samples, and of channels
    ...        the samples

MathWorks publishes no layout: this one is worked out from a file of int16. So the metadata is stepped over by finding
the sizes that follow it, and types of one width are told apart by their values rather than by the code.
"""

import re
import struct
from pathlib import Path
from typing import NamedTuple

from sdr_link.recordings.binary import open_stored
from sdr_link.recordings.guessing import code_length, probe
from sdr_link.recordings.recording import WRONG_LENGTH, Choice, Metadata, Recording, stated_centre_hz
from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Source, Storage
from sdr_link.support.errors import LinkError
from sdr_link.support.files import parsing
from sdr_link.support.notes import remark

_MAGIC = b"BasebandVer"
_START = struct.Struct("<20xdII")  # the rate, and the shape of the centres
_SIZES = struct.Struct("<xIII")
_LIKE_SIZES = re.compile(rb"(?=.[\x02\x04\x08\x10]\0\0\0.{4}[^\0]\0\0\0)", re.DOTALL)
_MAX_HEADER_BYTES = 1 << 20
_TYPES = (SampleType("f", 64), SampleType("f", 32), SampleType("i", 32), SampleType("i", 16), SampleType("i", 8))
_EXPORT = "Read it with comm.BasebandFileReader, then save the samples and the rate."


class _Layout(NamedTuple):
    start: int  # the byte at which the samples start
    sample_bytes: int
    sample_count: int
    channels: int

    @property
    def stop(self) -> int:
        return self.start + self.sample_bytes * self.sample_count * self.channels


def has_header(head: bytes) -> bool:
    return head.startswith(_MAGIC)


def open_baseband(path: Path, choice: Choice) -> Recording:
    source = Source.file(path)
    head = source.read(0, _MAX_HEADER_BYTES)
    if not has_header(head):
        raise LinkError(f"{path} has no baseband header. If it holds bare samples, name their type with --format.")
    with parsing(path, "MATLAB baseband file", _EXPORT):
        sample_rate, rows, columns = _START.unpack_from(head)
        after_centres = _START.size + 8 * rows * columns
        (field_count,) = struct.unpack_from("<I", head, after_centres)
        centres_hz = struct.unpack_from(f"<{rows * columns}d", head, _START.size)
        layout = _layout(head, after_centres + 4, field_count > 0, source.size)
        values = probe(source, layout.start)
        fitting = [known for known in _TYPES if known.sample_bytes == layout.sample_bytes]
        sample_type = min(fitting, key=lambda known: code_length(values, known))
    if layout.stop != source.size:
        remark(path, WRONG_LENGTH)
    # There is one centre for all the channels, or one for each.
    centre_hz = dict(enumerate(centres_hz)).get(choice.channel or 0, centres_hz[0]) if centres_hz else None
    storage = Storage(source, sample_type, [range(layout.start, source.size)], layout.channels)
    return open_stored(storage, Metadata(sample_rate, stated_centre_hz(centre_hz) or None), choice)


def _layout(head: bytes, position: int, has_fields: bool, file_bytes: int) -> _Layout:
    """After metadata, the sizes are those that end where the file does, or else the only ones that run past it."""
    places = [match.start() for match in _LIKE_SIZES.finditer(head, position)] if has_fields else [position]
    layouts = [_Layout(place + _SIZES.size, *_SIZES.unpack_from(head, place)) for place in places]
    if has_fields:
        whole = [layout for layout in layouts if layout.stop == file_bytes]
        layouts = whole[:1] or [layout for layout in layouts if layout.stop > file_bytes]
    (layout,) = layouts
    return layout
