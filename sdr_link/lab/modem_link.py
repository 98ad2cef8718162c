"""The real modem as a thing to measure: its settings, and one random packet through `sdr_link.channel`."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from sdr_link.channel import Channel, Echo, GainTrace, Spur, StartupSwing
from sdr_link.channel.theory import error_rates
from sdr_link.dsp.constellations import NAMED
from sdr_link.lab.values import Count, Gain
from sdr_link.modem.profile import Profile, load_profile, profile_names
from sdr_link.modem.receiver import demodulate
from sdr_link.modem.transmitter import modulate
from sdr_link.support.settings import Hertz, PositiveHertz, Settings


class EchoSettings(Settings):
    delay_s: float = Field(ge=-0.01, le=0.01)
    gain: Gain


class SpurSettings(Settings):
    frequency_hz: Hertz
    level_dbc: float


class Faults(Settings):
    """The fields of `Channel`. Level, delay and phase are random for each packet unless they are set."""

    echoes: tuple[EchoSettings, ...] = ()
    trace: Literal["usrp-startup"] | tuple[tuple[float, float, float], ...] | None = None
    gain_db: float | None = None
    delay_samples: float | None = None
    tail_samples: Count = 300
    clock_ppm: float = 0
    cfo_hz: Hertz = 0
    phase_rad: float | None = None
    phase_noise_hz: Hertz = 0
    esn0_db: float | None = None
    iq_gain_db: float = 0
    iq_phase_deg: float = 0
    dc_dbc: float | None = None
    spurs: tuple[SpurSettings, ...] = ()
    clip_level: float | None = None
    adc_bits: int | None = None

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
        self.channel(np.random.default_rng(0))
        return self

    def channel(self, rng: np.random.Generator) -> Channel:
        faults: dict[str, Any] = {
            "gain_db": rng.uniform(-26, -6),
            "delay_samples": rng.uniform(200, 3000),
            "phase_rad": rng.uniform(0, 2 * math.pi),
            **{key: value for key, value in self if value is not None},
            "echoes": tuple(Echo(echo.delay_s, echo.gain) for echo in self.echoes),
            "spurs": tuple(Spur(spur.frequency_hz, spur.level_dbc) for spur in self.spurs),
        }
        if self.trace == "usrp-startup":
            faults["trace"] = StartupSwing()
        elif self.trace:
            time_s, real, imag = np.transpose(self.trace)
            faults["trace"] = GainTrace(time_s, real + 1j * imag)
        return Channel(**faults)


class ModemLink(Settings):
    profile: Profile = Field(default="default", validate_default=True)
    sample_rate: PositiveHertz | None = None
    payload_bytes: Count | None = Field(default=None, ge=1)
    channel: Faults = Faults()

    @field_validator("profile", mode="before")
    @classmethod
    def _load_profile(cls, given: Any, info: ValidationInfo) -> Any:
        is_file = isinstance(given, str) and given not in profile_names() and info.context
        return load_profile(info.context / given if is_file and info.context else given)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.profile.frame.kind == "foreign":
            raise ValueError("profile has a foreign frame, which carries no packets. Choose another.")
        if (self.payload_bytes or 0) > (most := self.profile.max_payload_bytes):
            raise ValueError(f"payload_bytes must be at most {most} in the {self.profile.name} profile.")
        if self.profile.frame.kind == "classic" and self.payload_bytes not in (None, most):
            raise ValueError(f"a classic frame carries exactly {most} bytes. Remove payload_bytes.")
        self.profile.samples_per_symbol(self.sample_rate or self.profile.usual_sample_rate)
        return self

    def measure(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Send a packet on the first channel. One that is missed reads as zeros, so that half its bits are wrong."""
        profile, rate = self.profile, self.sample_rate or self.profile.usual_sample_rate
        payload = rng.bytes(self.payload_bytes or profile.max_payload_bytes)
        burst = modulate(payload, profile, sample_rate=rate)
        received = self.channel.channel(rng).apply(burst, sample_rate=rate, symbol_rate=profile.symbol_rate, seed=rng)
        packets = demodulate(received, profile, sample_rate=rate, channel=1)
        best = max(packets, key=lambda packet: (packet.crc_ok is not False, packet.snr_db), default=None)
        heard = (best.payload if best else b"").ljust(len(payload), b"\0")[: len(payload)]
        wrong = np.unpackbits(np.frombuffer(heard, np.uint8) ^ np.frombuffer(payload, np.uint8))
        return {"ber": wrong, "per": np.array([best is None or best.crc_ok is False or wrong.any()])}

    def in_white_noise(self) -> dict[str, float]:
        """Return the bit error rate of the same constellation without the code, at the same Es/N0."""
        if self.channel.esn0_db is None:
            return {}
        points = self.profile.points if isinstance(self.profile.constellation, str) else NAMED["qpsk"]
        return {"ber": error_rates(points, self.channel.esn0_db).bit}
