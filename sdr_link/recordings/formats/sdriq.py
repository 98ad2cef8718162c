"""SDRangel's .sdriq: a 32-byte header, then integer pairs."""

import struct
import zlib
from pathlib import Path
from typing import NamedTuple

from sdr_link.recordings.binary import open_stored
from sdr_link.recordings.recording import Choice, Metadata, Recording
from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Source, Storage
from sdr_link.support.errors import LinkError

_LAYOUT = struct.Struct("<IQQIII")  # of `_Header`: little-endian, with no padding
_CRC_BYTES = 4
_SAMPLE_TYPES = {16: SampleType("i", 16), 24: SampleType("i", 32, used_bits=24)}


class _Header(NamedTuple):
    sample_rate: int  # 4 bytes, in Hz
    centre_hz: int  # 8 bytes
    start_time: int  # 8 bytes, since 1970
    sample_bits: int  # 4 bytes: 16, or 24 stored in 32
    filler: int  # 4 bytes of zero
    crc: int  # 4 bytes: the CRC-32 of all before it


def has_header(head: bytes) -> bool:
    if len(head) < _LAYOUT.size:
        return False
    header = _Header(*_LAYOUT.unpack_from(head))
    return header.crc == zlib.crc32(head[: _LAYOUT.size - _CRC_BYTES]) and header.sample_bits in _SAMPLE_TYPES


def open_sdriq(path: Path, choice: Choice) -> Recording:
    source = Source.file(path)
    head = source.read(0, _LAYOUT.size)
    if not has_header(head):
        raise LinkError(
            f"{path} has a damaged SDRangel header, or the very old one of 24 bytes. "
            "Read it as bare samples, with --sample-rate and --format cs16 (or cs32, for 24 bits)."
        )
    header = _Header(*_LAYOUT.unpack(head))
    storage = Storage(source, _SAMPLE_TYPES[header.sample_bits], [range(_LAYOUT.size, source.size)])
    return open_stored(storage, Metadata(float(header.sample_rate), float(header.centre_hz)), choice)
