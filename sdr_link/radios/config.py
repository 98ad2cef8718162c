"""Radio configs: how one radio is set up, as validated YAML. docs/radios.md lists the keys."""

import os
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from sdr_link.channel.settings import Carriers, Hoppers, Room
from sdr_link.support.errors import LinkError
from sdr_link.support.settings import Catalogue, Document, Hertz, PositiveHertz

_IN_WHEEL = Path(__file__).with_name("firmware_configs")
FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "firmware_configs"

MAX_GAIN_DB = 200
MAX_HOLD_S = 5

_BUILT_IN = Catalogue("radio", FOLDER)


def config_names() -> list[str]:
    """The names of the built-in configs."""
    return _BUILT_IN.names()


def _without_unit(value: Any) -> Any:
    return value.lower().replace("−", "-").removesuffix("db").strip() if isinstance(value, str) else value


Decibels = Annotated[float, Field(ge=-MAX_GAIN_DB, le=MAX_GAIN_DB), BeforeValidator(_without_unit)]
Gain = Annotated[Decibels | Literal["auto"], BeforeValidator(_without_unit)]
Frequency = Annotated[PositiveHertz, Field(le=1e12)]


class RadioConfig(Document):
    """The keys that every driver has. Get one from `load_config`."""

    address_is_path: ClassVar[bool] = False

    driver: str
    description: str | None = None
    address: str | None = Field(default=None, pattern=r"^[^\x00]*$", coerce_numbers_to_str=True)
    frequency_hz: Frequency = 2.45e9
    rx_frequency_hz: Frequency | None = None
    sample_rate: Frequency | None = None
    bandwidth_hz: Frequency | None = None
    tx_gain_db: Decibels = 0
    rx_gain_db: Gain = 0.0
    buffer_samples: int = Field(default=1 << 18, ge=1024, le=1 << 23)

    @classmethod
    def checked(cls, given: Any, source: str, folder: Path | None = None) -> Self:
        """Validate `given` as the config of the driver that it names."""
        if cls is not RadioConfig:
            return super().checked(given, source, folder)
        if (driver := str(given.get("driver")).lower()) not in _BY_DRIVER:
            raise LinkError(f"{source}: driver must be one of {', '.join(_BY_DRIVER)}. For a USRP it is soapy.")
        return _BY_DRIVER[driver].checked({**given, "driver": driver}, source, folder)

    @field_validator("rx_gain_db", mode="wrap")
    @classmethod
    def _explain_gain(cls, given: Any, validate: Any) -> Any:
        try:
            return validate(given)
        except ValueError:
            raise ValueError("give a number of dB, or auto.") from None

    @field_validator("address")
    @classmethod
    def _resolve_path(cls, address: str | None, info: ValidationInfo) -> str | None:
        if not address or not cls.address_is_path:
            return address or None
        return str(Path(info.context or "", os.path.expanduser(address)))  # noqa: PTH111 (never raises)

    def changed(self, /, **changes: Any) -> Self:
        """Return a validated copy. A change to None is no change."""
        given = {key: value for key, value in changes.items() if value is not None}
        return self.checked(dict(self) | given, f"A setting for the {self.driver} driver")


class PlutoConfig(RadioConfig):
    tx_gain_db: Decibels = -30
    rx_gain_db: Gain = 30.0
    max_streaming_rate: Frequency = 4e6
    hold_s: Annotated[float, Field(gt=0, le=MAX_HOLD_S)] | None = None
    xo_correction_hz: Frequency | None = None


class SoapyConfig(RadioConfig):
    tx_antenna: str | None = None
    rx_antenna: str | None = None
    lo_offset_hz: Annotated[Hertz, Field(ge=-1e9, le=1e9)] = 0
    master_clock_hz: Frequency | None = None
    stream_arguments: str = ""


class ReplayConfig(RadioConfig):
    address_is_path = True

    format: str | None = None
    realtime: bool = False


class SimulatedConfig(RadioConfig):
    address_is_path = True

    snr_db: Decibels = 30
    loss: float = Field(default=0, ge=0, le=1)
    cfo_hz: Annotated[Hertz, Field(ge=-1e9, le=1e9)] = 0
    clock_ppm: float = Field(default=0, ge=-1000, le=1000)
    room_s: Room = 0
    carriers: Carriers = ()
    hoppers: Hoppers = ()
    seed: int | None = Field(default=None, ge=0)


_BY_DRIVER: dict[str, Any] = {
    "pluto": PlutoConfig,
    "soapy": SoapyConfig,
    "replay": ReplayConfig,
    "simulated": SimulatedConfig,
}


def load_config(radio: str | os.PathLike[str] | RadioConfig) -> RadioConfig:
    """Return a built-in config by its name, or the one in a YAML file."""
    return radio if isinstance(radio, RadioConfig) else RadioConfig.from_yaml(_BUILT_IN.path(radio))
