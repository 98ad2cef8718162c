"""The settings of a textbook chain, in the order in which a signal meets them. docs/lab.md lists the keys."""

import math
import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sdr_link.dsp.constellations import bits_per_symbol, pam, psk, qam
from sdr_link.dsp.equalisers import Criterion
from sdr_link.dsp.loops import Detector
from sdr_link.lab.values import AnyCase, Count, Decibels, Gain
from sdr_link.modem.rates import occupied_hz
from sdr_link.support.settings import Hertz, PositiveHertz, Settings

MAX_BLOCK_SAMPLES, MAX_USERS = 20_000_000, 64

# Ways to say one thing, of which a chain takes one.
RATES, NOISE_LEVELS = ("symbol_rate", "bit_rate"), ("esn0_db", "ebn0_db", "noise_variance")

_MODULATIONS = (
    {"bpsk": psk(2), "qpsk": qam(4)}
    | {f"{order}pam": pam(order) for order in (2, 4, 8, 16)}
    | {f"{order}psk": psk(order) for order in (2, 4, 8, 16, 32)}
    | {f"{order}qam": qam(order) for order in (4, 16, 64, 256)}
)

Order = Annotated[int, Field(ge=1, le=20)]
Resolution = Annotated[int, Field(ge=2, le=24)]


class Source(Settings):
    bits: Count = Field(default=24_000, ge=16)  # in a block
    integer_bits: Annotated[int, Field(ge=1, le=12)] | None = None
    start_bits: str = ""
    start_symbols: Count = Field(default=0, ge=0)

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
    frequency_hz: PositiveHertz | None = None


class Converters(Settings):
    samples_per_symbol: Count = Field(default=80, ge=2)
    order: Order = 4
    dac_cutoff_hz: PositiveHertz
    adc_cutoff_hz: PositiveHertz
    dac_bits: Resolution | None = None
    adc_bits: Resolution | None = None


class Carrier(Settings):
    frequency_hz: Annotated[Hertz, Field(ge=0)]
    users: int = Field(default=1, ge=1, le=MAX_USERS)
    spacing_hz: PositiveHertz | None = None


class Path(Settings):
    delay_s: float
    gain: Gain


class Band(Settings):
    width_hz: PositiveHertz
    taps: Count = Field(default=1001, ge=3, le=100_001)


class NoiseFilter(Settings):
    order: Order = 1
    cutoff_of_nyquist: float = Field(ge=0.001, lt=1)


class Channel(Settings):
    taps: tuple[Gain, ...] = Field(default=(), max_length=256)
    paths: tuple[Path, ...] = Field(default=(), max_length=256)
    band: Band | None = None
    gain_range: tuple[Annotated[float, Field(ge=1e-6, le=1e6)], Annotated[float, Field(ge=1e-6, le=1e6)]] = (1, 1)
    delay_samples: Count = Field(default=0, ge=0)
    phase_deg: float = Field(default=0, ge=-360, le=360)
    cfo_hz: Hertz = 0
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
    half_width_hz: PositiveHertz
    zero_phase: bool = False


class Loop(Settings):
    detector: Annotated[Detector, AnyCase]
    bandwidth: float = Field(default=0.002, ge=0, le=0.25)
    damping: float = Field(default=0.707, ge=0.1, le=10)


class Receiver(Settings):
    user: int = Field(default=1, ge=1)
    separation: Separation | None = None
    sampling_delay_symbols: Annotated[float, Field(ge=-100, le=100)] | None = None
    acquire: Annotated[Literal["none", "phase", "frequency"], AnyCase] = "none"
    equaliser: Annotated[Criterion, AnyCase] = "none"
    equaliser_taps: int = Field(default=31, ge=1, le=255)
    loop: Loop | None = None
    settling_symbols: Count = Field(default=0, ge=0)


class Chain(Settings):
    source: Source = Source()
    modulation: str = "qpsk"
    symbol_rate: Annotated[Hertz, Field(ge=1e-3, le=1e12)] | None = None
    bit_rate: Annotated[Hertz, Field(ge=1e-3, le=1e12)] | None = None
    samples_per_symbol: Annotated[Count, Field(ge=2)] | None = None
    pulse: Pulse = Pulse()
    power_w: float = Field(default=1, ge=1e-12, le=1e6)
    converters: Converters | None = None
    carrier: Carrier | None = None
    channel: Channel = Channel()
    receiver: Receiver = Receiver()

    @field_validator("modulation", mode="before")
    @classmethod
    def _check_modulation(cls, given: Any) -> str:
        if (name := str(given).lower().replace("-", "")) not in _MODULATIONS:
            raise ValueError(f"give one of {', '.join(_MODULATIONS)}.")
        return name

    @property
    def points(self) -> np.ndarray:
        return _MODULATIONS[self.modulation]

    @property
    def is_one_rail(self) -> bool:
        return not self.points.imag.any()

    @property
    def symbol_bits(self) -> int:
        return bits_per_symbol(self.points)

    @property
    def baud(self) -> float:
        """Symbols a second, whichever rate was given."""
        return self.symbol_rate or (self.bit_rate or 0) / self.symbol_bits

    @property
    def users(self) -> int:
        return self.carrier.users if self.carrier else 1

    @property
    def digital_sps(self) -> int:
        """Samples a symbol in the transmitter and the receiver."""
        return self.samples_per_symbol or 4 * self.users

    @property
    def channel_sps(self) -> int:
        """Samples a symbol between the converters."""
        return self.converters.samples_per_symbol if self.converters else self.digital_sps

    @property
    def channel_rate(self) -> float:
        return self.channel_sps * self.baud

    @property
    def width_hz(self) -> float:
        """Of one user's signal, or of its main lobes."""
        tone_hz = self.pulse.frequency_hz or 0 if self.pulse.shape == "sine" else 0
        return occupied_hz(self.baud, self.pulse.rolloff if self.pulse.shape == "srrc" else None) + 2 * tone_hz

    @property
    def carriers_hz(self) -> list[float]:
        """Each user's, or none at complex baseband."""
        carrier = self.carrier
        return [carrier.frequency_hz + n * (carrier.spacing_hz or 0) for n in range(self.users)] if carrier else []

    @property
    def paths(self) -> list[tuple[float, complex]]:
        """Each one's delay in the channel's samples, and its gain. Of taps, the largest has no delay."""
        taps = self.channel.taps
        main = max(range(len(taps)), key=lambda n: abs(taps[n]), default=0)
        spaced = [(float((n - main) * self.channel_sps), gain) for n, gain in enumerate(taps)]
        return spaced or [(path.delay_s * self.channel_rate, path.gain) for path in self.channel.paths]

    @property
    def known_symbols(self) -> int:
        return len(self.source.start_bits) // self.symbol_bits + self.source.start_symbols

    @property
    def counted(self) -> slice:
        """The symbols whose errors count. They end the block."""
        first = self.known_symbols + self.receiver.settling_symbols
        return slice(first, first + -(-self.source.bits // self.symbol_bits))

    @property
    def guard_symbols(self) -> int:
        """Silence on each side of a block, long enough to hold every delay and for every filter to ring down."""
        channel, separation, converters = self.channel, self.receiver.separation, self.converters
        samples: float = channel.delay_samples + (channel.band.taps if channel.band else 0)
        samples += max((abs(delay) + 40 for delay, _ in self.paths), default=0)
        if channel.noise_filter:
            samples += 4 * channel.noise_filter.order / channel.noise_filter.cutoff_of_nyquist
        ringing_s = 2 * separation.order / separation.half_width_hz if separation else 0
        if converters:
            ringing_s += 2 * converters.order * (1 / converters.dac_cutoff_hz + 1 / converters.adc_cutoff_hz)
        symbols = samples / self.channel_sps + ringing_s * self.baud + abs(self.receiver.sampling_delay_symbols or 0)
        return math.ceil(min(max(symbols, 1), MAX_BLOCK_SAMPLES))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.symbol_rate is None) == (self.bit_rate is None):
            raise ValueError("give either symbol_rate or bit_rate.")
        self._check_frequencies()
        self._check_carrier()
        self._check_block()
        return self

    def _check_frequencies(self) -> None:
        if self.pulse.shape == "sine" and self.pulse.frequency_hz is None:
            raise ValueError("pulse.frequency_hz is missing. A sine pulse needs it.")
        if self.width_hz > self.digital_sps * self.baud:
            raise ValueError("pulse.frequency_hz is too high for the sample rate. Raise samples_per_symbol.")
        if self.channel_sps % self.digital_sps:
            raise ValueError(f"converters.samples_per_symbol must be a multiple of the chain's {self.digital_sps}.")
        top_hz, band, separation = max(self.carriers_hz, default=0), self.channel.band, self.receiver.separation
        reaches_hz = {
            "carrier.frequency_hz": self.carrier and top_hz + self.width_hz / 2,
            "converters.dac_cutoff_hz": self.converters and self.converters.dac_cutoff_hz,
            "converters.adc_cutoff_hz": self.converters and self.converters.adc_cutoff_hz,
            "channel.band.width_hz": band and top_hz + band.width_hz / 2,
            "channel.cfo_hz": abs(self.channel.cfo_hz),
            "receiver.separation.half_width_hz": separation and top_hz + separation.half_width_hz,
        }
        for key, reach_hz in reaches_hz.items():
            if isinstance(reach_hz, float) and reach_hz >= self.channel_rate / 2:
                raise ValueError(
                    f"{key} reaches {reach_hz:g} Hz, and half the sample rate is {self.channel_rate / 2:g} Hz. "
                    "Lower it, or raise samples_per_symbol."
                )
        if band and band.taps % 2 == 0:
            raise ValueError("channel.band.taps must be odd, so that its delay is a whole number of samples.")

    def _check_carrier(self) -> None:
        if self.receiver.user > self.users:
            raise ValueError(f"receiver.user must be at most carrier.users, which is {self.users}.")
        if self.carrier is None:
            return
        if self.users > 1 and self.carrier.spacing_hz is None:
            raise ValueError("carrier.spacing_hz is missing. Several users need it.")
        if any(0 < carrier_hz < self.width_hz / 2 for carrier_hz in self.carriers_hz):
            raise ValueError(
                f"a carrier under {self.width_hz / 2:g} Hz overlaps its own image. "
                "Raise carrier.frequency_hz or carrier.spacing_hz."
            )
        if self.carrier.frequency_hz == 0 and (not self.is_one_rail or self.channel.phase_deg or self.channel.cfo_hz):
            raise ValueError(
                "a carrier of 0 Hz has no Q and no phase. Raise carrier.frequency_hz, "
                "or use a PAM modulation without channel.phase_deg and channel.cfo_hz."
            )
        if any(gain.imag for _, gain in self.paths):
            raise ValueError("a signal on a carrier is real. Give channel.taps and channel.paths real gains.")

    def _check_block(self) -> None:
        if len(self.source.start_bits) % self.symbol_bits:
            raise ValueError(f"source.start_bits must be whole symbols, of {self.symbol_bits} bits each.")
        if self.receiver.acquire != "none" and self.known_symbols < 4:
            raise ValueError("receiver.acquire needs 4 known symbols. Set source.start_bits or source.start_symbols.")
        if self.receiver.acquire != "none" and self.receiver.sampling_delay_symbols is not None:
            raise ValueError("receiver.acquire finds the delay itself. Remove receiver.sampling_delay_symbols.")
        margin = 2 * self.guard_symbols + (self.pulse.span_symbols if self.pulse.shape == "srrc" else 1)
        if (samples := (self.counted.stop + margin) * self.channel_sps) > MAX_BLOCK_SAMPLES:
            remedy = (
                "Lower source.bits or samples_per_symbol, and run more blocks."
                if self.counted.stop > margin
                else "Check samples_per_symbol, each delay_s (in seconds) and each cutoff_hz or half_width_hz."
            )
            raise ValueError(f"a block takes {samples:,} samples, and the limit is {MAX_BLOCK_SAMPLES:,}. {remedy}")
