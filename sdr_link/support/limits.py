"""Checks on the numbers that users give. Each has a stated range, and is named by its flag."""

from numbers import Integral, Real
from typing import Any

from sdr_link.support.errors import LinkError
from sdr_link.support.units import parse_hz

MAX_COUNT = 10**9
MAX_SECONDS = 1e9
MAX_HZ = 1e12


def check_count(flag: str, value: Any, least: int = 1, most: int = MAX_COUNT) -> None:
    """None passes, here and below: it stands for an option that was left out."""
    if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
        raise LinkError(f"{flag} must be a whole number from {least:,} to {most:,}, not {value!r:.40}.")


def check_seconds(flag: str, value: Any, *, may_be_zero: bool = False) -> None:
    is_valid = isinstance(value, Real) and 0 <= float(value) < MAX_SECONDS and (may_be_zero or value != 0)
    if value is not None and not is_valid:
        raise LinkError(f"{flag} must be a positive number of seconds under 10⁹, such as 2.5, not {value!r:.40}.")


def as_hertz(flag: str, value: Any, *, is_signed: bool = False) -> float | None:
    """Take a number, or text such as "25M"."""
    hertz = parse_hz(value) if isinstance(value, str) else value
    if hertz is not None and not (
        isinstance(hertz, Real) and abs(float(hertz)) <= MAX_HZ and (is_signed or float(hertz) > 0)
    ):
        kind = "a number of hertz within ±10¹²" if is_signed else "a positive number of hertz up to 10¹²"
        raise LinkError(f"{flag} must be {kind}, such as 25e6, not {value!r:.40}.")
    return None if hertz is None else float(hertz)
