"""How long to wait for an answer.

TCP waits for the slowest likely answer, since its repeats are dear. Here only a status is repeated, so the wait follows
the median, which one stall at the far end does not move.
"""

from collections import deque
from statistics import median_low

_SAMPLES = 9
_FIRST_TIMEOUT_S = 1.0
_ALLOWANCE = 1.5  # times the usual round trip
_MARGIN_S = 0.02  # a computer is often that late
_BACKOFF = 1.5  # gentle: on a radio link, loss is not congestion
_MAX_BACKED_OFF_S = 1.0  # so that the end of an outage is soon noticed
_MAX_TIMEOUT_S = 5.0


class RoundTrip:
    def __init__(self) -> None:
        self.usual_s: float | None = None
        self._samples_s: deque[float] = deque(maxlen=_SAMPLES)

    def add(self, sample_s: float) -> None:
        self._samples_s.append(sample_s)
        self.usual_s = median_low(self._samples_s)

    def timeout_s(self, unanswered: int = 0) -> float:
        """After that many timeouts in a row."""
        if self.usual_s is None:
            return _FIRST_TIMEOUT_S
        first_s = min(_ALLOWANCE * self.usual_s + _MARGIN_S, _MAX_TIMEOUT_S)
        return max(first_s, min(first_s * _BACKOFF**unanswered, _MAX_BACKED_OFF_S))
