"""From what was measured to plain words: what went wrong, and what to try."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from sdr_link.dsp.samples import decibels, power
from sdr_link.modem.inspection import Inspection
from sdr_link.modem.packet import NearMiss
from sdr_link.report.bursts import carrier_hz, channel_response
from sdr_link.report.scene import Scene, clipped_fraction
from sdr_link.report.tally import Row, Tally
from sdr_link.report.trials import Setup, better_setup
from sdr_link.support.units import format_duration, format_rate

Kind = Literal[
    "no signal",
    "clipping",
    "too weak",
    "off frequency",
    "different symbol rate",
    "different profile",
    "burst cut short",
    "strong echo",
    "interferer",
    "distorted",
]

# Real radios on a bench show echoes of 0.22 and spurs of -20 dBc, and those are healthy.
_STRONG_ECHO = 0.4
_DEEP_RIPPLE = 0.6  # the filters of a USRP alone can make 0.55
_MAX_CRYSTAL_ERROR_HZ = 350e3  # 50 ppm at 6 GHz, and a little
_STRONG_INTERFERER_DBC = -10.0
_HEAVY_CLIPPING = 0.005
_GAP_TO_CAPACITY_DB = 4.5  # of this code and receiver, within about 1 dB in every mode
_SEGMENTS = 40  # of a burst, in which its power is compared


@dataclass(frozen=True)
class Verdict:
    kind: Kind
    finding: str
    advice: str

    def __str__(self) -> str:
        return f"{self.kind.capitalize()}: {self.finding} {self.advice}"


@dataclass(frozen=True)
class Evidence:
    setup: Setup
    sample_count: int
    tally: Tally
    near_misses: Sequence[NearMiss]
    scene: Scene
    scene_start: int  # the sample at which the scene's excerpt starts


def judge(evidence: Evidence) -> list[Verdict]:
    """Return each kind of fault once, the likeliest cause first. A healthy recording gets none."""
    tally, scene, profile = evidence.tally, evidence.scene, evidence.setup.profile
    is_heard = bool(tally.intact or tally.damaged or evidence.near_misses)
    verdicts = list(clipping(scene.raw))
    if not tally.intact and not scene.is_silent:
        better = better_setup(scene, evidence.setup, must_be_intact=is_heard)
        if better is not None:
            return [*_wrong_setup(evidence.setup, better), *verdicts]

    inspected = [(row, reception.inspect()) for row, reception in tally.kept]
    for row, inspection in inspected:
        verdicts += [*_interruption(row, inspection, evidence), *_echo(row, inspection, evidence)]
    if is_heard or scene.has_signal:
        verdicts += _interferer(evidence, [inspection for _, inspection in inspected])
    if profile.frame.kind == "packet" and (is_heard or _has_our_rate(evidence)):  # the others are not scrambled
        delay_s, gain = scene.strongest_echo(1 / profile.symbol_rate)
        verdicts += [_strong_echo(gain, delay_s)] if gain >= _STRONG_ECHO else []
    if is_heard:
        verdicts += [*_failures(evidence, inspected, is_explained=bool(verdicts)), *_mistuning(evidence)]
    else:
        verdicts += _unheard(evidence, is_explained=bool(verdicts))
    return list({verdict.kind: verdict for verdict in reversed(verdicts)}.values())[::-1]


def clipping(samples: np.ndarray) -> Iterator[Verdict]:
    if (fraction := clipped_fraction(samples)) >= _HEAVY_CLIPPING:
        yield Verdict(
            "clipping",
            f"{min(fraction, 1):.1%} of the loud samples are at the limit of the converter.",
            "Lower the receive gain, or add an attenuator.",
        )


def _wrong_setup(used: Setup, better: Setup) -> Iterator[Verdict]:
    scale = better.sample_rate / used.sample_rate
    if better.profile != used.profile:
        yield Verdict(
            "different profile",
            f"the signal reads as the {better.profile.name} profile, at {_symbol_rate(better.profile.symbol_rate)}, "
            f"and not as {used.profile.name}.",
            f"Add --profile {better.profile.name}.",
        )
    elif scale != 1:
        yield Verdict(
            "different symbol rate",
            f"the signal runs at {_symbol_rate(used.profile.symbol_rate / scale)}, and the {used.profile.name} "
            f"profile expects {_symbol_rate(used.profile.symbol_rate)}.",
            f"The sample rate may be wrong: it reads with --sample-rate {_flag(better.sample_rate, 5)}.",
        )
    if not math.isclose(better.offset_hz, used.offset_hz * scale):
        yield _off_frequency(better.offset_hz)


def _mistuning(evidence: Evidence) -> Iterator[Verdict]:
    """The receiver follows a large offset, but loses sensitivity to it."""
    most_hz = max(0.05 * evidence.setup.profile.symbol_rate, _MAX_CRYSTAL_ERROR_HZ)
    for _, reception in evidence.tally.kept:
        if abs(carrier_hz(reception)) > most_hz:
            yield _off_frequency(evidence.setup.offset_hz + carrier_hz(reception))


def _off_frequency(offset_hz: float) -> Verdict:
    return Verdict(
        "off frequency",
        f"the signal lies {_hz(abs(offset_hz))} {'above' if offset_hz > 0 else 'below'} the recording's centre.",
        f"Retune, or decode with --offset {_flag(offset_hz, 3)}.",
    )


def _interruption(row: Row, inspection: Inspection, evidence: Evidence) -> Iterator[Verdict]:
    """A damaged burst that ran past the recording, or whose power or noise changed on the way."""
    if row.packet.crc_ok:
        return
    recorded = (evidence.sample_count - row.samples.start) / len(row.samples)
    if recorded < 0.99:
        finding = f"the recording ends {recorded:.0%} of the way through packet {row.number}."
        yield Verdict("burst cut short", finding, "Record for longer.")
        return
    if not row.is_damaged or len(inspection.noise) < 32 * _SEGMENTS:
        return
    heard, noise = (
        np.array([part.mean() for part in np.array_split(values, _SEGMENTS)])
        for values in (power(inspection.unequalised.astype(complex) * inspection.amplitude), inspection.noise)
    )
    is_spoilt = noise > 2.5 * np.quantile(noise, 0.05)
    faded, swamped = heard < 0.4 * heard[0], is_spoilt & (heard > 1.5 * np.quantile(heard, 0.05))
    first = int(is_spoilt.argmax())
    if faded.any() and not is_spoilt[: max(int(faded.argmax()) - 2, 0)].any():
        finding = f"the signal stops {faded.argmax() / _SEGMENTS:.0%} of the way through packet {row.number}."
        yield Verdict("burst cut short", finding, "Check that the sender keeps up, and that its buffer holds a burst.")
    elif swamped.any():
        rise_db = float(decibels(heard.max() / heard.min()))
        finding = f"another signal covers {swamped.mean():.0%} of packet {row.number}, {rise_db:.0f} dB above it."
        yield Verdict("interferer", finding, "Move to a quieter frequency, or send with --repair.")
    elif is_spoilt.any() and (is_spoilt | faded)[first:].all():
        finding = f"packet {row.number} breaks off {first / _SEGMENTS:.0%} of the way through, as if samples were lost."
        yield Verdict("burst cut short", finding, "Lower the sample rate, or record to a faster disk.")


def _echo(row: Row, inspection: Inspection, evidence: Evidence) -> Iterator[Verdict]:
    """Take the main path out of the channel's response, as the band shows it, and look at what is left."""
    delays = inspection.path_delays_symbols
    times = np.arange(delays[0], delays[-1] + 0.01, 1 / 16)
    response = np.sinc(times[:, None] - delays) @ inspection.paths
    main = int(np.abs(response).argmax())
    rest = np.abs(response / (response[main] or 1) - np.sinc(times - times[main]))
    # An echo a symbol behind merges with the main path, but still leaves its ripple across the band.
    across = np.abs(channel_response(inspection, np.linspace(-0.45, 0.45, 91)))
    ripple = np.ptp(across) / (across.max() + across.min() or 1)
    if rest.max() >= _STRONG_ECHO or (row.is_damaged and ripple >= _DEEP_RIPPLE):
        yield _strong_echo(
            max(rest.max(), ripple), abs(times[rest.argmax()] - times[main]) / evidence.setup.profile.symbol_rate
        )


def _strong_echo(gain: float, delay_s: float) -> Verdict:
    delay = format_duration(_rounded(delay_s, 2))
    return Verdict(
        "strong echo",
        f"a copy of the signal arrives {delay} from it, at {min(gain, 1):.0%} of its amplitude.",
        "Move the antennas clear of metal, terminate open cables, or use a profile with a lower symbol rate.",
    )


def _interferer(evidence: Evidence, inspections: list[Inspection]) -> Iterator[Verdict]:
    """Tones at DC and the carrier are left out: the receiver removes the one, and unscrambled data makes the other."""
    scene, setup = evidence.scene, evidence.setup
    band_hz = (setup.offset_hz - 0.55 * setup.profile.bandwidth_hz, setup.offset_hz + 0.55 * setup.profile.bandwidth_hz)
    carriers_hz = [setup.offset_hz + carrier_hz(reception) for _, reception in evidence.tally.kept]
    found = {
        "a tone": scene.strongest_line(band_hz, [0, *carriers_hz]),
        "a steady signal": scene.steady_signal(band_hz),
    }
    # A short burst may be missing from the spectrum, but the receiver knows its level.
    burst_power = max([scene.signal_power, *(float(np.median(one.amplitude)) ** 2 for one in inspections)]) or 1
    for what, (frequency_hz, their_power) in ((what, measured) for what, measured in found.items() if measured):
        if (level_dbc := float(decibels(their_power / burst_power))) >= _STRONG_INTERFERER_DBC:
            yield Verdict(
                "interferer",
                f"{what} {_hz(abs(frequency_hz))} {'above' if frequency_hz > 0 else 'below'} the centre is at "
                f"{level_dbc:+z.0f} dB against the burst.",
                "Switch off its source, or move to a quieter frequency.",
            )


def _failures(evidence: Evidence, inspected: list[tuple[Row, Inspection]], *, is_explained: bool) -> Iterator[Verdict]:
    """Account for damaged packets and lost headers."""
    profile, scene = evidence.setup.profile, evidence.scene
    failures = [
        (row.packet.snr_db, _needed_db(evidence, inspection.points))
        for row, inspection in inspected
        # Without a CRC, only the level tells that a packet is spoilt.
        if row.is_damaged or (profile.frame.kind == "classic" and row.packet.snr_db < _needed_db(evidence))
    ]
    header_samples = len(profile.framing.layout.template) * profile.samples_per_symbol(evidence.setup.sample_rate)
    for miss in evidence.near_misses:
        if miss.reason == "header not understood":
            finding = "a header arrived intact, but describes a frame that this receiver cannot read."
            yield Verdict("different profile", finding, "Use the same profile and version of sdr-link at both ends.")
        elif miss.start_sample + header_samples > evidence.sample_count:
            yield Verdict("burst cut short", "the recording ends within a burst's header.", "Record for longer.")
        elif not evidence.tally.intact or miss.snr_db < 0:  # a clean burst can also show a false start beside it
            failures.append((miss.snr_db, _needed_db(evidence)))
    if not failures:
        return
    snr_db, needed_db = min(failures, key=lambda failure: failure[0] - failure[1])
    # The receiver counts any fault as noise, and flatters a burst that it cannot read. The spectrum does neither.
    spectrum_db = scene.esn0_db if scene.is_bursty else math.inf
    if spectrum_db < needed_db - 1 or (snr_db < needed_db + 1.5 and not is_explained):
        yield _too_weak(spectrum_db if spectrum_db < snr_db - 1.5 else snr_db, needed_db)
    elif not is_explained:
        yield Verdict(
            "distorted",
            f"a burst failed although its Es/N0 of {snr_db:.1f} dB should be enough.",
            "Lower the transmit gain, check that both ends use the same profile, or send with --profile robust.",
        )


def _unheard(evidence: Evidence, *, is_explained: bool) -> Iterator[Verdict]:
    """No preamble was heard, with these settings or any that were tried. Go by the spectrum."""
    scene, setup, profile = evidence.scene, evidence.setup, evidence.setup.profile
    if not scene.has_signal:
        tone = scene.strongest_line((-math.inf, math.inf), [0])
        content = "zeros" if scene.is_silent else "noise" if tone is None else f"noise and a tone at {_hz(tone[0])}"
        advice = "Check that the sender is on, the antennas or cable, the frequency and the receive gain."
        yield Verdict("no signal", f"the recording holds only {content}.", advice)
        return

    expected_hz = profile.symbol_rate * profile.channel_count
    has_our_rate = _has_our_rate(evidence)
    has_our_width = has_our_rate or (scene.symbol_rate is None and abs(scene.width_hz / expected_hz - 1) < 0.25)
    is_weak = scene.esn0_db < (_needed_db(evidence) if scene.is_bursty else 1)  # with no gap, noise is overestimated
    start, stop = evidence.scene_start + scene.burst.start, evidence.scene_start + scene.burst.stop
    if scene.symbol_rate is not None and not has_our_rate:
        yield Verdict(
            "different symbol rate",
            f"the signal runs at {_symbol_rate(scene.symbol_rate)}, and the {profile.name} profile expects "
            f"{_symbol_rate(profile.symbol_rate)}.",
            "Check --sample-rate, and give the sender's profile with --profile.",
        )
    elif not has_our_width and scene.esn0_db > 0:
        yield Verdict(
            "different profile",
            f"the signal is about {_hz(scene.width_hz, 2)} wide, and {profile.name} is {_hz(expected_hz)} wide.",
            "Check --sample-rate, and give the sender's profile with --profile. It may be somebody else's signal.",
        )
    elif (has_our_rate or (has_our_width and is_weak)) and abs(scene.centre_hz - setup.offset_hz) > 0.15 * expected_hz:
        yield _off_frequency(scene.centre_hz)
    elif is_explained:
        return
    elif is_weak:
        yield _too_weak(scene.esn0_db, _needed_db(evidence))
    elif start == 0 or stop == evidence.sample_count:
        finding = "the recording holds part of a burst, but not its preamble."
        yield Verdict("burst cut short", finding, "Start recording before the sender, and record for longer.")
    else:
        finding = f"a burst is about as wide as the {profile.name} profile's, but does not have its preamble."
        yield Verdict("different profile", finding, "Give the sender's profile with --profile.")


def _has_our_rate(evidence: Evidence) -> bool:
    return math.isclose(evidence.scene.symbol_rate or 0, evidence.setup.profile.symbol_rate, rel_tol=1e-3)


def _too_weak(snr_db: float, needed_db: float) -> Verdict:
    return Verdict(
        "too weak",
        f"Es/N0 is {snr_db:z.1f} dB, and this mode needs about {needed_db:z.0f} dB.",
        "Raise the transmit gain, bring the antennas closer, or send with --profile robust.",
    )


def _needed_db(evidence: Evidence, points: np.ndarray | None = None) -> float:
    """The Es/N0 that a mode needs: Shannon's limit for its bits a symbol, and a margin."""
    profile = evidence.setup.profile
    count = len(profile.points if points is None else points)
    is_own_mode = count == len(profile.points)
    code_rate = (profile.code_rate or "1") if is_own_mode else "1/2" if count == 2 else "3/4"
    return float(decibels(count ** float(Fraction(code_rate)) - 1)) + _GAP_TO_CAPACITY_DB


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _hz(hertz: float, digits: int = 3) -> str:
    return format_rate(_rounded(hertz, digits), "Hz")


def _symbol_rate(per_second: float) -> str:
    return format_rate(_rounded(per_second, 4), "sym/s")


def _flag(hertz: float, digits: int) -> str:
    return format_rate(_rounded(hertz, digits), "").replace(" ", "")
