"""What every reader returns and every writer takes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdr_link.support.errors import LinkError

BLOCK_SAMPLES = 1 << 19
MAX_WHOLE_SAMPLES = 200_000_000


@dataclass(frozen=True)
class Metadata:
    sample_rate: float | None = None
    frequency_hz: float | None = None
    profile: Any = None  # whatever the writer put there; only SigMF keeps it
    description: str | None = None


@dataclass(frozen=True)
class Recording:
    path: Path
    metadata: Metadata
    sample_count: int
    blocks: Callable[[], Iterator[np.ndarray]]  # complex64, from the start on each call

    @classmethod
    def in_memory(cls, path: Path, metadata: Metadata, samples: np.ndarray) -> "Recording":
        def blocks() -> Iterator[np.ndarray]:
            for start in range(0, len(samples), BLOCK_SAMPLES):
                with np.errstate(over="ignore"):
                    yield samples[start : start + BLOCK_SAMPLES].astype(np.complex64)

        return cls(path, metadata, len(samples), blocks)

    @property
    def sample_rate(self) -> float:
        if self.metadata.sample_rate is None:
            raise LinkError(
                f"{self.path} does not say its sample rate. "
                "Give the rate it was recorded at, for example --sample-rate 25e6."
            )
        return self.metadata.sample_rate

    def read(self) -> np.ndarray:
        """Return all the samples at once."""
        if self.sample_count > MAX_WHOLE_SAMPLES:
            raise LinkError(
                f"{self.path} has {self.sample_count:,} samples, and at most {MAX_WHOLE_SAMPLES:,} can be held at "
                "once. Cut out the part that you need."
            )
        return np.concatenate(list(self.blocks()))


def finite_number(value: Any) -> float | None:
    """Return a number from a file's metadata, or None if it is not one."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and not isinstance(value, bool) else None
