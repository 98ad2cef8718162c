"""Profiles: everything that two ends of a link must agree on, as validated YAML. docs/profiles.md lists the keys."""

import cmath
import math
import os
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, WrapValidator, field_validator, model_validator

from sdr_link.coding.channel_codes import convolutional_code
from sdr_link.coding.convolutional import RATE_3_4
from sdr_link.dsp.constellations import NAMED
from sdr_link.modem.frames.classic import ClassicFrame
from sdr_link.modem.frames.foreign import MAX_POINTS, ForeignFrame
from sdr_link.modem.frames.layout import MAX_FIXED_FRAME_SYMBOLS, Frame
from sdr_link.modem.frames.packet import PacketFrame
from sdr_link.modem.frames.templates import preamble_bits, preamble_symbols, read_template
from sdr_link.modem.modes import CODES, Mode
from sdr_link.modem.rates import MAX_SAMPLES_PER_SYMBOL, check_burst_samples, check_sample_rate, occupied_hz
from sdr_link.support.errors import LinkError
from sdr_link.support.limits import MAX_HZ
from sdr_link.support.settings import Catalogue, Document, Hertz, Settings, WrittenInteger

# Every number in a profile has a limit, since a recording may bring its own. docs/profiles.md states them.
MAX_BURST_SYMBOLS = 2_000_000  # the longest payload that a header can name takes up to 1.6 million
MAX_SPECTRUM_BINS = 1_000_000

_BUILT_IN = Catalogue("profile", Path(__file__).parent / "profiles")

Point = tuple[float, float]
Frequency = Annotated[Hertz, Field(gt=0, le=MAX_HZ)]
LevelDb = Annotated[float, Field(ge=-1000, le=1000)]


def _check_constellation(given: Any, validate: Any) -> Any:
    if isinstance(given, str) and (name := given.lower().replace("-", "")) in NAMED:
        return name
    if isinstance(given, list | tuple) and 2 <= len(given) <= MAX_POINTS and len(given).bit_count() == 1:
        with suppress(ValueError):
            return validate(given)
    raise ValueError(
        f"give one of {', '.join(NAMED)}, or a list of 2, 4, 8... up to {MAX_POINTS:,} points as [re, im]."
    )


Constellation = Annotated[str | tuple[Point, ...], WrapValidator(_check_constellation)]


class Pulse(Settings):
    shape: Literal["srrc", "rect"] = "srrc"
    rolloff: Annotated[float, Field(ge=0, le=1)] | None = None
    span_symbols: int = Field(default=24, ge=2, le=512)
    taper: float = Field(default=0, ge=0, le=1)

    @model_validator(mode="after")
    def _check_rolloff(self) -> Self:
        if (self.rolloff is None) != (self.shape == "rect"):
            raise ValueError("an srrc pulse needs a rolloff (0 for a sinc), and a rect pulse takes none.")
        return self


class Mask(Settings):
    corners: tuple[tuple[Frequency, LevelDb], ...] = Field(min_length=1, max_length=1000)
    margin_from_hz: Frequency
    sample_rate: Frequency
    resolution_hz: Frequency

    @model_validator(mode="after")
    def _check_measurable(self) -> Self:
        if any(near[0] >= far[0] for near, far in pairwise(self.corners)):
            raise ValueError("corners must be in order of rising distance from the carrier.")
        if not 16 <= self.sample_rate / self.resolution_hz <= MAX_SPECTRUM_BINS:
            raise ValueError("resolution_hz must be between a millionth and a sixteenth of sample_rate.")
        if self.margin_from_hz >= self.sample_rate / 2 - self.resolution_hz:
            raise ValueError("margin_from_hz must be below half of sample_rate, or nothing is measured.")
        return self

    def level_db(self, frequencies_hz: np.ndarray) -> np.ndarray:
        offsets_hz, levels_db = np.transpose(self.corners)
        return np.interp(np.abs(frequencies_hz), offsets_hz, levels_db)


class Channels(Settings):
    count: int = Field(ge=1, le=64)
    spacing_hz: Frequency


class PacketSettings(Settings):
    kind: Literal["packet"]
    preamble_symbols: int = Field(ge=64, le=4096)
    segment_symbols: int = Field(ge=1, le=100_000)
    pilot_symbols: int = Field(ge=1, le=1000)


class ClassicSettings(Settings):
    kind: Literal["classic"]
    settling_symbols: int = Field(ge=0, le=100_000)
    preamble: tuple[Point, ...] = Field(min_length=32, max_length=16_384)
    segment_symbols: int = Field(ge=8, le=100_000)
    pilot_symbols: int = Field(ge=1, le=1000)


class ForeignSettings(Settings):
    kind: Literal["foreign"]
    template: Annotated[tuple[Point | None, ...], Field(max_length=MAX_FIXED_FRAME_SYMBOLS)] | None = None
    preamble: Annotated[str, Field(max_length=MAX_FIXED_FRAME_SYMBOLS)] | None = None  # as bits
    preamble_constellation: Constellation | None = None
    length_symbols: Annotated[int, Field(ge=1, le=MAX_FIXED_FRAME_SYMBOLS)] | None = None
    differential: bool = False
    offset_hz: Annotated[Hertz, Field(ge=-MAX_HZ, le=MAX_HZ)] | None = None  # for decode, if it is given no --offset

    @field_validator("template", mode="before")
    @classmethod
    def _read_file(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, str) or info.context is None:
            return given
        symbols = read_template(info.context / given).tolist()
        return [None if cmath.isnan(symbol) else (symbol.real, symbol.imag) for symbol in symbols]

    @field_validator("preamble", mode="before")
    @classmethod
    def _read_bits(cls, given: Any) -> Any:
        """YAML takes unquoted bits or hex for a number."""
        parts = given if isinstance(given, list) else [given]
        texts = [part.text if isinstance(part, WrittenInteger) else str(part) for part in parts]
        if len(parts) > 1 and not all(text in ("0", "1") or text.startswith("0x") for text in texts):
            raise ValueError("a list must hold bits, or bytes like 0x1A. For symbols, use frame.template.")
        return None if given is None else preamble_bits(" ".join(texts))

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if (self.template is None) == (self.preamble is None):
            raise ValueError("give either template, a file of symbols, or preamble, in bits or hex.")
        if self.preamble is not None and self.length_symbols is None:
            raise ValueError("length_symbols is missing. Give the whole frame's, preamble included.")
        if self.preamble is None and self.preamble_constellation is not None:
            raise ValueError("preamble_constellation is for a preamble in bits or hex. Remove it.")
        return self

    def symbols(self, points: np.ndarray) -> np.ndarray:
        """The whole template, for data that is drawn from those `points`."""
        if self.preamble is None:
            given = _complex(self.template or ())
        else:
            own = self.preamble_constellation
            given = preamble_symbols(self.preamble, _points(own) if own else points)
        if (data_count := (self.length_symbols or len(given)) - len(given)) < 0:
            raise ValueError(
                f"frame.length_symbols must count the {len(given):,} symbols that are given too. Raise it."
            )
        return np.append(given, np.full(data_count, np.nan))


class Profile(Document):
    """A waveform and its rules. Get one from `load_profile`.

    Examples:
        >>> profile = sdr_link.load_profile("default")
        >>> profile.mode_name, profile.max_payload_bytes, profile.bandwidth_hz
        ('qpsk-3/4', 1752, 15625000.0)
    """

    name: str = Field(pattern=r"^[^\x00-\x1f\x7f-\x9f]{1,64}$", coerce_numbers_to_str=True)
    symbol_rate: Annotated[Hertz, Field(ge=0.001, le=MAX_HZ)]
    sample_rate: Frequency | None = None
    pulse: Pulse
    constellation: Constellation
    code_rate: str | None = None
    frame: PacketSettings | ClassicSettings | ForeignSettings = Field(discriminator="kind")
    channels: Channels | None = None
    peak: float = Field(default=0.9, gt=0, lt=1)
    max_duration_s: Annotated[float, Field(gt=0, le=1_000_000)] | None = None
    mask: Mask | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_mode(cls, given: Any) -> Any:
        """The key `mode` stands for `constellation` and `code_rate`, and overrules them."""
        if not isinstance(given, dict) or "mode" not in given:
            return given
        return {key: value for key, value in given.items() if key != "mode"} | vars(Mode.named(given["mode"]))

    @field_validator("code_rate", mode="before")
    @classmethod
    def _check_code_rate(cls, given: Any) -> Any:
        if given is not None and not (isinstance(given, str) and given in CODES):
            raise ValueError(f"give one of {', '.join(CODES)}.")
        return given

    @model_validator(mode="after")
    def _check_frame(self) -> Self:
        _build_frame(self)
        width_hz = occupied_hz(self.symbol_rate, self.pulse.rolloff)
        if self.channels and self.channels.spacing_hz < width_hz * (1 - 1e-9):
            raise ValueError(
                f"channels.spacing_hz must be at least a channel's width of {width_hz:g}, or they overlap."
            )
        # Refuse at once what no sample rate could carry.
        fewest_samples = self.bandwidth_hz / self.symbol_rate
        if fewest_samples > MAX_SAMPLES_PER_SYMBOL:
            raise ValueError(
                f"the channels span {fewest_samples:,.0f} times the symbol rate, and the limit is "
                f"{MAX_SAMPLES_PER_SYMBOL:,}. Lower channels.spacing_hz."
            )
        check_burst_samples(self.framing.longest_symbols, fewest_samples, self.channel_count, "this profile")
        return self

    @property
    def points(self) -> np.ndarray:
        """The constellation. A point's index is its bits."""
        return _points(self.constellation)

    @property
    def mode_name(self) -> str:
        """The constellation and the code's rate that it sends in, such as "qpsk-3/4"."""
        count = len(self.points)
        listed = "qpsk" if self.frame.kind == "classic" else f"{count}-point"
        return f"{self.constellation if isinstance(self.constellation, str) else listed}-{self.code_rate or 'uncoded'}"

    @property
    def framing(self) -> Frame:
        return _build_frame(self)

    @property
    def max_payload_bytes(self) -> int:
        return self.framing.max_payload_bytes

    def payload_bytes(self, mode: str | Mode | None = None) -> int:
        """The most that a burst holds in that mode, or else in the profile's own.

        Examples:
            >>> sdr_link.load_profile("wide").payload_bytes("256qam-5/6-ldpc")
            12754
        """
        return self.in_mode(mode).max_payload_bytes

    def in_mode(self, mode: str | Mode | None) -> Self:
        """The same profile, but sending in that mode. A receiver on either one reads both."""
        if mode is None or mode == self.mode_name:
            return self
        mode = Mode.named(mode)
        if mode.name == self.mode_name:
            return self
        if self.frame.kind != "packet":
            raise LinkError(
                f"The {self.name} profile has no header to name a mode, so its only one is {self.mode_name}. "
                "Leave the mode out, or use the default profile."
            )
        changed = self.model_copy(update=vars(mode))
        try:
            _build_frame(changed)
        except ValueError as error:
            raise LinkError(f"The {self.name} profile cannot send {mode.name}: {error}") from None
        return changed

    @property
    def channel_count(self) -> int:
        return self.channels.count if self.channels else 1

    @property
    def channel_centres_hz(self) -> list[float]:
        """Each channel's distance from the carrier, lowest first."""
        spacing_hz = self.channels.spacing_hz if self.channels else 0
        return [(n - (self.channel_count - 1) / 2) * spacing_hz for n in range(self.channel_count)]

    @property
    def bandwidth_hz(self) -> float:
        """The width of the whole signal."""
        return occupied_hz(self.symbol_rate, self.pulse.rolloff) + 2 * self.channel_centres_hz[-1]

    @property
    def usual_sample_rate(self) -> float:
        """The rate to send at when none is asked for."""
        return self.sample_rate or 2 * (self.symbol_rate + self.channel_centres_hz[-1])

    def check_channel(self, channel: int | None) -> None:
        """None stands for all of them."""
        if channel is not None and channel not in range(1, self.channel_count + 1):
            raise LinkError(f"The {self.name} profile has no channel {channel}. Choose from 1 to {self.channel_count}.")

    def samples_per_symbol(self, sample_rate: float) -> float:
        """Raises `LinkError` if that rate cannot hold the signal, or makes a burst too many samples."""
        signal = f"the {self.name} profile"
        samples_per_symbol = check_sample_rate(sample_rate, self.symbol_rate, self.bandwidth_hz, signal)
        check_burst_samples(self.framing.longest_symbols, samples_per_symbol, self.channel_count, signal)
        return samples_per_symbol


ProfileLike = Profile | str | os.PathLike[str]  # a built-in one's name will do, or a YAML file


def profile_names() -> list[str]:
    return _BUILT_IN.names()


def load_profile(profile: ProfileLike = "default") -> Profile:
    """Return a built-in profile by its name, or the one in a YAML file.

    Args:
        profile: A name, a path, or a `Profile`, which is returned as it is.

    Examples:
        >>> sdr_link.load_profile("narrow").symbol_rate
        1000000.0
    """
    if isinstance(profile, Profile):
        return profile
    if not isinstance(profile, str | os.PathLike):
        raise LinkError(f"A profile is a name, a path or a Profile, not {type(profile).__name__}. Try 'default'.")
    path = _BUILT_IN.path(profile)
    return _built_in(path) if path.parent == _BUILT_IN.folder else Profile.from_yaml(path)


@lru_cache
def _built_in(path: Path) -> Profile:
    return Profile.from_yaml(path)


@lru_cache(maxsize=16)
def _build_frame(profile: Profile) -> Frame:
    settings = profile.frame
    if isinstance(settings, ForeignSettings):
        if profile.code_rate is not None:
            raise ValueError("a foreign frame's bits are not decoded. Remove code_rate.")
        return ForeignFrame(settings.symbols(profile.points), profile.points, is_differential=settings.differential)

    if profile.code_rate is None or profile.max_duration_s is None or profile.mask is None:
        missing = next(key for key in ("code_rate", "max_duration_s", "mask") if getattr(profile, key) is None)
        raise ValueError(f"{missing} is missing. A {settings.kind} frame needs it.")
    if profile.pulse.shape != "srrc":
        raise ValueError(f"a {settings.kind} frame needs the srrc pulse. Change pulse.shape.")
    if profile.max_duration_s * profile.symbol_rate > MAX_BURST_SYMBOLS:
        raise ValueError(f"max_duration_s allows over {MAX_BURST_SYMBOLS:,} symbols. It is in seconds, like 800e-6.")

    if isinstance(settings, ClassicSettings):
        if len(np.unique(profile.points)) != 4 or len(profile.points) != 4 or profile.code_rate != "3/4":
            raise ValueError("a classic frame needs four different points and a code_rate of 3/4.")
        return ClassicFrame(
            profile.points,
            convolutional_code(RATE_3_4),
            preamble=_complex(settings.preamble),
            **settings.model_dump(exclude={"kind", "preamble"}),
        )

    if not isinstance(profile.constellation, str):
        raise ValueError(f"a packet's header names its constellation. Choose one of {', '.join(NAMED)}.")
    return PacketFrame(
        Mode(profile.constellation, profile.code_rate),
        pulse_span_symbols=profile.pulse.span_symbols,
        # One symbol is spare, for rounding up to whole samples at any rate.
        budget_symbols=math.floor(profile.max_duration_s * profile.symbol_rate + 1e-6) - 1,
        **settings.model_dump(exclude={"kind"}),
    )


def _points(constellation: Constellation) -> np.ndarray:
    return NAMED[constellation] if isinstance(constellation, str) else _complex(constellation)


def _complex(pairs: tuple[Point | None, ...]) -> np.ndarray:
    return np.array([np.nan if pair is None else complex(*pair) for pair in pairs], complex)
