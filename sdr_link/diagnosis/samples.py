"""Faults that show in the samples themselves, whatever signal they hold."""

from collections.abc import Iterator

import numpy as np

from sdr_link.analysis.levels import clipped_fraction, peak_steps
from sdr_link.analysis.text_mode import text_mode_damage
from sdr_link.diagnosis.verdicts import Verdict

_HEAVY_CLIPPING = 0.005  # of the loud samples


def clipping(samples: np.ndarray) -> Iterator[Verdict]:
    if (fraction := clipped_fraction(samples)) >= _HEAVY_CLIPPING:
        yield Verdict(
            "clipping",
            f"{min(fraction, 1):.1%} of the loud samples are at the limit of the converter.",
            "Lower the receive gain, or add an attenuator.",
        )


def level_too_low(samples: np.ndarray) -> Verdict:
    steps = peak_steps(samples)
    finding = f"the signal peaks at {steps:,} step{'s' * (steps != 1)} of the converter, and is lost in its rounding."
    return Verdict("level too low", finding, "Raise the receive gain.")


def corruption(samples: np.ndarray) -> Iterator[Verdict]:
    if damage := text_mode_damage(samples):
        yield Verdict(
            "corrupt samples",
            f"{damage}, as happens in a text-mode pipe or transfer.",
            "Write and copy them in binary mode. On Windows, pipe them through cmd, and not PowerShell.",
        )
