"""Kinds of value that the lab's settings share."""

import cmath
from contextlib import suppress
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from sdr_link.support.settings import Hertz


def _number(given: Any) -> Any:
    """YAML reads 1e5 as text."""
    with suppress(ValueError):
        return float(given) if isinstance(given, str) else given
    return given


def _gain(given: Any) -> complex:
    with suppress(ValueError):
        if cmath.isfinite(gain := complex(str(given).replace(" ", ""))) and abs(gain) <= 1000:
            return gain
    raise ValueError("give a gain of at most 1000, such as 0.5, 0.25j or 0.5-0.1j.")


AnyCase = BeforeValidator(lambda given: given.lower() if isinstance(given, str) else given)
Count = Annotated[int, BeforeValidator(_number)]
Gain = Annotated[complex, PlainValidator(_gain), PlainSerializer(str)]
Frequency = Annotated[Hertz, Field(ge=1e-6, le=1e12)]
Offset = Annotated[Hertz, Field(ge=-1e12, le=1e12)]  # a frequency of either sign
Decibels = Annotated[float, Field(ge=-100, le=100)]
