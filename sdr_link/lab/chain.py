"""A textbook chain: its parts, what follows from them, and whether they fit together. docs/lab.md lists the keys."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sdr_link.dsp.constellations import bits_per_symbol, pam, psk, qam
from sdr_link.lab.chain_parts import MAX_BLOCK_SAMPLES, Carrier, Channel, Converters, Pulse, Receiver, Source
from sdr_link.lab.values import Count
from sdr_link.modem.rates import occupied_hz
from sdr_link.support.settings import Hertz, Settings

INTERPOLATOR_REACH_SAMPLES = 40  # room on each side of a fractional delay for its tails
RATES = ("symbol_rate", "bit_rate")  # ways to say one thing, of which a chain takes one

_MODULATIONS = (
    {"bpsk": psk(2), "qpsk": qam(4)}
    | {f"{order}pam": pam(order) for order in (2, 4, 8, 16)}
    | {f"{order}psk": psk(order) for order in (2, 4, 8, 16, 32)}
    | {f"{order}qam": qam(order) for order in (4, 16, 64, 256)}
)


class Chain(Settings):
    source: Source = Source()
    modulation: str = "qpsk"
    symbol_rate: Annotated[Hertz, Field(ge=1e-3, le=1e12)] | None = None
    bit_rate: Annotated[Hertz, Field(ge=1e-3, le=1e12)] | None = None
    samples_per_symbol: Annotated[Count, Field(ge=2, le=MAX_BLOCK_SAMPLES)] | None = None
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
        channel = self.channel
        separation = self.receiver.separation
        converters = self.converters
        samples: float = channel.delay_samples + (channel.band.taps if channel.band else 0)
        samples += max((abs(delay) + INTERPOLATOR_REACH_SAMPLES for delay, _ in self.paths), default=0)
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
        top_hz = max(self.carriers_hz, default=0)
        band = self.channel.band
        separation = self.receiver.separation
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
