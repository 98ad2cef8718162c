"""Frequencies and times, as people type and read them."""

import math
import re

from sdr_link.support.errors import LinkError

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}  # nobody means millihertz
_TIME_PREFIXES = {"": 1.0, "m": 1e3, "u": 1e6, "µ": 1e6, "μ": 1e6, "n": 1e9}  # in a second; the micro sign, and mu
_NUMBER = r"(?P<number>[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)\s*"
_FREQUENCY = re.compile(_NUMBER + r"(?P<prefix>[kmg]?)(hz|sps|s/s|sym/s|baud)?", re.IGNORECASE)
_TIME = re.compile(_NUMBER + r"(?P<prefix>[muµμn]?)s?")


def parse_hz(text: str) -> float:
    """Read "25e6", "25M", "25 MHz" or "25 MS/s" as a finite number of hertz."""
    match = _FREQUENCY.fullmatch(text.strip().replace("_", "").replace("−", "-"))
    hertz = float(match["number"]) * _PREFIXES[match["prefix"].lower()] if match else math.nan
    if not math.isfinite(hertz):
        raise LinkError(f"{text[:40]!r} is not a frequency. Write it like 25e6, 25M or 30.72 MHz.")
    return hertz


def parse_seconds(text: str) -> float:
    """Read "150e-9", "150n" or "0.15 µs" as a finite number of seconds."""
    match = _TIME.fullmatch(text.strip().replace("_", "").replace("−", "-"))
    seconds = float(match["number"]) / _TIME_PREFIXES[match["prefix"]] if match else math.nan
    if not math.isfinite(seconds):
        raise LinkError(f"{text[:40]!r} is not a time. Write it like 150e-9, 150n or 0.15 us.")
    return seconds


def format_rate(per_second: float, unit: str = "S/s") -> str:
    """Write 25e6 as "25 MS/s"."""
    for prefix, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(per_second) >= size:
            return f"{per_second / size:.6g} {prefix}{unit}"
    return f"{per_second:.6g} {unit}"


def typed_rate(per_second: float) -> str:
    """Write 25e6 as a flag takes it: "25M"."""
    return format_rate(per_second, "").replace(" ", "")


def time_unit(seconds: float) -> tuple[str, float]:
    """The largest unit that `seconds` fills, and its length in seconds."""
    return next((unit for unit in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= unit[1]), ("ns", 1e-9))


def format_duration(seconds: float) -> str:
    """Write 8e-4 as "800 µs"."""
    unit, unit_s = time_unit(seconds or 1e-6)
    return f"{seconds / unit_s:.{4 if seconds < 1e4 else 9}g} {unit}"


def format_wait(seconds: float) -> str:
    """Write how long somebody must wait, roughly: "40 s", "12 min" or "3.5 h"."""
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
