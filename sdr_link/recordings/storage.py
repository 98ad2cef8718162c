"""Where a recording's samples lie, if they are plain bytes."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Self

from sdr_link.recordings.sample_types import SampleType
from sdr_link.support.errors import LinkError
from sdr_link.support.files import reading


@dataclass(frozen=True)
class Source:
    """A file, or a member of an archive."""

    path: Path  # a member's continues its archive's
    size: int  # in bytes
    open: Callable[[], AbstractContextManager[BufferedIOBase]]

    @classmethod
    def file(cls, path: Path) -> Self:
        @contextmanager
        def opened() -> Iterator[BufferedIOBase]:
            with reading(path), path.open("rb") as file:
                yield file

        if path.is_fifo():
            raise LinkError(f"{path} is a pipe, which can carry only raw samples. Save it to a file first.")
        with opened() as file:
            return cls(path, file.seek(0, os.SEEK_END), opened)

    def read(self, start: int, count: int) -> bytes:
        """Whatever of those bytes is there. Both numbers may come from a damaged header."""
        if not 0 <= start < self.size or count <= 0:
            return b""
        with self.open() as file:
            file.seek(start)
            return file.read(min(count, self.size - start))


@dataclass(frozen=True)
class Storage:
    """Channels are interleaved: a sample of each, then the next."""

    source: Source
    sample_type: SampleType
    spans: Sequence[range]  # of bytes, in order
    channels: int = 1

    @property
    def step_bytes(self) -> int:
        """From one sample of a channel to its next."""
        return self.channels * self.sample_type.sample_bytes

    @property
    def sample_count(self) -> int:
        return sum(len(span) // self.step_bytes for span in self.spans)
