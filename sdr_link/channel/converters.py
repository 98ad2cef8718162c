"""Converters between samples and an "analogue" signal, which is one sampled `oversampling` times as fast."""

from dataclasses import dataclass

import numpy as np

from sdr_link.channel.impairments import quantise
from sdr_link.dsp.butterworth import Butterworth
from sdr_link.dsp.samples import mean_power

_FULL_SCALE_RMS = 3  # of the complex signal: room for the peaks of a shaped one


@dataclass(frozen=True)
class Converter:
    """A DAC or an ADC, with its filter at the analogue rate. With `bits`, full scale is three times the RMS."""

    oversampling: int
    lowpass: Butterworth
    bits: int | None = None

    def to_analogue(self, samples: np.ndarray) -> np.ndarray:
        """Round, hold each sample until the next, and filter."""
        return self.lowpass(np.repeat(self._rounded(samples), self.oversampling))

    def to_digital(self, analogue: np.ndarray, first: int = 0) -> np.ndarray:
        """Filter, sample from analogue sample `first` on, and round."""
        return self._rounded(self.lowpass(analogue)[first :: self.oversampling])

    def _rounded(self, samples: np.ndarray) -> np.ndarray:
        if self.bits is None or not samples.any():
            return samples
        full_scale = _FULL_SCALE_RMS * mean_power(samples) ** 0.5
        return quantise(samples / full_scale, self.bits) * full_scale
