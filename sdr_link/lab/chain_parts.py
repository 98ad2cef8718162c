"""The settings of each part of a textbook chain, in the order in which a signal meets them."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sdr_link.dsp.equalise.equalisers import Criterion
from sdr_link.dsp.sync.loops import Detector
from sdr_link.lab.values import AnyCase, Count, Decibels, Frequency, Gain, Offset
from sdr_link.support.settings import Hertz, Settings

MAX_BLOCK_SAMPLES = 20_000_000  # also bounds each count that goes into a block
MAX_USERS = 64
NOISE_LEVELS = ("esn0_db", "ebn0_db", "noise_variance")  # ways to say one thing, of which a channel takes one

Order = Annotated[int, Field(ge=1, le=20)]
Resolution = Annotated[int, Field(ge=2, le=24)]


class Source(Settings):
    bits: Count = Field(default=24_000, ge=16, le=4 * MAX_BLOCK_SAMPLES)  # in a block
    integer_bits: Annotated[int, Field(ge=1, le=12)] | None = None
    start_bits: str = ""
    start_symbols: Count = Field(default=0, ge=0, le=MAX_BLOCK_SAMPLES)

    @field_validator("start_bits", mode="before")
    @classmethod
    def _check_bits(cls, given: Any) -> Any:
        if not isinstance(given, str) or not re.fullmatch("[01]*", given):
            raise ValueError('give zeros and ones in quotes, such as "10101111".')
        return given


class Pulse(Settings):
    shape: Annotated[Literal["srrc", "rect", "sine"], AnyCase] = "srrc"
    rolloff: float = Field(default=0.25, ge=0, le=1)
    span_symbols: int = Field(default=24, ge=2, le=512)
    frequency_hz: Frequency | None = None


class Converters(Settings):
    samples_per_symbol: Count = Field(default=80, ge=2, le=MAX_BLOCK_SAMPLES)
    order: Order = 4
    dac_cutoff_hz: Frequency
    adc_cutoff_hz: Frequency
    dac_bits: Resolution | None = None
    adc_bits: Resolution | None = None


class Carrier(Settings):
    frequency_hz: Annotated[Hertz, Field(ge=0, le=1e12)]
    users: int = Field(default=1, ge=1, le=MAX_USERS)
    spacing_hz: Frequency | None = None


class Path(Settings):
    delay_s: float = Field(ge=-1e6, le=1e6)
    gain: Gain


class Band(Settings):
    width_hz: Frequency
    taps: Count = Field(default=1001, ge=3, le=100_001)


class NoiseFilter(Settings):
    order: Order = 1
    cutoff_of_nyquist: float = Field(ge=0.001, lt=1)


class Channel(Settings):
    taps: tuple[Gain, ...] = Field(default=(), max_length=256)
    paths: tuple[Path, ...] = Field(default=(), max_length=256)
    band: Band | None = None
    gain_range: tuple[Annotated[float, Field(ge=1e-6, le=1e6)], Annotated[float, Field(ge=1e-6, le=1e6)]] = (1, 1)
    delay_samples: Count = Field(default=0, ge=0, le=MAX_BLOCK_SAMPLES)
    phase_deg: float = Field(default=0, ge=-360, le=360)
    cfo_hz: Offset = 0
    esn0_db: Decibels | None = None
    ebn0_db: Decibels | None = None
    noise_variance: Annotated[float, Field(ge=0, le=1e15)] | None = None
    noise_filter: NoiseFilter | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, key) is not None for key in NOISE_LEVELS) > 1:
            raise ValueError(f"give only one of {', '.join(NOISE_LEVELS)}.")
        if self.taps and self.paths:
            raise ValueError("give taps or paths, not both.")
        net: dict[float, complex] = dict(enumerate(self.taps))
        for path in self.paths:
            net[path.delay_s] = net.get(path.delay_s, 0) + path.gain
        if net and max(map(abs, net.values())) < 1e-6:
            raise ValueError("these taps or paths pass nothing. Give one a gain such as 1.")
        return self


class Separation(Settings):
    order: Order = 10
    half_width_hz: Frequency
    zero_phase: bool = False


class Loop(Settings):
    detector: Annotated[Detector, AnyCase]
    bandwidth: float = Field(default=0.002, ge=0, le=0.25)
    damping: float = Field(default=0.707, ge=0.1, le=10)


class Receiver(Settings):
    user: int = Field(default=1, ge=1, le=MAX_USERS)
    separation: Separation | None = None
    sampling_delay_symbols: Annotated[float, Field(ge=-100, le=100)] | None = None
    acquire: Annotated[Literal["none", "phase", "frequency"], AnyCase] = "none"
    equaliser: Annotated[Criterion, AnyCase] = "none"
    equaliser_taps: int = Field(default=31, ge=1, le=255)
    loop: Loop | None = None
    settling_symbols: Count = Field(default=0, ge=0, le=MAX_BLOCK_SAMPLES)
