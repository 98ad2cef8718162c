"""Bringing a signal that was recorded off centre to 0 Hz."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sdr_link.dsp.samples import tone
from sdr_link.support.errors import LinkError
from sdr_link.support.units import format_rate


def tuned(blocks: Iterable[np.ndarray], offset_hz: float, *, sample_rate: float) -> Iterator[np.ndarray]:
    """Shift the blocks down by `offset_hz`, with no jump in phase between them."""
    if abs(offset_hz) > sample_rate / 2:
        raise LinkError(
            f"An offset of {format_rate(offset_hz, 'Hz')} lies outside the recording. Give --offset as the distance "
            f"from its centre, within ±{format_rate(sample_rate / 2, 'Hz')}."
        )
    step_rad = -2 * math.pi * offset_hz / sample_rate
    phase_rad = 0.0
    for block in blocks:
        yield block * tone(step_rad, len(block), phase_rad) if offset_hz else block
        phase_rad = (phase_rad + step_rad * len(block)) % (2 * math.pi)
