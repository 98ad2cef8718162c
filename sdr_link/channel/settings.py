"""Rooms and neighbours as users write them: in a flag, a radio config or a scenario."""

import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from sdr_link.channel.neighbours import MAX_NEIGHBOURS, Carrier, Hopper
from sdr_link.channel.rooms import MAX_ROOM_S
from sdr_link.support.settings import Hertz, Seconds, Settings

_SHORT_FORM = re.compile(r"(?:(?P<frequency_hz>[^:@]+):)?(?P<level_dbc>[-+]?[\d.]+(?:e[-+]?\d+)?)(?:@(?P<start_s>.+))?")


class CarrierSettings(Settings):
    """A mapping, or the short form [HZ:]DBC."""

    level_dbc: float
    frequency_hz: Hertz | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        if isinstance(given, dict | cls):
            return given
        match = _SHORT_FORM.fullmatch(str(given).strip().replace("−", "-"))
        keys = {key: text for key, text in match.groupdict().items() if text} if match else {}
        if not keys or keys.keys() - cls.model_fields.keys():
            raise ValueError(f"{given!r:.40} is not a level in dBc. Write it like 10, or with a frequency, 2M:10.")
        return keys

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        self.build()
        return self

    def build(self) -> Any:
        return Carrier(**dict(self))


class HopperSettings(CarrierSettings):
    """A mapping, or the short form [HZ:]DBC[@S]."""

    start_s: Seconds | None = None

    def build(self) -> Any:
        return Hopper(**dict(self))


def _as_list(given: Any) -> Any:
    """One neighbour needs no brackets, and `--set` gives several with commas between."""
    if isinstance(given, str):
        return given.split(",") if given else []
    if isinstance(given, list | tuple):
        return given
    return [] if given is None else [given]


Room = Annotated[Seconds, Field(ge=0, le=MAX_ROOM_S)]
Carriers = Annotated[tuple[CarrierSettings, ...], Field(max_length=MAX_NEIGHBOURS), BeforeValidator(_as_list)]
Hoppers = Annotated[tuple[HopperSettings, ...], Field(max_length=MAX_NEIGHBOURS), BeforeValidator(_as_list)]
