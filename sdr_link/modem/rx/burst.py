"""One burst, read as cheaply as it can be: by the first pass if that is sure, and otherwise by the full fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sdr_link.modem.frames.layout import Decoded, Layout
from sdr_link.modem.rx.burst_reader import BurstReader
from sdr_link.modem.rx.decoding import Reading, read
from sdr_link.modem.rx.detector import Sighting
from sdr_link.modem.rx.measurement import Measurement
from sdr_link.modem.rx.synchroniser import Synchroniser


@dataclass(frozen=True, eq=False)
class Outcome:
    decoded: Decoded
    symbols: np.ndarray
    is_sure: bool
    measure: Callable[[], Measurement]
    in_full: Callable[[], Reading]  # makes the full fit, if it was not needed to decode


class Burst:
    """Call `read` with the frame's layout, and again with the whole if that was a header."""

    def __init__(self, reader: BurstReader, samples: np.ndarray, sighting: Sighting) -> None:
        self._reader, self._opening, self._sighting = reader, samples, sighting
        self._first_pass = reader.first_pass(sighting)
        self.fitted_symbols = 0  # by the last read that needed the full fit

    def read(self, samples: np.ndarray, layout: Layout, *, may_fit: bool) -> Outcome | None:
        """A frame with no code has nothing to vouch for a first pass, and is fitted regardless."""
        first_pass = self._first_pass
        if layout.is_coded and not self.fitted_symbols and (decoded := first_pass.read(samples, layout)):
            # On a plain picture, a little DC can hide the few symbols that differ. Without a CRC, only a margin tells.
            has_margin = decoded.crc_ok or not first_pass.misdecides(layout.points)
            is_sure = has_margin and _is_sure(decoded, first_pass.symbols)
            if is_sure or not may_fit:
                measure, in_full = partial(first_pass.measure, decoded), partial(self._fit, samples, layout)
                return Outcome(decoded, first_pass.symbols, is_sure, measure, in_full)
        if layout.is_coded and not may_fit:
            return None

        self.fitted_symbols, reading = len(layout.template), self._fit(samples, layout)
        synchroniser, fitted = reading.synchroniser, reading.decoded

        def measure_fit() -> Measurement:
            return synchroniser.measure(None if fitted.crc_ok is False else fitted.symbols)

        symbols = synchroniser.symbols
        return Outcome(fitted, symbols, _is_sure(fitted, symbols), measure_fit, lambda: reading)

    def measure_preamble(self) -> Measurement:
        return self._locked.measure()

    def _fit(self, samples: np.ndarray, layout: Layout) -> Reading:
        return read(self._locked, samples, layout)

    @cached_property
    def _locked(self) -> Synchroniser:
        return self._reader.lock(self._opening, self._sighting)


def _is_sure(decoded: Decoded, symbols: np.ndarray) -> bool:
    """Without a CRC the pilots must fit too: silence, or a carrier that has slipped, can look like a codeword."""
    layout = decoded.layout
    return decoded.is_sure and (decoded.crc_ok or bool(layout.known_fit(symbols)[layout.data_places[0] :].all()))
