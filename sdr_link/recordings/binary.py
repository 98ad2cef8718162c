"""Samples stored as plain bytes, read in blocks. Raw, SigMF, WAV and their kin differ only in where those lie."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdr_link.recordings.recording import BLOCK_SAMPLES, CUT_SAMPLE, WRONG_LENGTH, Choice, Metadata, Recording
from sdr_link.recordings.sample_types import SampleType, as_complex, as_floats
from sdr_link.recordings.storage import Source, Storage
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import remark

MAX_CHANNELS = 1024

_TWELVE_BIT_PEAK = 1 / 16  # of a 16-bit full scale


def open_stored(storage: Storage, metadata: Metadata, choice: Choice) -> Recording:
    """Make a recording of plain bytes. A reader need only say where they lie, and their type."""
    storage = replace(storage, channels=channels_in(storage.sample_type, storage.channels, choice))
    path = storage.source.path
    step = storage.step_bytes
    decode = decoder(path, storage.sample_type, storage.channels, choice)
    sample_count = storage.sample_count
    metadata = replace(metadata, breaks=tuple(found for found in metadata.breaks if 0 < found.sample < sample_count))
    if sample_count and any(len(span) % step for span in storage.spans):
        remark(path, CUT_SAMPLE)
    block_bytes = max(BLOCK_SAMPLES // storage.channels, 1) * step

    def blocks(part: range = range(sample_count)) -> Iterator[np.ndarray]:
        return map(decode, _read_spans(storage.source, list(_spans_of(part, storage)), block_bytes))

    is_16_bits = (storage.sample_type.kind, storage.sample_type.bits) == ("i", 16)
    all_blocks = (lambda: _noticing_12_bits(path, blocks())) if is_16_bits else blocks
    return Recording(path, metadata, sample_count, all_blocks, storage, blocks)


def stated_span(source: Source, start: int, size: int) -> range:
    """The bytes that a header says are samples, as far as they are there. A size of 0 was never filled in."""
    if start < 0 or size < 0:
        raise LinkError(f"{source.path} has a damaged header, with a negative size. Copy or save it again.")
    if size and start + size <= source.size:
        return range(start, start + size)
    if start < source.size:
        remark(source.path, WRONG_LENGTH)
    return range(min(start, source.size), source.size)


def _spans_of(samples: range, storage: Storage) -> Iterator[range]:
    """The bytes that hold those samples."""
    first = 0
    step = storage.step_bytes
    for span in storage.spans:
        count = len(span) // step
        yield span[max(samples.start - first, 0) * step : min(max(samples.stop - first, 0), count) * step]
        first += count


def _read_spans(source: Source, spans: list[range], block_bytes: int) -> Iterator[np.ndarray]:
    """Read straight into new arrays of bytes. All but the last are full, however short the spans are."""
    left = sum(map(len, spans))
    room = memoryview(b"")
    with source.open() as file:
        for span in spans:
            file.seek(span.start)
            while span:
                if not room:
                    block = np.empty(min(left, block_bytes), np.uint8)
                    room = block.data
                if not (count := file.readinto(room[: len(span)])):
                    raise LinkError(f"{source.path} ended early while it was read. Copy it again.")
                span = span[count:]
                room = room[count:]
                left -= count
                if not room:
                    yield block


def channels_in(sample_type: SampleType, stated: int, choice: Choice) -> int:
    """One real channel that the user says is I and Q in turn is two."""
    return 2 if choice.interleaved and choice.channel is None and stated == 1 and not sample_type.is_complex else stated


def decoder(path: Path, sample_type: SampleType, channels: int, choice: Choice) -> Callable[[np.ndarray], np.ndarray]:
    """Return what turns an array of bytes into the chosen channel's samples, which may share its memory.

    It drops part of a sample at their end.
    """
    if not 1 <= channels <= MAX_CHANNELS:
        raise LinkError(f"{path} says it has {channels} channels, and 1 to {MAX_CHANNELS} can be read. Repair it.")
    width = channels * (1 + sample_type.is_complex)  # values stored for each instant
    channel = choice.channel
    if channel is None and width > 2:
        raise LinkError(f"{path} has {channels} channels. Choose one with --input-channel, from 0 to {channels - 1}.")
    if not 0 <= (channel or 0) < channels:
        raise LinkError(f"{path} has no channel {channel}. Give --input-channel from 0 to {channels - 1}.")

    places: tuple[int, ...]  # of I and Q among those values
    if sample_type.is_complex:
        places = (2 * (channel or 0), 2 * (channel or 0) + 1)
    elif channel is None and width == 2:
        places = (0, 1)
    else:
        places = (channel or 0,)
        remark(path, "is read as a real signal, with no Q. If its carrier is not found, give that with --offset.")

    def decode(data: np.ndarray) -> np.ndarray:
        values = sample_type.numbers(data[: len(data) - len(data) % (width * sample_type.bits // 8)])
        if len(places) == width == 2:
            return as_floats(values, sample_type.used_bits).view(np.complex64)
        i, *q = (values[place::width] for place in places)
        return as_complex(i, q[0] if q else None, sample_type.used_bits)

    return decode


def _noticing_12_bits(path: Path, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    peak = 0.0
    for block in blocks:
        if peak <= _TWELVE_BIT_PEAK:
            parts = block.view(np.float32)
            peak = max(peak, float(parts.max()), -float(parts.min()))
        yield block
    if 0 < peak <= _TWELVE_BIT_PEAK:
        remark(path, "uses at most 12 of its 16 bits, as a Pluto does. Its levels then read 24 dB low.")
