"""A verdict: what went wrong and what to try, in plain words and round numbers."""

from dataclasses import dataclass
from typing import Literal

from sdr_link.support.units import format_rate, typed_rate

Kind = Literal[
    "no signal",
    "clipping",
    "too weak",
    "off frequency",
    "different symbol rate",
    "different profile",
    "burst cut short",
    "strong echo",
    "interferer",
    "distorted",
    "compression",
    "phase noise",
    "narrow filter",
    "level too low",
    "other traffic",
    "corrupt samples",
]


@dataclass(frozen=True)
class Verdict:
    """One fault that was found. As a string, it is the line that the commands print."""

    kind: Kind
    """Its name, such as "too weak" or "clipping"."""
    finding: str
    """What was measured."""
    advice: str
    """What to try."""

    def __str__(self) -> str:
        return f"{self.kind.capitalize()}: {self.finding} {self.advice}"


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def spoken_hz(hertz: float, digits: int = 3) -> str:
    return format_rate(rounded(hertz, digits), "Hz")


def spoken_symbol_rate(per_second: float) -> str:
    return format_rate(rounded(per_second, 4), "sym/s")


def typed_hz(hertz: float, digits: int) -> str:
    """As a flag takes it: 30.72M."""
    return typed_rate(rounded(hertz, digits))
