"""The cheap first try at a burst. Only its code can vouch for it; what fails goes to the synchroniser."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sdr_link.dsp.least_squares import solve_sparse
from sdr_link.dsp.llr_grid import grid_llrs
from sdr_link.dsp.resampling import Interpolator
from sdr_link.dsp.samples import downconvert, mean_power
from sdr_link.dsp.snr import signal_to_noise
from sdr_link.dsp.symbol_tracker import NO_EQUALISER, SymbolTracker
from sdr_link.dsp.timing import SymbolClock
from sdr_link.modem.detector import Sighting
from sdr_link.modem.frames.layout import Decoded, Layout
from sdr_link.modem.measurement import Measurement

_MEASURED_SYMBOLS = 8192
_FEWEST_TRAINING_SYMBOLS, _MOST_TRAINING_SYMBOLS = 96, 512
_EQUALISER_REACH = 6
_SAFE_ERROR = 0.16  # of the constellation's power, over its number of points
_WORTH_EQUALISING = 0.75  # what that must bring the error power down to; chance alone gives 0.95


class FirstPass:
    def __init__(self, sighting: Sighting, receive_filter: Interpolator, period: float, block: int) -> None:
        self._sighting, self._resumed_at = sighting, 0
        clock = SymbolClock(sighting.first_sample, period, period)
        self._tracker = SymbolTracker(receive_filter, clock, sighting.phase_rad, block)

    def follow(self, samples: np.ndarray, template: np.ndarray, points: np.ndarray) -> bool:
        """Go on through `template`, which must know all the symbols followed before. Those train the equaliser."""
        sighting, tracker = self._sighting, self._tracker
        self._resumed_at = len(tracker.symbols)
        equaliser = NO_EQUALISER
        if self._resumed_at >= _FEWEST_TRAINING_SYMBOLS and self._misdecides(points):
            training = slice(max(self._resumed_at - _MOST_TRAINING_SYMBOLS, 0), self._resumed_at)
            equaliser = _equaliser(tracker.symbols[training], template[training])
        baseband = downconvert(samples, sighting.dc, sighting.level, sighting.carrier_rad)
        return tracker.follow(baseband, template, points, equaliser)

    def read(self, samples: np.ndarray, layout: Layout) -> Decoded | None:
        """Follow and decode `layout`. Return None unless the result is sure."""
        if not self.follow(samples, layout.template, layout.points):
            return None
        symbols = self._tracker.symbols
        decoded = layout.decode_llr(grid_llrs(symbols, layout.data_places, layout.points))
        if decoded.crc_ok is None and not layout.known_fit(symbols)[self._resumed_at :].all():
            return None  # silence, or a carrier that has slipped, can also look like a codeword
        return decoded if decoded.is_sure else None

    def measure(self, decoded: Decoded) -> Measurement:
        tracker, clock = self._tracker, self._tracker.clock
        start = self._resumed_at % tracker.block  # where the tracker's blocks begin
        part = slice(start, start + _MEASURED_SYMBOLS)
        sent = (decoded.symbols if self._misdecides(decoded.layout.points) else tracker.decided)[part]
        ratio = tracker.fading * signal_to_noise(tracker.unequalised[part], sent, tracker.block)
        return Measurement(clock, self._sighting.carrier_rad + tracker.frequency_rad / clock.period, ratio, 1 / ratio)

    def _misdecides(self, points: np.ndarray) -> bool:
        """Whether errors of the size last seen would make decisions among `points` wrong too often to go by."""
        return self._tracker.error_power > _SAFE_ERROR / len(points)


def _equaliser(symbols: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Return unbiased least-squares taps, if they help."""
    reach, error = _EQUALISER_REACH, mean_power(symbols - sent)
    windows, sent = sliding_window_view(symbols, 2 * reach + 1).copy(), sent[reach:-reach]
    adjoint = windows.conj().T
    # The noise is not known yet, but it is small beside the echoes wherever this matters.
    weights = solve_sparse(adjoint @ windows, adjoint @ sent, error / 8, first=reach).astype(np.complex64)
    equalised = windows @ weights
    unbiasing = len(sent) * mean_power(sent) / (float(np.vdot(sent, equalised).real) + 1e-9)
    helps = mean_power(equalised * unbiasing - sent) < _WORTH_EQUALISING * error
    return weights.conj() * unbiasing if helps else NO_EQUALISER
