"""Bare samples, I then Q. SigMF's data files are these too."""

import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from sdr_link.recordings.recording import BLOCK_SAMPLES, Metadata, Recording
from sdr_link.support.files import reading, replacing


@dataclass(frozen=True)
class SampleType:
    """How one of I and Q is stored."""

    dtype: np.dtype

    @classmethod
    def from_name(cls, name: str) -> Self | None:
        """Read a complex type as SigMF names it, such as "cf32_le" or "cu8"."""
        match = re.fullmatch(r"c(f32|f64|[iu](?:8|16|32))(_le|_be)?", name)
        if match is None:
            return None
        return cls(np.dtype(f"{'>' if match[2] == '_be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}"))

    @property
    def sample_bytes(self) -> int:
        return 2 * self.dtype.itemsize

    def decode(self, data: bytes) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.frombuffer(data, self.dtype, len(data) // self.sample_bytes * 2).astype(np.float32)
        if self.dtype.kind != "f":
            values = values / 2.0 ** (8 * self.dtype.itemsize - 1) - (self.dtype.kind == "u")
        return values.view(np.complex64)


CF32 = SampleType(np.dtype("<f4"))


def open_raw(path: Path, sample_type: SampleType = CF32, metadata: Metadata | None = None) -> Recording:
    with reading(path), path.open("rb") as file:
        sample_count, spare_bytes = divmod(file.seek(0, 2), sample_type.sample_bytes)
    if spare_bytes and sample_count:
        logging.getLogger("sdr_link").warning("%s ends in part of a sample, which is left out.", path)

    def blocks() -> Iterator[np.ndarray]:
        with reading(path), path.open("rb") as file:
            while data := file.read(BLOCK_SAMPLES * sample_type.sample_bytes):
                yield sample_type.decode(data)

    return Recording(path, metadata or Metadata(), sample_count, blocks)


def write_raw(path: Path, blocks: Iterable[np.ndarray], metadata: Metadata) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        for block in blocks:
            file.write(block.astype("<c8").tobytes())
