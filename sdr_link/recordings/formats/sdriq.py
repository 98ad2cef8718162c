"""SDRangel's .sdriq: a 32-byte header, then integer pairs."""

import struct
import zlib
from pathlib import Path

from sdr_link.recordings.binary import open_stored
from sdr_link.recordings.recording import Choice, Metadata, Recording
from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Source, Storage
from sdr_link.support.errors import LinkError

_HEADER = struct.Struct("<IQQIII")  # rate, centre, start time, sample size, zero, CRC-32
_SAMPLE_TYPES = {16: SampleType("i", 16), 24: SampleType("i", 32, used_bits=24)}


def open_sdriq(path: Path, choice: Choice) -> Recording:
    source = Source.file(path)
    header = source.read(0, _HEADER.size).ljust(_HEADER.size, b"\0")
    rate, centre_hz, _, bits, _, crc = _HEADER.unpack(header)
    if crc != zlib.crc32(header[:-4]) or bits not in _SAMPLE_TYPES:
        raise LinkError(
            f"{path} has a damaged SDRangel header, or the very old one of 24 bytes. "
            "Read it as bare samples, with --sample-rate and --format cs16 (or cs32, for 24 bits)."
        )
    storage = Storage(source, _SAMPLE_TYPES[bits], [range(_HEADER.size, source.size)])
    return open_stored(storage, Metadata(float(rate), float(centre_hz)), choice)
