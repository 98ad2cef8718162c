"""A limit on the further rounds that come to nothing, so that a hostile or hopeless signal cannot stall a stream."""

import math
from typing import NamedTuple

from sdr_link.modem.frames.layout import Frame

_MIN_CHARGE_SYMBOLS = 1000  # a fit of fewer costs about as much
_CAPACITY_BURSTS = 4  # of the longest; empirical
_ASSUMED_SYMBOLS = 1 << 14  # a profile's longer bursts raise the capacity only once one has been fitted


class WorkBudget(NamedTuple):
    """A leaky bucket: a failed fit adds its length, and the stream drains a symbol for each that goes by.

    So bursts that do not overlap are all fitted, however many fail, unless they are very short. Work is counted in
    symbols of the stream and not in seconds, which keeps results the same on any machine.
    """

    longest_symbols: int
    empty_at_symbol: float = -math.inf

    @classmethod
    def of(cls, frame: Frame) -> "WorkBudget":
        return cls(min(max(frame.longest_symbols, _MIN_CHARGE_SYMBOLS), _ASSUMED_SYMBOLS))

    def allows_fit(self, at_symbol: float) -> bool:
        return self.empty_at_symbol - at_symbol <= _CAPACITY_BURSTS * self.longest_symbols

    def charged(self, at_symbol: float, symbol_count: int) -> "WorkBudget":
        empty_at_symbol = max(self.empty_at_symbol, at_symbol) + max(symbol_count, _MIN_CHARGE_SYMBOLS)
        return WorkBudget(max(self.longest_symbols, symbol_count), empty_at_symbol)

    def at(self, symbol: float) -> "WorkBudget":
        """The same from there on. Once it has drained, it forgets when."""
        return WorkBudget(self.longest_symbols) if -math.inf < self.empty_at_symbol <= symbol else self
