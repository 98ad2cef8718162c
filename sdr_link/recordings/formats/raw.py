"""Bare samples, I then Q, in a file or a pipe."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sdr_link.recordings.binary import channels_in, decoder, open_stored
from sdr_link.recordings.guessing import check_type, probe
from sdr_link.recordings.recording import BLOCK_SAMPLES, CUT_SAMPLE, Choice, Metadata, Recording
from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Source, Storage
from sdr_link.support.errors import LinkError
from sdr_link.support.files import reading, replacing
from sdr_link.support.notes import remark
from sdr_link.support.pipes import DASH, as_input, chunks, pour

# URH's numbers count the bits of a pair, so .complex16s is 8-bit.
EXTENSIONS = {
    "cf32": (".cf32", ".fc32", ".cfile", ".complex", ".c64"),
    "cf64": (".cf64", ".fc64"),
    "cs32": (".cs32", ".sc32", ".c32", ".ci32"),
    "cs16": (".cs16", ".sc16", ".c16", ".complex32s", ".ci16"),
    "cu16": (".cu16", ".complex32u"),
    "cs8": (".cs8", ".sc8", ".c8", ".complex16s", ".ci8"),
    "cu8": (".cu8", ".uc8", ".complex16u", ".data"),
}


def is_pipe(path: Path) -> bool:
    with reading(path):
        return path == DASH or path.is_fifo() or path.is_char_device()


def open_raw(sample_type: SampleType, path: Path, choice: Choice) -> Recording:
    if is_pipe(path):
        return Recording(path, Metadata(), 0, lambda: _piped_blocks(sample_type, path, choice))
    source = Source.file(path)
    check_type(path, probe(source), sample_type)
    return open_stored(Storage(source, sample_type, [range(source.size)]), Metadata(), choice)


def write_raw(sample_type: SampleType, path: Path, blocks: Iterable[np.ndarray], metadata: Metadata) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.writelines(_encoded(sample_type, path, blocks))


def pour_raw(sample_type: SampleType, pipe: BinaryIO, blocks: Iterable[np.ndarray]) -> None:
    """Write each block as it comes."""
    if pipe.isatty():
        raise LinkError("Samples would garble the terminal. Pipe them to a program, or name a file with -o.")
    for data in _encoded(sample_type, DASH, blocks):
        pour(pipe, data)


def _encoded(sample_type: SampleType, path: Path, blocks: Iterable[np.ndarray]) -> Iterator[memoryview]:
    clipped = 0
    for block in blocks:
        yield sample_type.encode(block)
        if sample_type.kind != "f":
            clipped += int(np.count_nonzero(np.maximum(abs(block.real), abs(block.imag)) > 1))
    if clipped:
        remark(path, f"has {clipped:,} samples clipped at full scale. Lower the level, or write floats (.cf32).")


def _piped_blocks(sample_type: SampleType, path: Path, choice: Choice) -> Iterator[np.ndarray]:
    decode = decoder(path, sample_type, channels_in(sample_type, 1, choice), choice)
    step = sample_type.sample_bytes * (2 if choice.interleaved else 1)
    size = 0
    standard_input = as_input(path)
    with reading(path), nullcontext(standard_input) if standard_input else path.open("rb", buffering=0) as pipe:
        if pipe.isatty():
            raise LinkError(f"{path} is the keyboard. Pipe samples in, as in: cat capture.cf32 | sdr-link decode -")
        for data in filter(None, chunks(pipe, BLOCK_SAMPLES // 4 * sample_type.sample_bytes, step)):
            if not size:
                check_type(path, data, sample_type)
            size += len(data)
            yield decode(np.frombuffer(bytearray(data), np.uint8))  # a copy, since bytes cannot be mended
    if size < sample_type.sample_bytes:
        raise LinkError(f"The pipe {path} gave no samples. Check the program that feeds it.")
    if size % sample_type.sample_bytes:
        remark(path, CUT_SAMPLE)
