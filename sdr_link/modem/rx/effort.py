"""A limit on the full fits that come to nothing, so that a hostile or hopeless signal cannot stall a stream."""

_LEAST_CHARGE_SYMBOLS = 1000  # a fit of fewer costs about as much
_CREDIT_BURSTS = 4


class Effort:
    """A failed fit is charged its length, and the stream earns that back as it goes by.

    So bursts that do not overlap are all fitted, however many fail, unless they are very short. The account is kept in
    symbols of the stream and not in seconds, which keeps results the same on any machine.
    """

    def __init__(self, longest_symbols: int) -> None:
        self._credit_symbols = _CREDIT_BURSTS * max(longest_symbols, _LEAST_CHARGE_SYMBOLS)
        self._paid_off_at = 0.0

    def allows_fit(self, at_symbol: float) -> bool:
        return self._paid_off_at - at_symbol <= self._credit_symbols

    def charge(self, at_symbol: float, symbol_count: int) -> None:
        self._paid_off_at = max(self._paid_off_at, at_symbol) + max(symbol_count, _LEAST_CHARGE_SYMBOLS)
