"""Which sample rates can hold a signal."""

import math
from numbers import Real

from sdr_link.support.errors import LinkError
from sdr_link.support.units import format_rate

MAX_SAMPLES_PER_SYMBOL = 2000
MAX_BURST_SAMPLES = 40_000_000  # on all channels together; it admits each built-in profile at the rate above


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


def check_burst_samples(symbol_count: int, samples_per_symbol: float, channel_count: int, signal: str) -> None:
    """Raise a `LinkError` about `signal` if its longest burst is more than a receiver will hold."""
    sample_count = round(symbol_count * samples_per_symbol * channel_count)
    if sample_count > MAX_BURST_SAMPLES:
        channels = f" on each of {channel_count} channels" if channel_count > 1 else ""
        raise LinkError(
            f"A burst of {signal} may take {sample_count:,} samples ({symbol_count:,} symbols at "
            f"{samples_per_symbol:,.4g} samples each{channels}), and the limit is {MAX_BURST_SAMPLES:,}. "
            "Use a lower sample rate or a shorter burst."
        )


def _positive(rate: float, name: str) -> float:
    if not isinstance(rate, Real) or not 0 < float(rate) < math.inf:
        raise LinkError(f"The {name} rate must be a positive number of hertz, such as 25e6, not {rate!r}.")
    return float(rate)
