"""Butterworth filters, run causally or with zero phase."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal


@dataclass(frozen=True, kw_only=True)
class Butterworth:
    """Passes `cutoff_hz` on each side of `centre_hz`: a low-pass if that reaches 0 Hz, and otherwise a band-pass.

    `order` is the low-pass prototype's. With `zero_phase` it runs forward and then backward, which squares the
    gain and leaves no delay.
    """

    order: int
    cutoff_hz: float
    sample_rate: float
    centre_hz: float = 0
    zero_phase: bool = False

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        filtered = signal.sosfilt(self._sections, samples)
        if self.zero_phase:
            filtered = signal.sosfilt(self._sections, filtered[::-1])[::-1]
        return filtered.astype(np.result_type(samples, np.float32))

    def response(self, frequencies_hz: ArrayLike) -> np.ndarray:
        _, gain = signal.sosfreqz(self._sections, np.asarray(frequencies_hz, float), fs=self.sample_rate)
        return np.abs(gain) ** 2 if self.zero_phase else gain

    def group_delay_s(self, frequencies_hz: ArrayLike) -> np.ndarray:
        step_hz = 1e-4 * self.cutoff_hz
        below, above = (self.response(np.add(frequencies_hz, side * step_hz / 2)) for side in (-1, 1))
        return np.angle(below * above.conj()) / (2 * np.pi * step_hz)

    @cached_property
    def _sections(self) -> np.ndarray:
        low_hz, high_hz = self.centre_hz - self.cutoff_hz, self.centre_hz + self.cutoff_hz
        edges_hz, kind = ([low_hz, high_hz], "bandpass") if low_hz > 0 else (high_hz, "lowpass")
        return signal.butter(self.order, edges_hz, kind, fs=self.sample_rate, output="sos")
