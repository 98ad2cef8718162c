"""One burst, demodulated as cheaply as it can be.

In: its samples, the detector's coarse estimate, and the layout of its header or of its whole frame.
Method: the first pass, and then if need be the full fit.
Decision: the first pass stands if it is verified, or if the work budget allows no fit.
Out: the decoded bits and the equalised symbols.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sdr_link.modem.frames.layout import Decoded, Layout
from sdr_link.modem.rx.burst_demodulator import BurstDemodulator
from sdr_link.modem.rx.detector import CoarseEstimate
from sdr_link.modem.rx.iterative_decoding import FullFit, fit_and_decode
from sdr_link.modem.rx.measurement import Measurement
from sdr_link.modem.rx.synchroniser import Synchroniser


@dataclass(frozen=True, eq=False)
class BurstResult:
    decoded: Decoded
    symbols: np.ndarray  # the whole layout, equalised
    is_verified: bool  # by the CRC, or without one by the code and the pilots
    measure: Callable[[], Measurement]
    full_fit: Callable[[], FullFit]  # makes the full fit, if it was not needed to decode


class Burst:
    """Call `demodulate` with the frame's layout, and again with the whole if that was a header."""

    def __init__(self, demodulator: BurstDemodulator, samples: np.ndarray, coarse: CoarseEstimate) -> None:
        self._demodulator = demodulator
        self._opening = samples
        self._coarse = coarse
        self._first_pass = demodulator.first_pass(coarse)
        self.fitted_symbols = 0  # by the last call that needed the full fit

    def demodulate(self, samples: np.ndarray, layout: Layout, *, may_fit: bool) -> BurstResult | None:
        """A frame with no code has nothing to verify a first pass, and is fitted regardless."""
        first_pass = self._first_pass
        if layout.is_coded and not self.fitted_symbols and (decoded := first_pass.demodulate(samples, layout)):
            # On a plain picture, a little DC can hide the few symbols that differ. Without a CRC, only a margin tells.
            has_margin = decoded.crc_ok or not first_pass.decisions_unreliable(layout.points)
            is_verified = has_margin and _is_verified(decoded, first_pass.symbols)
            if is_verified or not may_fit:
                measure = partial(first_pass.measure, decoded)
                full_fit = partial(self._fit, samples, layout)
                return BurstResult(decoded, first_pass.symbols, is_verified, measure, full_fit)
        if layout.is_coded and not may_fit:
            return None

        self.fitted_symbols = len(layout.template)
        fit = self._fit(samples, layout)
        synchroniser = fit.synchroniser
        fitted = fit.decoded

        def measure_fit() -> Measurement:
            return synchroniser.measure(None if fitted.crc_ok is False else fitted.symbols)

        symbols = synchroniser.symbols
        return BurstResult(fitted, symbols, _is_verified(fitted, symbols), measure_fit, lambda: fit)

    def measure_preamble(self) -> Measurement:
        return self._acquired.measure()

    def _fit(self, samples: np.ndarray, layout: Layout) -> FullFit:
        return fit_and_decode(self._acquired, samples, layout)

    @cached_property
    def _acquired(self) -> Synchroniser:
        return self._demodulator.acquire(self._opening, self._coarse)


def _is_verified(decoded: Decoded, symbols: np.ndarray) -> bool:
    """Without a CRC the pilots must match too: silence, or a carrier that has slipped, can look like a codeword."""
    layout = decoded.layout
    return decoded.is_verified and (
        decoded.crc_ok or bool(layout.known_symbols_match(symbols)[layout.data_places[0] :].all())
    )
