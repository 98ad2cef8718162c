"""The flags that choose a radio and override its config."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdr_link.cli.options import (
    FormatName,
    ProfileName,
    SampleRate,
    hertz_option,
    integer_option,
    option,
)
from sdr_link.cli.recording_options import profile_for
from sdr_link.support.errors import LinkError

if TYPE_CHECKING:
    from sdr_link.modem.profile import Profile
    from sdr_link.radios import RadioConfig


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
    tx_gain_db: Annotated[str | None, option("--tx-gain", "DB", "Transmit gain.")] = None
    rx_gain_db: Annotated[str | None, option("--rx-gain", "DB", "Receive gain, or auto.")] = None
    tx_antenna: Annotated[str | None, option("--tx-antenna", "PORT", "A USRP's port, such as TX/RX.")] = None
    rx_antenna: Annotated[str | None, option("--rx-antenna", "PORT", "A USRP's port, such as RX2.")] = None
    buffer_samples: Annotated[int | None, integer_option("--buffer-samples", "Samples read at a time.")] = None
    format: FormatName = None

    def resolve(self, *, reads_capture: bool = False) -> tuple["RadioConfig", "Profile"]:
        """Return the config, with a sample rate, and the profile. A capture that is replayed may supply both."""
        from sdr_link.modem.profile import load_profile
        from sdr_link.radios import load_config
        from sdr_link.radios.config import ReplayConfig
        from sdr_link.radios.replay import open_capture

        flags = asdict(self) | {
            "radio": None,
            "profile_name": None,
            "settings": None,
            "realtime": self.realtime or None,
        }
        given = {key: value for key, value in flags.items() if value is not None}
        config = load_config(self.radio).changed(**dict(map(_key_and_value, self.settings or ())) | given)
        if reads_capture and isinstance(config, ReplayConfig):
            capture = open_capture(config)
            config = config.changed(sample_rate=capture.sample_rate)
            return config, profile_for(capture, self.profile_name)
        profile = load_profile("default" if self.profile_name is None else self.profile_name)
        return config.changed(sample_rate=config.sample_rate or profile.usual_sample_rate), profile


def _key_and_value(setting: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in setting.partition("="))
    if not (key and equals and value):
        raise LinkError(f"--set {setting!r} is not a key and a value. Write it like --set hold_s=1.")
    return key, value
