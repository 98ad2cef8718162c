"""WAV, RIFX and RF64, with I on the left and Q on the right.

A recorder that is killed leaves its sizes at zero or stale, and common readers believe them. Here the size of the
data is believed only if the file ends there, or whole chunks follow.
"""

import re
import struct
from collections.abc import Iterable
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from sdr_link.recordings.binary import open_stored
from sdr_link.recordings.recording import Choice, Metadata, Recording, stated_hz
from sdr_link.recordings.sample_types import CF32, SampleType
from sdr_link.recordings.storage import Source, Storage
from sdr_link.support.errors import LinkError
from sdr_link.support.files import parsing, replacing
from sdr_link.support.notes import remark
from sdr_link.support.text import decode_text

MAGICS = (b"RIFF", b"RIFX", b"RF64", b"BW64")
MAX_CHUNKS = 1000

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_MAX_SIZE = 0xFFFF_FFFF
_MAX_CHUNK_BYTES = 1 << 16  # read from any chunk but the data
_CHUNK_NAME = re.compile(rb"\w[\w ]{3}")
_AUXI = struct.Struct("<32xI128x")  # start and stop times, centre frequency, and fields of no use here


def open_wav(path: Path, choice: Choice) -> Recording:
    source = Source.file(path)
    with source.open() as file, parsing(path, "WAV file"):
        head = file.read(12)
        if head[:4] not in MAGICS or head[8:] != b"WAVE":
            raise LinkError(f"{path} has no WAV header. If it holds bare samples, name their type with --format.")
        order = ">" if head[:4] == b"RIFX" else "<"
        chunks, start, size = _walk(file, 12, order, source.size)
        if size is None:
            raise ValueError("no data chunk")
        if size == _MAX_SIZE and b"ds64" in chunks:
            (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        later, end, _ = _walk(file, start + size + size % 2, order, source.size)
        if start + size <= source.size and abs(end - source.size) <= 1:
            chunks = later | chunks
        else:
            size = source.size - start
            remark(path, "has a wrong length in its header, as when a recorder is killed. It is read to its end.")

        tag, channels, rate, _, step_bytes, bits = struct.unpack_from(f"{order}HHIIHH", chunks[b"fmt "])
        if tag == _EXTENSIBLE:
            (tag,) = struct.unpack_from(f"{order}I", chunks[b"fmt "], 24)
        bits = 8 * step_bytes // channels if step_bytes else bits  # of the container, which 12 bits fill from the top
    if bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(tag, ()):
        raise LinkError(f"{path} is WAV of encoding {tag:#x} with {bits} bits. Save it as plain PCM or as floats.")
    sample_type = SampleType("f" if tag == _FLOAT else "u" if bits == 8 else "i", bits, False, order)
    storage = Storage(source, sample_type, [range(start, start + size)], channels)
    return open_stored(storage, Metadata(float(rate), _centre_hz(chunks.get(b"auxi", b""))), choice)


def _walk(
    file: BufferedIOBase, position: int, order: str, file_size: int
) -> tuple[dict[bytes, bytes], int, int | None]:
    """Read chunks up to the data, or up to whatever is no chunk. Return them, where that is, and the data's size."""
    chunks: dict[bytes, bytes] = {}
    for _ in range(MAX_CHUNKS):
        if position + 8 > file_size:
            break
        file.seek(position)
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        if name == b"data":
            return chunks, position + 8, size
        if not _CHUNK_NAME.fullmatch(name):
            break
        chunks[name] = file.read(min(size, _MAX_CHUNK_BYTES))
        position += 8 + size + size % 2
    return chunks, position, None


def _centre_hz(auxi: bytes) -> float | None:
    """SDR Console writes XML here; the others write a structure."""
    text = decode_text(auxi)
    if text.lstrip().startswith("<") and ">" in text:
        match = re.search(r'RadioCenterFreq="([^"]*)"', text)
        return stated_hz(match[1]) if match else None
    return float(int.from_bytes(auxi[32:36], "little")) or None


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

    chunks = chunk(b"fmt ", struct.pack("<HHIIHHH", _FLOAT, 2, rate, min(8 * rate, _MAX_SIZE), 8, 32, 0))
    chunks += chunk(b"fact", struct.pack("<I", min(size // 8, _MAX_SIZE)))
    if frequency_hz and 0 < frequency_hz < _MAX_SIZE:
        chunks += chunk(b"auxi", _AUXI.pack(round(frequency_hz)))
    riff_size = 48 + len(chunks) + size
    if riff_size < _MAX_SIZE:
        magic = b"RIFF"
        first = chunk(b"JUNK", bytes(28))  # the room that ds64 would need
    else:
        magic = b"RF64"
        first = chunk(b"ds64", struct.pack("<QQQI", riff_size, size, size // 8, 0))
        riff_size = size = _MAX_SIZE
    return magic + struct.pack("<I", riff_size) + b"WAVE" + first + chunks + b"data" + struct.pack("<I", size)
