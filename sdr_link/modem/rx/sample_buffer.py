"""The recent past of a stream, addressed by sample number."""

import numpy as np

from sdr_link.dsp.samples import copy_finite, window

_SPARE_SAMPLES = 1 << 16  # the least room that a new array leaves, so that small blocks seldom cause a copy


class SampleBuffer:
    """A sample is never overwritten, so that a reader can keep a view of it."""

    def __init__(self) -> None:
        self._storage = np.empty(0, np.complex64)
        self._origin = self._start = 0  # the numbers of the storage's first sample, and of the first still wanted
        self.stop = 0  # the number of samples so far
        self.has_ended = False
        self.is_cut = False  # it ended at a gap, so a burst that runs past the end is not worth decoding

    def append(self, samples: np.ndarray) -> None:
        if self.stop + len(samples) > self._origin + len(self._storage):
            kept = self._storage[self._start - self._origin : self.stop - self._origin]
            self._storage = np.empty(len(kept) + max(len(samples), len(kept), _SPARE_SAMPLES), np.complex64)
            self._storage[: len(kept)] = kept
            self._origin = self._start
        copy_finite(samples, self._storage[self.stop - self._origin :][: len(samples)])
        self.stop += len(samples)

    def read(self, wanted: range) -> np.ndarray:
        """Return those samples, with zeros for any outside the stream. Do not change them."""
        held = self._storage[self._start - self._origin : self.stop - self._origin]
        start, stop = wanted.start - self._start, wanted.stop - self._start
        return held[start:stop] if 0 <= start <= stop <= len(held) else window(held, start, stop)

    def forget_before(self, sample: int) -> None:
        self._start = min(max(sample, self._start), self.stop)
