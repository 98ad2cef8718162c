"""Which sample rates can hold a signal."""

import math
from numbers import Real

from sdr_link.support.errors import LinkError
from sdr_link.support.units import format_rate

MAX_SAMPLES_PER_SYMBOL = 2000


def occupied_hz(symbol_rate: float, rolloff: float | None) -> float:
    """The width of an SRRC signal, or of a rectangular one's main lobe."""
    return _positive(symbol_rate, "symbol") * (2 if rolloff is None else 1 + rolloff)


def check_sample_rate(sample_rate: float, symbol_rate: float, width_hz: float, signal: str) -> float:
    """Return the samples a symbol, or raise a `LinkError` about `signal` if the rate cannot be used."""
    sample_rate = _positive(sample_rate, "sample")
    if sample_rate < width_hz * (1 - 1e-9):
        raise LinkError(
            f"A sample rate of {format_rate(sample_rate)} is too low for {signal}, which is "
            f"{format_rate(width_hz, 'Hz')} wide. Use at least {format_rate(width_hz)}."
        )
    if sample_rate > MAX_SAMPLES_PER_SYMBOL * symbol_rate:
        raise LinkError(
            f"A sample rate of {format_rate(sample_rate)} is too high for {signal}. "
            f"Use at most {format_rate(MAX_SAMPLES_PER_SYMBOL * symbol_rate)}."
        )
    return float(sample_rate / symbol_rate)


def _positive(rate: float, name: str) -> float:
    if not isinstance(rate, Real) or not 0 < float(rate) < math.inf:
        raise LinkError(f"The {name} rate must be a positive number of hertz, such as 25e6, not {rate!r}.")
    return float(rate)
