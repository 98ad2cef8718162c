"""WAV, RIFX and RF64, with I on the left and Q on the right.

    header   "RIFF" or its kin, 4 bytes of size, "WAVE"
    chunk    4 bytes of name, 4 of size, and a body padded to an even length

    "fmt "   the fields of `_Encoding`; if extensible, 8 more bytes and then a GUID that starts with the true tag
    "ds64"   in RF64, the sizes that 32 bits cannot hold: 8 bytes each for the file, the data and the sample count
    "auxi"   from SDR programs: 16 bytes each for the start and stop times, then 4 for the centre in Hz
    "rcvr"   from Perseus: 4 bytes for the centre in Hz
    "data"   the samples; a KiwiSDR writes many, each after a "kiwi" chunk with its time

Numbers are little-endian, except in RIFX.

A recorder that is killed leaves its sizes at zero or stale, and common readers believe them. Here the size of the
data is believed only if the file ends there, or whole chunks follow.
"""

import re
import struct
from collections.abc import Iterable
from io import BufferedIOBase
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdr_link.recordings.binary import open_stored
from sdr_link.recordings.recording import WRONG_LENGTH, Choice, Metadata, Recording, stated_hz
from sdr_link.recordings.sample_types import CF32, SampleType
from sdr_link.recordings.storage import Source, Storage
from sdr_link.support.errors import LinkError
from sdr_link.support.files import parsing, replacing
from sdr_link.support.notes import remark
from sdr_link.support.text import decode_text

MAGICS = (b"RIFF", b"RIFX", b"RF64", b"BW64")
MAX_CHUNKS = 2_000_000  # half a day of a KiwiSDR

# Format tags.
_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE

_MAGIC = slice(0, 4)
_FORM_TYPE = slice(8, 12)
_HEADER_BYTES = 12
_CHUNK_HEADER_BYTES = 8
_ENCODING_LAYOUT = "HHIIHH"
_TRUE_TAG_OFFSET = 24  # in an extensible "fmt "
_DS64 = struct.Struct("<QQQI")  # the three sizes, and the length of a table of others
_DATA_SIZE_OFFSET = 8  # in "ds64"
_AUXI = struct.Struct("<32xI128x")  # as it is written: all but the centre is zero
_AUXI_CENTRE = slice(32, 36)

_MAX_SIZE = 0xFFFF_FFFF  # in RF64, it stands for the size in "ds64"
_MAX_CHUNK_BYTES = 1 << 16  # read from any chunk but the data
_READ_CHUNKS = (b"fmt ", b"ds64", b"auxi", b"rcvr", b"kiwi")
_CHUNK_NAME = re.compile(rb"\w[\w ]{3}")


class _Encoding(NamedTuple):
    tag: int  # 2 bytes: `_PCM`, `_FLOAT` or `_EXTENSIBLE`
    channels: int  # 2 bytes
    sample_rate: int  # 4 bytes, in Hz
    bytes_per_s: int  # 4 bytes
    step_bytes: int  # 2 bytes: a sample of each channel, which WAV calls the block alignment
    bits: int  # 2 bytes: of one value


class _Walk(NamedTuple):
    chunks: dict[bytes, bytes]  # the bodies of those that are read, by name
    data: list[range]  # the bytes of each data chunk, as stated
    end: int  # the first byte that is in no chunk, which may lie past the file's end


def has_header(head: bytes) -> bool:
    return head[_FORM_TYPE] == b"WAVE"


def open_wav(path: Path, choice: Choice) -> Recording:
    source = Source.file(path)
    with source.open() as file, parsing(path, "WAV file"):
        head = file.read(_HEADER_BYTES)
        if head[_MAGIC] not in MAGICS or not has_header(head):
            raise LinkError(f"{path} has no WAV header. If it holds bare samples, name their type with --format.")
        order = ">" if head[_MAGIC] == b"RIFX" else "<"
        walk = _walk(file, order, source.size)
        chunks = walk.chunks
        spans = _believed_spans(path, walk, source.size)
        encoding = _Encoding(*struct.unpack_from(order + _ENCODING_LAYOUT, chunks[b"fmt "]))
        tag = encoding.tag
        if tag == _EXTENSIBLE:
            (tag,) = struct.unpack_from(f"{order}I", chunks[b"fmt "], _TRUE_TAG_OFFSET)
        # The container's bits count, since 12 bits fill 16 from the top.
        bits = 8 * encoding.step_bytes // encoding.channels if encoding.step_bytes else encoding.bits
    if bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(tag, ()):
        raise LinkError(f"{path} is WAV of encoding {tag:#x} with {bits} bits. Save it as plain PCM or as floats.")
    sample_type = SampleType("f" if tag == _FLOAT else "u" if bits == 8 else "i", bits, is_complex=False, order=order)
    centre_hz = _centre_hz(chunks.get(b"auxi", b"")) or float(int.from_bytes(chunks.get(b"rcvr", b"")[:4], "little"))
    storage = Storage(source, sample_type, spans, encoding.channels)
    return open_stored(storage, Metadata(float(encoding.sample_rate), centre_hz or None), choice)


def _walk(file: BufferedIOBase, order: str, file_size: int) -> _Walk:
    """Read chunks up to whatever is no chunk."""
    chunks: dict[bytes, bytes] = {}
    data = []
    position = _HEADER_BYTES
    for _ in range(MAX_CHUNKS):
        if position + _CHUNK_HEADER_BYTES > file_size:
            break
        file.seek(position)
        name, size = struct.unpack(f"{order}4sI", file.read(_CHUNK_HEADER_BYTES))
        if not _CHUNK_NAME.fullmatch(name):
            break
        start = position + _CHUNK_HEADER_BYTES
        if name == b"data":
            if size == _MAX_SIZE and b"ds64" in chunks:
                (size,) = struct.unpack_from("<Q", chunks[b"ds64"], _DATA_SIZE_OFFSET)
            data.append(range(start, start + size))
        elif name in _READ_CHUNKS and name not in chunks:
            chunks[name] = file.read(min(size, _MAX_CHUNK_BYTES))
        position = start + size + size % 2
    return _Walk(chunks, data, position)


def _believed_spans(path: Path, walk: _Walk, file_size: int) -> list[range]:
    last = walk.data[-1]
    if last.stop <= file_size and abs(walk.end - file_size) <= 1:  # the last padding may be missing
        return walk.data
    if last.stop > file_size or (len(walk.data) == 1 and b"kiwi" not in walk.chunks):
        remark(path, WRONG_LENGTH)
        return [*walk.data[:-1], range(last.start, file_size)]
    remark(path, f"has no more whole chunks after byte {last.stop:,} of {file_size:,}. The rest is left out.")
    return walk.data


def _centre_hz(auxi: bytes) -> float | None:
    """SDR Console writes XML here; the others write a structure."""
    text = decode_text(auxi)
    if text.lstrip().startswith("<") and ">" in text:
        match = re.search(r'RadioCenterFreq="([^"]*)"', text)
        return stated_hz(match[1]) if match else None
    return float(int.from_bytes(auxi[_AUXI_CENTRE], "little")) or None


def write_wav(path: Path, blocks: Iterable[np.ndarray], metadata: Metadata) -> None:
    """Write 32-bit floats, as RF64 if they pass 4 GiB."""
    rate = round(metadata.sample_rate or 0)
    if not 0 < rate <= _MAX_SIZE:
        raise LinkError(f"{path} needs a sample rate from 1 S/s to 4.29 GS/s. Give --sample-rate, or write SigMF.")
    if rate != metadata.sample_rate:
        remark(path, f"states its sample rate as {rate:,}, because WAV holds only whole numbers.")
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(_header(rate, metadata.frequency_hz, 0))
        size = sum(file.write(CF32.encode(block)) for block in blocks)
        file.seek(0)
        file.write(_header(rate, metadata.frequency_hz, size))


def _header(rate: int, frequency_hz: float | None, size: int) -> bytes:
    def chunk(name: bytes, body: bytes) -> bytes:
        return name + struct.pack("<I", len(body)) + body

    sample_count = size // CF32.sample_bytes
    encoding = _Encoding(
        tag=_FLOAT,
        channels=2,
        sample_rate=rate,
        bytes_per_s=min(CF32.sample_bytes * rate, _MAX_SIZE),
        step_bytes=CF32.sample_bytes,
        bits=CF32.bits,
    )
    # Any encoding but PCM must give the length of its extension, here none, and a "fact" chunk.
    chunks = chunk(b"fmt ", struct.pack(f"<{_ENCODING_LAYOUT}H", *encoding, 0))
    chunks += chunk(b"fact", struct.pack("<I", min(sample_count, _MAX_SIZE)))
    if frequency_hz and 0 < frequency_hz < _MAX_SIZE:
        chunks += chunk(b"auxi", _AUXI.pack(round(frequency_hz)))
    riff_size = len(b"WAVE") + (_CHUNK_HEADER_BYTES + _DS64.size) + len(chunks) + (_CHUNK_HEADER_BYTES + size)
    if riff_size < _MAX_SIZE:
        magic = b"RIFF"
        first = chunk(b"JUNK", bytes(_DS64.size))  # the room that ds64 would need
    else:
        magic = b"RF64"
        first = chunk(b"ds64", _DS64.pack(riff_size, size, sample_count, 0))
        riff_size = size = _MAX_SIZE
    return magic + struct.pack("<I", riff_size) + b"WAVE" + first + chunks + b"data" + struct.pack("<I", size)
