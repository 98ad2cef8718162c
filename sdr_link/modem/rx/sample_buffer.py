"""The recent past of a stream, addressed by sample number."""

import numpy as np

from sdr_link.dsp.samples import copy_finite, window

_SPARE_SAMPLES = 1 << 16  # the least room that a new array leaves, so that small blocks seldom cause a copy
_LEAST_COPY_SAMPLES = 1 << 15
_NOTHING = np.empty(0, np.complex64)


class SampleBuffer:
    """A sample is never overwritten, so that a reader can keep a view of it.

    A block is copied in as it is read, which keeps it in the cache, and spares what nobody reads.
    """

    def __init__(self, start: int = 0) -> None:
        self._storage = self._block = _NOTHING
        self._origin = start  # the number of the storage's first sample
        self._start = start  # of the first that is still wanted
        self._copied = start  # of the first that is only in the block
        self.stop = start  # of the first that has not come
        self.has_ended = False
        self.is_cut = False  # it ended at a gap, so a burst that runs past the end is not worth decoding

    def lend(self, block: np.ndarray) -> None:
        """Add the next samples. They must stay as they are until `keep`."""
        self._block = block
        self.stop += len(block)

    def keep(self) -> None:
        """Copy what is still wanted of the block, and let go of it."""
        self._copy_to(self.stop)
        self._block = _NOTHING

    def read(self, wanted: range) -> np.ndarray:
        """Return those samples, with zeros for any outside the stream. Do not change them."""
        if not wanted:
            return _NOTHING
        if wanted.stop > self._copied:
            self._copy_to(min(max(wanted.stop, self._copied + _LEAST_COPY_SAMPLES), self.stop))
        if self._start <= wanted.start and wanted.stop <= self._copied:
            return self._storage[wanted.start - self._origin : wanted.stop - self._origin]
        held = self._storage[self._start - self._origin : self._copied - self._origin]
        return window(held, wanted.start - self._start, wanted.stop - self._start)

    def forget_before(self, sample: int) -> None:
        self._start = min(max(sample, self._start), self.stop)
        self._copied = max(self._copied, self._start)

    def _copy_to(self, stop: int) -> None:
        if (count := stop - self._copied) <= 0:
            return
        if stop > self._origin + len(self._storage):
            kept = self._storage[self._start - self._origin : self._copied - self._origin]
            self._storage = np.empty(len(kept) + max(count, len(kept), _SPARE_SAMPLES), np.complex64)
            self._storage[: len(kept)] = kept
            self._origin = self._start
        first, to = len(self._block) - (self.stop - self._copied), self._copied - self._origin
        copy_finite(self._block[first : first + count], self._storage[to : to + count])
        self._copied = stop
