"""The cheap first try at a burst.

In: its samples, and the detector's coarse estimate.
Method: mix to 0 Hz, run the symbol tracker's decision-directed loops, look the LLRs up, and decode.
Decision: a linear equaliser is trained only if the errors on the known symbols call for one, and kept only if it helps.
Out: the decoded bits. Only the code can verify them; what fails goes to the synchroniser.
"""

import numpy as np

from sdr_link.dsp.least_squares import fit_filter
from sdr_link.dsp.llr_grid import grid_llrs
from sdr_link.dsp.resampling import Interpolator
from sdr_link.dsp.samples import downconvert, mean_power, power
from sdr_link.dsp.sync.snr import signal_to_noise
from sdr_link.dsp.sync.symbol_tracker import NO_EQUALISER, SymbolTracker
from sdr_link.dsp.sync.timing import SymbolClock
from sdr_link.modem.frames.layout import Decoded, Layout
from sdr_link.modem.rx.detector import CoarseEstimate
from sdr_link.modem.rx.measurement import Measurement

_MEASURED_SYMBOLS = 8192  # enough to give Es/N0 to about 0.05 dB
_EQUALISER_REACH = 6  # symbols either side, so 13 taps
_SAFE_ERROR = 0.16  # of the constellation's power, over its number of points: 14 dB for QPSK; empirical
_WORTH_EQUALISING = 0.75  # what it must bring the error power down to; chance alone gives 0.9 or more


class FirstPass:
    """The symbols in `training` train the equaliser. They must be varied, or it would learn to smooth a picture."""

    def __init__(
        self, coarse: CoarseEstimate, receive_filter: Interpolator, period: float, block: int, training: range
    ) -> None:
        self._coarse = coarse
        self._training = slice(training.start, training.stop)
        self._resumed_at = 0
        clock = SymbolClock(coarse.first_sample, period, period)
        self._tracker = SymbolTracker(receive_filter, clock, coarse.phase_rad, block)
        self._equaliser = NO_EQUALISER

    @property
    def symbols(self) -> np.ndarray:
        return self._tracker.symbols

    def demodulate(self, samples: np.ndarray, layout: Layout) -> Decoded | None:
        """Track and decode `layout`, which must know all the symbols read before. None if the clock is lost."""
        training = self._training
        template = layout.template
        points = layout.points
        tracker = self._tracker
        baseband = downconvert(samples, self._coarse.dc, self._coarse.level, self._coarse.carrier_rad)
        if training.stop < len(template):
            after_header = len(self.symbols) > 0
            if not after_header and not tracker.track(baseband, template[: training.stop], points):
                return None
            # Classic's preamble is weaker than its data, so its errors understate theirs.
            if not after_header or self.decisions_unreliable(points):
                self._equaliser = _fit_equaliser(self.symbols[training], template[training])
        self._resumed_at = len(self.symbols)
        if not tracker.track(baseband, template, points, self._equaliser):
            return None
        return layout.decode_llr(grid_llrs(self.symbols, layout.data_places, layout.points))

    def measure(self, decoded: Decoded) -> Measurement:
        """Estimate Es/N0 and EVM against the decisions, or against the re-encoded symbols if those are unreliable."""
        tracker = self._tracker
        clock = self._tracker.clock
        # From the first whole block of training on. Before that, the loops may not have locked.
        start = self._training.start + (self._resumed_at - self._training.start) % tracker.block
        part = slice(start, start + _MEASURED_SYMBOLS)
        sent = (decoded.symbols if self.decisions_unreliable(decoded.layout.points) else tracker.decided)[part]
        ratio = tracker.agc_noise_gain * signal_to_noise(tracker.unequalised[part], sent, tracker.block)
        error_ratio = 1 / ratio
        if len(self._equaliser) > 1:  # it raises the noise; what its few taps miss, the full fit would not
            error_ratio = mean_power(tracker.unequalised[part]) / (1 + ratio) * float(power(self._equaliser).sum())
        return Measurement(clock, self._coarse.carrier_rad + tracker.frequency_rad / clock.period, ratio, error_ratio)

    def decisions_unreliable(self, points: np.ndarray) -> bool:
        """Whether errors of the size last seen would make decisions among `points` wrong too often to go by."""
        return self._tracker.error_power > _SAFE_ERROR / len(points)


def _fit_equaliser(symbols: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Return unbiased least-squares taps, if they help."""
    reach = _EQUALISER_REACH
    error = mean_power(symbols - sent)
    if len(sent) < 16 * reach:  # under about seven symbols a tap
        return NO_EQUALISER
    # The noise is not known yet, but it is small beside the echoes wherever this matters. An eighth is empirical.
    taps, gain = fit_filter(symbols, sent[reach:-reach], noise=error / 8)
    helps = mean_power(sent) * (1 - gain) < _WORTH_EQUALISING * error * gain
    return taps / gain if helps else NO_EQUALISER
