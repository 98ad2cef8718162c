"""Complex gain against time since a burst's first sample: measured, or as a formula."""

import math
import os
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Self

import numpy as np

from sdr_link.support.errors import LinkError
from sdr_link.support.tables import read_table

# Far beyond any radio's, and such that the phase stays finite. They are of a value's size, whatever its sign.
_SWING_LIMITS = {
    "amplitude_rad": (0, 1e9),
    "period_s": (1e-15, math.inf),
    "decay_s": (1e-15, math.inf),
    "offset_rad": (0, 1e9),
}


@dataclass(frozen=True)
class StartupSwing:
    """The phase of a USRP as it starts to send. The defaults fit captures from 2016 and 2018.

    It is a damped cosine: φ(t) = amplitude × exp(−t / decay) × cos(2πt / period + offset).
    A value out of range raises `LinkError`.
    """

    amplitude_rad: float = 3.0
    """The envelope at the first sample, within ±10⁹."""
    period_s: float = 104e-6
    """Of one swing, from 10⁻¹⁵ up."""
    decay_s: float = 55e-6
    """The time in which the envelope falls by a factor of e, from 10⁻¹⁵ up. Infinity holds it steady."""
    offset_rad: float = 1.3
    """The cosine's phase at the first sample, within ±10⁹."""

    def __post_init__(self) -> None:
        for name, (least, most) in _SWING_LIMITS.items():
            value = getattr(self, name)
            if not isinstance(value, Real) or not least <= abs(float(value)) <= most:  # NaN fails too
                allowed = f"at least {least:g} in size" if most == math.inf else f"within ±{most:g}"
                raise LinkError(f"The startup swing's {name} is {value!r:.40}. Give a number {allowed}.")

    def __call__(self, time_s: np.ndarray) -> np.ndarray:
        envelope_rad = self.amplitude_rad * np.exp(-time_s / self.decay_s)
        return np.exp(1j * envelope_rad * np.cos(2 * np.pi * time_s / self.period_s + self.offset_rad))


@dataclass(frozen=True, eq=False)
class GainTrace:
    """A measured gain, linear in magnitude and phase between its rows. Past the last, the phase keeps its slope.

    It needs two rows or more, all finite. Anything else raises `LinkError`.
    """

    time_s: np.ndarray
    """Since the burst's first sample, rising. Any but the last may stand twice, which makes a step."""
    gain: np.ndarray
    """Complex, one for each time."""

    def __post_init__(self) -> None:
        time_s = _checked_column("time_s", self.time_s, may_be_complex=False)
        gain = _checked_column("gain", self.gain, may_be_complex=True)
        if len(gain) != len(time_s):
            raise LinkError(
                f"The trace's gain has {len(gain):,} value(s), and its time_s has {len(time_s):,}. "
                "Give one gain for each time."
            )
        if len(time_s) < 2:
            raise LinkError(f"The trace's time_s has {len(time_s)} value(s). Give at least two.")
        if (backward := np.flatnonzero((time_s[1:] < time_s[:-1]) | (time_s[:-1] == time_s[-1]))).size:
            raise LinkError(
                f"The trace's time_s must rise, but {time_s[backward[0] + 1]:g} follows {time_s[backward[0]]:g}. "
                "Sort the rows, and give each time once."
            )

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


def _checked_column(name: str, values: np.ndarray, *, may_be_complex: bool) -> np.ndarray:
    try:
        column = np.asarray(values)
    except ValueError:  # nested lists of unequal lengths
        column = None
    if column is None or column.ndim != 1 or column.dtype.kind not in ("biufc" if may_be_complex else "biuf"):
        numbers = "numbers" if may_be_complex else "real numbers"
        raise LinkError(f"The trace's {name} is not a one-dimensional array of {numbers}. Give one value for each row.")
    if (spoilt := np.flatnonzero(~np.isfinite(column))).size:
        raise LinkError(f"The trace's {name}[{spoilt[0]}] is {column[spoilt[0]]}. Correct or remove that row.")
    return column
