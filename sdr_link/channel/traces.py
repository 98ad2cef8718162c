"""Complex gain against time since a burst's first sample: measured, or as a formula."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from sdr_link.support.errors import LinkError
from sdr_link.support.tables import read_table


@dataclass(frozen=True)
class StartupSwing:
    """The phase of a USRP as it starts to send. The defaults fit captures from 2016 and 2018.

    It is a damped cosine: φ(t) = amplitude × exp(−t / decay) × cos(2πt / period + offset).
    """

    amplitude_rad: float = 3.0
    """The envelope at the first sample."""
    period_s: float = 104e-6
    """Of one swing."""
    decay_s: float = 55e-6
    """The time in which the envelope falls by a factor of e."""
    offset_rad: float = 1.3
    """The cosine's phase at the first sample."""

    def __call__(self, time_s: np.ndarray) -> np.ndarray:
        envelope_rad = self.amplitude_rad * np.exp(-time_s / self.decay_s)
        return np.exp(1j * envelope_rad * np.cos(2 * np.pi * time_s / self.period_s + self.offset_rad))


@dataclass(frozen=True, eq=False)
class GainTrace:
    """A measured gain, linear in magnitude and phase between its rows. Past the last, the phase keeps its slope."""

    time_s: np.ndarray
    """Since the burst's first sample, rising."""
    gain: np.ndarray
    """Complex, one for each time."""

    @classmethod
    def from_csv(cls, path: str | os.PathLike[str]) -> Self:
        """Read the columns time_s, gain_re and gain_im. There must be two rows or more."""
        rows = read_table(Path(path), columns=("time_s", "gain_re", "gain_im"))
        if len(rows) < 2:
            raise LinkError(f"{path} has only one row of time_s, gain_re, gain_im. Give at least two.")
        if (spoilt := np.flatnonzero(~np.isfinite(rows).all(axis=1))).size:
            raise LinkError(f"{path}: row {spoilt[0] + 1} of its numbers has NaN or infinity. Correct or remove it.")
        if (backward := np.flatnonzero(np.diff(rows[:, 0]) <= 0)).size:
            raise LinkError(
                f"{path}: time must rise from row to row, but {rows[backward[0] + 1, 0]:g} follows "
                f"{rows[backward[0], 0]:g}. The columns are time_s, gain_re, gain_im."
            )
        return cls(rows[:, 0], rows[:, 1] + 1j * rows[:, 2])

    def __call__(self, time_s: np.ndarray) -> np.ndarray:
        phase_rad = np.unwrap(np.angle(self.gain))
        last_slope = (phase_rad[-1] - phase_rad[-2]) / (self.time_s[-1] - self.time_s[-2])
        phase_rad = np.interp(time_s, self.time_s, phase_rad) + last_slope * np.maximum(time_s - self.time_s[-1], 0)
        return np.interp(time_s, self.time_s, np.abs(self.gain)) * np.exp(1j * phase_rad)
