"""The recent past of a stream, addressed by sample number."""

import numpy as np

from sdr_link.dsp.samples import window


class SampleBuffer:
    def __init__(self) -> None:
        self._blocks: list[np.ndarray] = []
        self._start = 0
        self.stop = 0  # the number of samples so far

    def append(self, samples: np.ndarray) -> None:
        if len(samples):
            self._blocks.append(samples)
            self.stop += len(samples)

    def read(self, wanted: range) -> np.ndarray:
        """Return a copy of those samples, with zeros for any outside the stream."""
        return window(self._joined(), wanted.start - self._start, wanted.stop - self._start)

    def forget_before(self, sample: int) -> None:
        start = min(max(sample, self._start), self.stop)
        self._blocks, self._start = [self._joined()[start - self._start :]], start

    def _joined(self) -> np.ndarray:
        if len(self._blocks) != 1:
            self._blocks = [np.concatenate([np.empty(0, np.complex64), *self._blocks])]
        return self._blocks[0]
