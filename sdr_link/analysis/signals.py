"""What each signal of a survey is, in the user's units. What is not known is None, with the reason."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from sdr_link.analysis.framing import Framing, find_framing
from sdr_link.analysis.modulation import Modulation, find_modulation
from sdr_link.analysis.ours import Recognition, recognise
from sdr_link.analysis.survey import Emitter, Survey
from sdr_link.dsp.samples import decibels

MAX_SIGNALS = 16  # that are examined

_MAX_DOTS = 8192
_CLICK = 16  # a burst's length times its width; a briefer one comes last, however loud
_SKIRT_MARGIN = 4.0  # over the side lobes of a rectangular pulse
_TOGETHER = 0.8  # of a signal's time, for it to be part of another
_RECEIVER_WIDTH = 0.5  # of the sample rate


class Burst(NamedTuple):
    start_sample: int
    sample_count: int
    level_dbfs: float
    snr_db: float


@dataclass(frozen=True, eq=False)
class Signal:
    """A steady signal, or the bursts that share a centre and a width."""

    centre_hz: float
    """From the recording's centre. With a constellation, this is the carrier."""
    width_hz: float
    """Between the half-power points, which for an SRRC pulse is the symbol rate. For a tone, the resolution."""
    level_dbfs: float
    """Its mean power while it is on."""
    snr_db: float
    """That over the noise in `width_hz`. With a constellation, this is Es/N0."""
    is_steady: bool
    """Whether it lasts the whole recording."""
    burst_count: int
    bursts: list[Burst]
    """The first thousand, each with `start_sample`, `sample_count`, `level_dbfs` and `snr_db`."""
    symbol_rate: float | None
    pulse: str | None
    """"srrc" or "rect"."""
    rolloff: float | None
    constellation: str | None
    """Such as "qpsk" or "16qam"."""
    evm_percent: float | None
    preamble_symbols: int | None
    """How many symbols in a row are the same in every frame."""
    preamble: np.ndarray | None
    """Those symbols, on the constellation's scale. One that varies after all is NaN."""
    frame_symbols: int | None
    """A frame's length, with its preamble."""
    profile: str | None
    """The built-in profile that decodes it."""
    mode: str | None
    """The mode of its first packet, if it has such a profile."""
    reasons: dict[str, str]
    """For each field that is None, why."""
    notes: list[str]
    symbols: np.ndarray = field(repr=False)
    """Some of its symbols. Without a constellation, the carrier is still in them."""
    framing: Framing | None = field(repr=False)
    """Its `template` has a frame's known symbols, and NaN for the data."""

    def as_json(self) -> dict[str, Any]:
        shown = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        preamble = None if self.preamble is None else [_as_pair(symbol) for symbol in self.preamble.tolist()]
        return shown | {"bursts": [burst._asdict() for burst in self.bursts], "preamble": preamble}


def _as_pair(symbol: complex) -> list[float] | None:
    return None if math.isnan(symbol.real) else [round(symbol.real, 4) + 0, round(symbol.imag, 4) + 0]


def find_signals(survey: Survey, sample_rate: float) -> list[Signal]:
    """The strongest first. A signal's side lobes and images, and the peaks of its spectrum, are not listed apart."""
    examined: dict[Emitter, Modulation] = {}
    for emitter in sorted(survey.emitters, key=lambda emitter: (_is_click(emitter), emitter.hump.is_union)):
        if len(examined) < MAX_SIGNALS and not any(_is_part(emitter, *other) for other in examined.items()):
            modulation = find_modulation(emitter.clips, emitter.baseband, emitter.baseband_noise)
            if modulation.rate or modulation.is_flat or not emitter.hump.is_union:
                examined[emitter] = modulation
    kept = dict(examined)
    for emitter, modulation in reversed(examined.items()):
        others = [other for other in kept.items() if other[0] is not emitter]
        if any(_is_explained(emitter, modulation, *other) for other in others):
            del kept[emitter]
    ranked = sorted(kept, key=lambda emitter: (_is_click(emitter), -kept[emitter].power * emitter.scale**2))
    return [_signal(emitter, kept[emitter], survey, sample_rate) for emitter in ranked]


def _is_click(emitter: Emitter) -> bool:
    return emitter.burst_count == 1 and emitter.bursts[0][0] > 0 and emitter.on_samples * emitter.hump.width < _CLICK


def _is_part(emitter: Emitter, other: Emitter, modulation: Modulation) -> bool:
    """Whether it shares the band and the times of another, which has been shown to be one signal."""
    hump = emitter.hump
    if other.hump.is_union and not modulation.alphabet:
        reach = other.hump.extent / 2
    elif modulation.alphabet and modulation.rate:
        reach = (
            modulation.rate / other.decimation * (1 + (modulation.rolloff or 0)) / 2 + hump.is_union * hump.width / 2
        )
    else:
        return False
    distance = hump.distance(other.hump.centre + modulation.centre / other.decimation)
    is_interferer = (
        hump.is_line and emitter.power > other.power / 4 and distance > reach / 10 and not other.hump.is_union
    )
    return bool(distance < reach and not is_interferer and _share_together(emitter, other) > _TOGETHER)


def _is_explained(emitter: Emitter, modulation: Modulation, other: Emitter, known: Modulation) -> bool:
    """Whether it could be another's peak, side lobe or image, or the receiver's own noise around that."""
    hump = emitter.hump
    if modulation.alphabet:  # only a rectangle's side lobe can seem to have one
        rates = (modulation.rate or 0) / emitter.decimation, (known.rate or 0) / other.decimation
        return known.rolloff is None and math.isclose(*rates, rel_tol=1e-3) and _is_under_lobes(emitter, other)
    if _is_part(emitter, other, known):
        return True
    if hump.is_union or (other.hump.is_line and hump.width > 16 * other.hump.width):
        return False
    is_together = _share_together(emitter, other) > _TOGETHER
    if hump.overlaps(other.hump) and hump.width > max(_RECEIVER_WIDTH / 2, 2 * other.hump.width):
        return modulation.rate is None or (is_together and known.rate is not None)
    if known.rate and not modulation.rate and other.hump.distance(hump.centre) < known.rate / other.decimation / 2:
        return is_together and _share_together(other, emitter) > 0.95 and not hump.is_line
    return _is_under_lobes(emitter, other)


def _is_under_lobes(emitter: Emitter, other: Emitter) -> bool:
    """Those that the other would have if its pulse were a rectangle."""
    hump, width = emitter.hump, other.hump.width
    lobes = (width / max(math.pi * hump.distance(other.hump.centre), width)) ** 2
    most = other.power * _SKIRT_MARGIN * lobes * min(max(hump.width / width, 0.05), 1)
    return emitter.power < min(most, other.power / 2) and _share_together(emitter, other) > _TOGETHER


def _share_together(emitter: Emitter, other: Emitter) -> float:
    """Of the first one's time."""
    ours, theirs = (np.array(each.bursts)[:, :2] for each in (emitter, other))
    overlaps = np.minimum(ours[:, None, 1], theirs[:, 1]) - np.maximum(ours[:, None, 0], theirs[:, 0])
    return float(np.maximum(overlaps, 0).sum() / np.diff(ours).sum())


def _signal(emitter: Emitter, modulation: Modulation, survey: Survey, sample_rate: float) -> Signal:
    clip_rate = sample_rate / emitter.decimation
    alphabet, doubt = modulation.alphabet, modulation.doubt
    symbol_rate = modulation.rate and modulation.rate * clip_rate
    centre_hz = emitter.hump.centre * sample_rate + modulation.centre * clip_rate
    is_steady = emitter.burst_count == 1 and emitter.on_samples > 0.995 * survey.sample_count
    if alphabet and alphabet.name == "bpsk" and _lost_its_carrier(emitter, modulation, survey):
        alphabet, doubt = None, "it has a carrier at 0 Hz as strong as itself, so it may be on-off keying"
    if is_steady and not symbol_rate and emitter.hump.width > _RECEIVER_WIDTH:
        doubt += "; it may be only the receiver's own noise, through its filter"
    framing = find_framing(modulation.readings, alphabet) if alphabet else None
    if ours := recognise(emitter, modulation, clip_rate):
        symbol_rate = symbol_rate or ours.profile.symbol_rate
        centre_hz += 0 if alphabet else ours.packet.cfo_hz
    width_hz = symbol_rate if symbol_rate and (alphabet or ours) else emitter.hump.width * sample_rate
    noise = max(emitter.noise_density * width_hz / sample_rate, 1e-300)
    power = modulation.power * emitter.scale**2

    sides = 2 if survey.is_real and centre_hz > width_hz / 2 else 1  # a real signal has half its power in its image

    def levels(power: float) -> tuple[float, float]:
        return round(float(decibels(sides * power)), 1), round(float(decibels(power / noise)), 1)

    preamble = framing.template[framing.preamble] if framing and framing.preamble else None
    readings = modulation.readings if alphabet else []
    error = float(np.median([reading.error for reading in readings] or [0]))
    values: dict[str, Any] = {
        "symbol_rate": symbol_rate,
        "pulse": alphabet and ("rect" if modulation.rolloff is None else "srrc"),
        "rolloff": alphabet and modulation.rolloff,
        "constellation": alphabet and alphabet.name,
        "evm_percent": alphabet and round(100 * math.sqrt(error), 1),
        "preamble_symbols": None if preamble is None else len(preamble),
        "preamble": preamble,
        "frame_symbols": framing.length if framing else None,
        "profile": None,
        "mode": None,
    } | (_from_packets(ours) if ours else {})
    reasons = dict.fromkeys(values, "its symbols were not recovered") | {"symbol_rate": doubt, "constellation": doubt}
    reasons |= dict.fromkeys(["profile", "mode"], "no built-in profile decodes it")
    if framing:
        reasons |= {"rolloff": "the pulse is a rectangle", "frame_symbols": framing.length_doubt}
        reasons |= dict.fromkeys(["preamble_symbols", "preamble"], framing.doubt)
    notes = []
    if alphabet and modulation.misfits:
        others = f" Some are {' or '.join(modulation.others)}." if modulation.others else ""
        examined = modulation.misfits + len(readings)
        notes.append(f"{modulation.misfits} of the {examined} bursts examined are not {alphabet.name}.{others}")
    if framing and framing.is_within_burst and not is_steady and not ours:
        notes.append("These frames lie within a burst, so they may be its blocks of pilots and data.")
    # The survey's powers are rough, but right against each other.
    correction = power / emitter.clip_power
    dots = [reading.symbols for reading in readings] or [modulation.unlocked]
    return Signal(
        centre_hz,
        width_hz,
        *levels(emitter.power * correction),
        is_steady,
        emitter.burst_count,
        [Burst(start, stop - start, *levels(each * correction)) for start, stop, each in emitter.bursts],
        **values,
        reasons={name: reasons[name] for name, value in values.items() if value is None},
        notes=notes,
        symbols=np.concatenate(dots)[:_MAX_DOTS],
        framing=framing,
    )


def _from_packets(ours: Recognition) -> dict[str, Any]:
    """A packet whose CRC holds tells more than any estimate."""
    profile = ours.profile
    return {
        "pulse": profile.pulse.shape,
        "rolloff": profile.pulse.rolloff,
        "constellation": ours.packet.mode.partition("-")[0],
        "evm_percent": round(ours.packet.evm_percent, 1),
        "preamble_symbols": len(profile.framing.searched),
        "preamble": profile.framing.layout.template[profile.framing.searched],
        "frame_symbols": ours.symbol_count,
        "profile": profile.name,
        "mode": ours.packet.mode,
    }


def _lost_its_carrier(emitter: Emitter, modulation: Modulation, survey: Survey) -> bool:
    """On-off keying at exactly 0 Hz, with its mean taken out as DC, is BPSK."""
    turns = abs(emitter.hump.centre + modulation.centre / emitter.decimation) * emitter.on_samples
    return turns < 1 and 0.3 < abs(survey.dc) ** 2 / (modulation.power * emitter.scale**2) < 2
