"""How long to wait for an answer (Jacobson, 1988; RFC 6298)."""

_FIRST_TIMEOUT_S = 1.0
_MIN_MARGIN_S = 0.03  # a computer is often that late
_BACKOFF = 1.5  # gentler than TCP's 2: on a radio link, loss is not congestion
_MAX_BACKED_OFF_S = 1.0  # so that the end of an outage is soon noticed
_MAX_TIMEOUT_S = 5.0


class RoundTrip:
    def __init__(self) -> None:
        self.smoothed_s: float | None = None
        self._deviation_s = 0.0

    def add(self, sample_s: float) -> None:
        if self.smoothed_s is None:
            self.smoothed_s, self._deviation_s = sample_s, sample_s / 2
        else:
            self._deviation_s += (abs(sample_s - self.smoothed_s) - self._deviation_s) / 4
            self.smoothed_s += (sample_s - self.smoothed_s) / 8

    def timeout_s(self, unanswered: int = 0) -> float:
        """After that many timeouts in a row."""
        if self.smoothed_s is None:
            return _FIRST_TIMEOUT_S
        first_s = min(self.smoothed_s + max(4 * self._deviation_s, _MIN_MARGIN_S), _MAX_TIMEOUT_S)
        return max(first_s, min(first_s * _BACKOFF ** min(unanswered, 20), _MAX_BACKED_OFF_S))
