"""The flags that choose a radio and override its config."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdr_link.cli.options import (
    FormatName,
    ProfileName,
    SampleRate,
    hertz_option,
    integer_option,
    number_option,
    option,
)
from sdr_link.support.errors import LinkError

if TYPE_CHECKING:
    from sdr_link.radios import RadioConfig

Threads = Annotated[int | None, integer_option("--jobs", "Share a backlog of samples among this many threads.")]
Timeout = Annotated[float | None, number_option("--timeout", "S", "Stop after this long, not at Ctrl-C.")]
KeyFile = Annotated[Path | None, option("--key", "FILE", "A key from 'sdr-link keygen', the same at both ends.")]
RxFrequency = Annotated[
    float | None, hertz_option("--rx-frequency", "Listen here, and not on --frequency. The far end swaps the two.")
]


@dataclass(frozen=True)
class RadioFlags:
    """After the first four, a field is named as the config's key that it overrides."""

    radio: Annotated[str, option("--radio", "R", "A config's name or YAML file. 'sdr-link radios' lists the names.")]
    profile_name: ProfileName = None
    settings: Annotated[list[str] | None, option("--set", "KEY=VALUE", "Any key of the config. Repeatable.")] = None
    realtime: Annotated[bool, typer.Option("--realtime", help="Pace a replay as a radio would.")] = False
    address: Annotated[str | None, option("--address", "A", "Where the radio is; for replay, a capture.")] = None
    frequency_hz: Annotated[float | None, hertz_option("--frequency", "The carrier, such as 2.45G.")] = None
    sample_rate: SampleRate = None
    bandwidth_hz: Annotated[float | None, hertz_option("--bandwidth", "The analog filter's width.")] = None
    lo_offset_hz: Annotated[float | None, hertz_option("--lo-offset", "Move a USRP's LO off the carrier.")] = None
    xo_correction_hz: Annotated[
        float | None, hertz_option("--xo-correction", "The true frequency of a Pluto's crystal.")
    ] = None
    tx_gain_db: Annotated[str | None, option("--tx-gain", "DB", "Transmit gain.")] = None
    rx_gain_db: Annotated[str | None, option("--rx-gain", "DB", "Receive gain, or auto.")] = None
    tx_antenna: Annotated[str | None, option("--tx-antenna", "PORT", "A USRP's port, such as TX/RX.")] = None
    rx_antenna: Annotated[str | None, option("--rx-antenna", "PORT", "A USRP's port, such as RX2.")] = None
    buffer_samples: Annotated[int | None, integer_option("--buffer-samples", "Samples read at a time.")] = None
    format: FormatName = None

    def keywords(self) -> dict[str, Any]:
        """For a job. A flag wins over --set."""
        flags = asdict(self) | {"settings": None, "realtime": self.realtime or None}
        flags["profile"] = flags.pop("profile_name")
        given = {key: value for key, value in flags.items() if value is not None}
        settings = dict(map(_key_and_value, self.settings or ()))
        return given | {"radio": _with_settings(self.radio, settings, overridden=given)} if settings else given


def _with_settings(radio: str, settings: dict[str, str], overridden: dict[str, Any]) -> "RadioConfig":
    from sdr_link.radios import load_config

    return load_config(radio).changed(**{key: value for key, value in settings.items() if key not in overridden})


def _key_and_value(setting: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in setting.partition("="))
    if not (key and equals and value):
        raise LinkError(f"--set {setting!r} is not a key and a value. Write it like --set hold_s=1.")
    return key, value
