"""A limit on the further rounds that come to nothing, so that a hostile or hopeless signal cannot stall a stream."""

_MIN_CHARGE_SYMBOLS = 1000  # a fit of fewer costs about as much
_CAPACITY_BURSTS = 4  # of the longest; empirical
_ASSUMED_SYMBOLS = 1 << 14  # a profile's longer bursts raise the capacity only once one has been fitted


class WorkBudget:
    """A leaky bucket: a failed fit adds its length, and the stream drains a symbol for each that goes by.

    So bursts that do not overlap are all fitted, however many fail, unless they are very short. Work is counted in
    symbols of the stream and not in seconds, which keeps results the same on any machine.
    """

    def __init__(self, longest_symbols: int) -> None:
        self._longest_symbols = min(max(longest_symbols, _MIN_CHARGE_SYMBOLS), _ASSUMED_SYMBOLS)
        self._empty_at_symbol = 0.0

    def allows_fit(self, at_symbol: float) -> bool:
        return self._empty_at_symbol - at_symbol <= _CAPACITY_BURSTS * self._longest_symbols

    def charge(self, at_symbol: float, symbol_count: int) -> None:
        self._longest_symbols = max(self._longest_symbols, symbol_count)
        self._empty_at_symbol = max(self._empty_at_symbol, at_symbol) + max(symbol_count, _MIN_CHARGE_SYMBOLS)
