"""The real modem as a thing to measure: its settings in a scenario, and the errors in one packet."""

import dataclasses
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, create_model, field_validator, model_validator

from sdr_link.channel import Channel, Echo, GainTrace, Spur, StartupSwing
from sdr_link.channel.neighbours import Neighbours
from sdr_link.channel.settings import Carriers, Hoppers, Room
from sdr_link.channel.theory import error_rates
from sdr_link.dsp.constellations import NAMED
from sdr_link.lab.trial import Trial, random_channel
from sdr_link.lab.values import Count, Frequency, Gain, Offset
from sdr_link.modem.profile import Profile, load_profile, profile_names
from sdr_link.support.settings import Hertz, Settings


class EchoSettings(Settings):
    delay_s: float = Field(ge=-0.01, le=0.01)
    gain: Gain


class SpurSettings(Settings):
    frequency_hz: Offset
    level_dbc: float = Field(ge=-300, le=100)


def _optional_key(field: dataclasses.Field) -> Any:
    kind: Any = Hertz if field.name.endswith("_hz") else Count if field.type is int else field.type
    return kind | None, None


_ChannelKeys = create_model(
    "ChannelKeys", __base__=Settings, **{field.name: _optional_key(field) for field in dataclasses.fields(Channel)}
)


class Faults(_ChannelKeys):  # type: ignore[misc, valid-type]
    """The fields of `Channel`, of which these are written differently in YAML."""

    echoes: tuple[EchoSettings, ...] = ()
    trace: Literal["usrp-startup"] | tuple[tuple[float, float, float], ...] | None = None
    spurs: tuple[SpurSettings, ...] = ()
    room_s: Room | None = None
    carriers: Carriers = ()
    hoppers: Hoppers = ()

    @field_validator("trace", mode="before")
    @classmethod
    def _read_trace(cls, given: Any, info: ValidationInfo) -> Any:
        """Hold the rows rather than the file's name, which a worker may not see and whose contents may change."""
        if given in (None, "usrp-startup"):
            return given
        trace = GainTrace.from_csv(info.context / str(given) if info.context else str(given))
        return np.c_[trace.time_s, trace.gain.real, trace.gain.imag].tolist()

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        self.draw(np.random.default_rng(0))
        return self

    def draw(self, rng: np.random.Generator) -> Channel:
        faults: dict[str, Any] = {
            **{key: value for key, value in self if value is not None},
            "echoes": tuple(Echo(echo.delay_s, echo.gain) for echo in self.echoes),
            "spurs": tuple(Spur(spur.frequency_hz, spur.level_dbc) for spur in self.spurs),
            "carriers": tuple(carrier.build() for carrier in self.carriers),
            "hoppers": tuple(hopper.build() for hopper in self.hoppers),
        }
        if self.trace == "usrp-startup":
            faults["trace"] = StartupSwing()
        elif self.trace:
            time_s, real, imag = np.transpose(self.trace)
            faults["trace"] = GainTrace(time_s, real + 1j * imag)
        return random_channel(rng, **faults)


class ModemLink(Settings):
    profile: Profile = Field(default="default", validate_default=True)
    mode: str | None = None
    sample_rate: Frequency | None = None
    payload_bytes: Count | None = Field(default=None, ge=1)
    channel: Faults = Faults()

    @field_validator("profile", mode="before")
    @classmethod
    def _load_profile(cls, given: Any, info: ValidationInfo) -> Any:
        is_file = isinstance(given, str) and given not in profile_names()
        return load_profile(info.context / given if is_file and info.context else given)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.profile.frame.kind == "foreign":
            raise ValueError("profile has a foreign frame, which carries no packets. Choose another.")
        if (self.payload_bytes or 0) > (most := self._sender.max_payload_bytes):
            raise ValueError(f"payload_bytes must be at most {most} in the {self.profile.name} profile.")
        if self.profile.frame.kind == "classic" and self.payload_bytes not in (None, most):
            raise ValueError(f"a classic frame carries exactly {most} bytes. Remove payload_bytes.")
        sample_rate = self.sample_rate or self.profile.usual_sample_rate
        self.profile.samples_per_symbol(sample_rate)
        rng = np.random.default_rng(0)
        channel = self.channel.draw(rng)
        # A neighbour that does not fit this rate is refused now, before any work starts.
        Neighbours(channel.carriers, channel.hoppers, sample_rate=sample_rate, burst_power=1, rng=rng)
        return self

    @property
    def _sender(self) -> Profile:
        return self.profile.in_mode(self.mode)

    def measure(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Send a packet on the first channel. One that is missed reads as zeros, so that half its bits are wrong."""
        payload = rng.bytes(self.payload_bytes or self._sender.max_payload_bytes)
        trial = Trial.send(payload, self._sender, self.channel.draw(rng), rng, sample_rate=self.sample_rate)
        best = max(trial.packets(), key=lambda packet: (packet.crc_ok is not False, packet.snr_db), default=None)
        heard = (best.payload if best else b"").ljust(len(payload), b"\0")[: len(payload)]
        wrong = np.unpackbits(np.frombuffer(heard, np.uint8) ^ np.frombuffer(payload, np.uint8))
        return {"ber": wrong, "per": np.array([best is None or best.crc_ok is False or wrong.any()])}

    def in_white_noise(self) -> dict[str, float]:
        """Return the bit error rate of the same constellation without the code, at the same Es/N0."""
        if self.channel.esn0_db is None:
            return {}
        points = self._sender.points if isinstance(self.profile.constellation, str) else NAMED["qpsk"]
        return {"ber": error_rates(points, self.channel.esn0_db).bit}
