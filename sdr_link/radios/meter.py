"""Level and clipping, against the converter's full scale."""

from dataclasses import dataclass

import numpy as np

from sdr_link.dsp.samples import as_samples, decibels, mean_power

_CLIPPED = 0.99  # an 8-bit converter stops at 127/128
_FLOOR = 1e-12  # of power: silence reads −120 dBFS


@dataclass
class Meter:
    """Running totals over the blocks that are added."""

    samples: int = 0
    clipped_samples: int = 0
    energy: float = 0
    peak: float = 0  # of I or Q

    def add(self, samples: np.ndarray) -> None:
        samples = as_samples(samples)
        parts = np.abs(samples.view(np.float32))
        peak = float(parts.max(initial=0))
        if peak >= _CLIPPED:
            self.clipped_samples += int(np.count_nonzero(np.maximum(parts[::2], parts[1::2]) >= _CLIPPED))
        self.samples += len(samples)
        self.energy += mean_power(samples) * len(samples)
        self.peak = max(self.peak, peak)

    @property
    def level_dbfs(self) -> float:
        return float(decibels(max(self.energy / max(self.samples, 1), _FLOOR)))

    @property
    def peak_dbfs(self) -> float:
        return float(decibels(max(self.peak**2, _FLOOR)))
