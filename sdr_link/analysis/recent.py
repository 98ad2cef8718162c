"""The last blocks of a stream, which one thread adds to while others look."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from sdr_link.analysis.overview import Excerpt
from sdr_link.dsp.samples import power

_KEPT_SAMPLES = 1 << 22  # 34 MB, or a sixth of a second at 25 MS/s
_STRIDE = 128  # a search reads one sample in this many, which leaves several in the shortest burst
_STRETCH_SAMPLES = 4096


class RecentBlocks:
    """It copies no samples, so a block must not be changed once it has been added."""

    def __init__(self) -> None:
        self.sample_count = 0
        self._blocks: deque[Excerpt] = deque()

    def add(self, samples: np.ndarray) -> None:
        if len(samples):
            self._blocks.append(Excerpt(self.sample_count, samples))
            self.sample_count += len(samples)
            while len(self._blocks) > 2 and self._blocks[1].start < self.sample_count - _KEPT_SAMPLES:
                self._blocks.popleft()

    def over(self, wanted: range) -> list[Excerpt]:
        """The blocks that hold any of those samples."""
        found = []
        for block in reversed(self._blocks.copy()):
            if block.start + len(block.samples) <= wanted.start:
                break
            if block.start < wanted.stop:
                found.append(block)
        return found[::-1]

    def loudest(self, wanted: range) -> Excerpt | None:
        """The loudest stretch of `_STRETCH_SAMPLES` among those, so that a short burst shows in a long silence."""
        if not (blocks := self.over(wanted)):
            return None
        powers = power(np.concatenate([samples[-start % _STRIDE :: _STRIDE] for start, samples in blocks]))
        width = _STRETCH_SAMPLES // _STRIDE
        energies = np.convolve(powers, np.ones(width, np.float32), "valid") if len(powers) > width else powers[:1]
        start = blocks[0].start + _STRIDE * int(energies.argmax() if len(energies) else 0)
        return joined(blocks, range(start, start + _STRETCH_SAMPLES))


def joined(blocks: Sequence[Excerpt], wanted: range) -> Excerpt:
    """As many of those samples as the blocks hold. They follow each other, and there is at least one."""
    parts = [samples[max(wanted.start - start, 0) : max(wanted.stop - start, 0)] for start, samples in blocks]
    return Excerpt(max(wanted.start, blocks[0].start), np.concatenate(parts))
