"""What every reader takes and returns, and every writer takes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdr_link.recordings.storage import Storage
from sdr_link.support.errors import LinkError
from sdr_link.support.units import parse_hz

BLOCK_SAMPLES = 1 << 19  # 4 MiB of complex64
MAX_WHOLE_SAMPLES = 200_000_000  # 1.6 GB of complex64
_MAX_CENTRE_HZ = 1e15  # beyond visible light

# Remarks that many readers make.
CUT_SAMPLE = "ends in part of a sample, which is left out."
WRONG_LENGTH = "has a wrong length in its header, as when a recorder is killed. It is read to its end."


class Break(NamedTuple):
    """A place where the samples do not follow on from those before: a gap, a retune or both."""

    sample: int
    """The first after it, counted in the file."""
    lost_samples: int | None = None
    """None if that is not known."""
    frequency_hz: float | None = None
    """The new centre, if it changes here."""


@dataclass(frozen=True)
class Metadata:
    """What is known of a recording besides its samples. None stands for unknown."""

    sample_rate: float | None = None
    """In Hz."""
    frequency_hz: float | None = None
    """The centre to which the radio was tuned."""
    profile: Any = None
    """Whatever the writer put there. Only SigMF keeps it."""
    description: str | None = None
    """Free text."""
    breaks: Sequence[Break] = ()
    """In order. Only SigMF is written with them."""


@dataclass(frozen=True)
class Choice:
    """The user's answer to a file that could be read in several ways."""

    variable: str | None = None  # an array or a column; or two, as "I,Q"
    channel: int | None = None  # counted from 0
    interleaved: bool = False  # a run of real values is I and Q in turn


@dataclass(frozen=True)
class Recording:
    """An open recording, from `open_recording`. Its samples are read when they are asked for."""

    path: Path
    """The file that was opened."""
    metadata: Metadata
    """What the file says, and what the caller said in its place."""
    sample_count: int
    """0 for a pipe, whose length is not known."""
    blocks: Callable[[], Iterator[np.ndarray]]
    """Call it for blocks of complex64, from the start each time. A pipe gives them once."""
    storage: Storage | None = None
    """Where the samples lie, if they are plain bytes in a file."""
    blocks_of: Callable[[range], Iterator[np.ndarray]] | None = None
    """Reads any range of samples alone, if they are plain bytes. NaN and infinity are left as they are."""

    @property
    def sample_rate(self) -> float:
        """In Hz. Raises `LinkError` if it is not known."""
        if self.metadata.sample_rate is None:
            raise LinkError(
                f"{self.path} does not say its sample rate. "
                "Give the rate it was recorded at, for example --sample-rate 25e6."
            )
        return self.metadata.sample_rate

    def read(self) -> np.ndarray:
        """Return all the samples at once."""
        check_fits_in_memory(self.path, self.sample_count)
        return join_blocks(self.path, self.blocks())


def join_blocks(path: Path, blocks: Iterator[np.ndarray]) -> np.ndarray:
    held = [np.empty(0, np.complex64)]
    count = 0
    for block in blocks:
        count += len(block)
        check_fits_in_memory(path, count)
        held.append(block)
    return np.concatenate(held)


def check_fits_in_memory(path: Path, count: int) -> None:
    if count > MAX_WHOLE_SAMPLES:
        raise LinkError(
            f"{path} has over {MAX_WHOLE_SAMPLES:,} samples, the most that can be held at once. "
            "Cut out the part that you need."
        )


def stated_hz(value: Any) -> float | None:
    """Read a rate or a frequency from metadata: None if it is absent, and NaN if it is not a number."""
    if value is None:
        return None
    if isinstance(value, bool):
        return math.nan
    try:
        return parse_hz(value) if isinstance(value, str) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def stated_centre_hz(value: Any) -> float | None:
    """Read a frequency from metadata, if it is one that a radio could have."""
    frequency_hz = stated_hz(value)
    return frequency_hz if frequency_hz is not None and abs(frequency_hz) < _MAX_CENTRE_HZ else None


def rate_from_period(period_s: float) -> float:
    """NaN unless the period is positive. Digits beyond the ninth come from its rounding."""
    return float(f"{1 / period_s:.9g}") if period_s > 0 else math.nan


def listed(names: list[str]) -> str:
    """Join names from a file for a message, of bounded length."""
    return ", ".join([name[:60] for name in names[:12]] + ["..."] * (len(names) > 12)) or "nothing"
