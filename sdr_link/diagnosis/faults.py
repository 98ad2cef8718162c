"""Faults that leave a mark of their own on a signal: clipping, interruptions, echoes and interferers."""

from collections.abc import Iterator

import numpy as np

from sdr_link.analysis.levels import clipped_fraction
from sdr_link.diagnosis.bursts import carrier_hz, channel_response
from sdr_link.diagnosis.evidence import Evidence
from sdr_link.diagnosis.tally import Row
from sdr_link.diagnosis.verdicts import Verdict, rounded, spoken_hz
from sdr_link.dsp.samples import decibels, power
from sdr_link.modem.rx.inspection import Inspection
from sdr_link.support.units import format_duration

# Real radios on a bench show echoes of 0.22 and spurs of -20 dBc, and those are healthy.
_STRONG_ECHO = 0.4  # of the main path's amplitude
_DEEP_RIPPLE = 0.6  # the filters of a USRP alone can make 0.55
_STRONG_INTERFERER_DBC = -10.0
_HEAVY_CLIPPING = 0.005  # of the loud samples

# The rest are empirical.
_WHOLE_BURST = 0.99  # of its length; if that much was recorded, it was not cut short
_SEGMENTS = 40  # of a burst, in which its power is compared
_MIN_SEGMENT_SYMBOLS = 32  # for a steady mean
_BASELINE_QUANTILE = 0.05  # of the segments: the level of those that nothing disturbed
_SPOILT_NOISE = 2.5  # times the baseline's noise
_SWAMPED_POWER = 1.5  # times the baseline's power
_FADED_POWER = 0.4  # times the first segment's power
_FADE_LEAD_SEGMENTS = 2  # the noise may rise this long before a fade, and still be put down to it

_DELAY_STEP_SYMBOLS = 1 / 16  # at which the impulse response is interpolated
_RIPPLE_FREQUENCIES = np.linspace(-0.45, 0.45, 91)  # in cycles a symbol: the band, short of its edges
_INTERFERER_REACH = 0.55  # of the profile's bandwidth, on each side of its centre


def clipping(samples: np.ndarray) -> Iterator[Verdict]:
    if (fraction := clipped_fraction(samples)) >= _HEAVY_CLIPPING:
        yield Verdict(
            "clipping",
            f"{min(fraction, 1):.1%} of the loud samples are at the limit of the converter.",
            "Lower the receive gain, or add an attenuator.",
        )


def interruption(row: Row, inspection: Inspection, evidence: Evidence) -> Iterator[Verdict]:
    """A damaged burst that ran past the recording, or whose power or noise changed on the way."""
    if row.packet.crc_ok:
        return
    recorded = (evidence.sample_count - row.samples.start) / len(row.samples)
    if recorded < _WHOLE_BURST:
        finding = f"the recording ends {recorded:.0%} of the way through packet {row.number}."
        yield Verdict("burst cut short", finding, "Record for longer.")
        return
    if not row.is_damaged or len(inspection.noise) < _MIN_SEGMENT_SYMBOLS * _SEGMENTS:
        return
    heard = _segment_means(power(inspection.unequalised.astype(complex) * inspection.amplitude))
    noise = _segment_means(inspection.noise)
    is_spoilt = noise > _SPOILT_NOISE * np.quantile(noise, _BASELINE_QUANTILE)
    faded = heard < _FADED_POWER * heard[0]
    swamped = is_spoilt & (heard > _SWAMPED_POWER * np.quantile(heard, _BASELINE_QUANTILE))
    first = int(is_spoilt.argmax())
    if faded.any() and not is_spoilt[: max(int(faded.argmax()) - _FADE_LEAD_SEGMENTS, 0)].any():
        finding = f"the signal stops {faded.argmax() / _SEGMENTS:.0%} of the way through packet {row.number}."
        yield Verdict("burst cut short", finding, "Check that the sender keeps up, and that its buffer holds a burst.")
    elif swamped.any():
        rise_db = float(decibels(heard.max() / heard.min()))
        finding = f"another signal covers {swamped.mean():.0%} of packet {row.number}, {rise_db:.0f} dB above it."
        yield Verdict("interferer", finding, "Move to a quieter frequency, or send with --repair.")
    elif is_spoilt.any() and (is_spoilt | faded)[first:].all():
        finding = f"packet {row.number} breaks off {first / _SEGMENTS:.0%} of the way through, as if samples were lost."
        yield Verdict("burst cut short", finding, "Lower the sample rate, or record to a faster disk.")


def _segment_means(values: np.ndarray) -> np.ndarray:
    return np.array([part.mean() for part in np.array_split(values, _SEGMENTS)])


def near_echo(row: Row, inspection: Inspection, evidence: Evidence) -> Iterator[Verdict]:
    """Take the main path out of the channel's response, as the band shows it, and look at what is left.

    The response is h(t) = Σ hₖ sinc(t − τₖ), and its ripple across the band is (max − min) / (max + min) of |H(f)|.
    """
    delays = inspection.path_delays_symbols
    times = np.arange(delays[0], delays[-1] + 0.01, _DELAY_STEP_SYMBOLS)  # the last delay included
    response = np.sinc(times[:, None] - delays) @ inspection.paths
    main = int(np.abs(response).argmax())
    rest = np.abs(response / (response[main] or 1) - np.sinc(times - times[main]))
    # An echo a symbol behind merges with the main path, but still leaves its ripple across the band.
    across = np.abs(channel_response(inspection, _RIPPLE_FREQUENCIES))
    ripple = np.ptp(across) / (across.max() + across.min() or 1)
    if rest.max() >= _STRONG_ECHO or (row.is_damaged and ripple >= _DEEP_RIPPLE):
        delay_symbols = abs(times[rest.argmax()] - times[main])
        yield _strong_echo(max(rest.max(), ripple), delay_symbols / evidence.setup.profile.symbol_rate)


def far_echo(evidence: Evidence) -> Iterator[Verdict]:
    """One beyond the equaliser's reach shows in the burst's autocorrelation, if its data is scrambled."""
    profile = evidence.setup.profile
    if profile.frame.kind == "packet":
        delay_s, gain = evidence.scene.strongest_echo(1 / profile.symbol_rate)
        if gain >= _STRONG_ECHO:
            yield _strong_echo(gain, delay_s)


def _strong_echo(gain: float, delay_s: float) -> Verdict:
    delay = format_duration(rounded(delay_s, 2))
    return Verdict(
        "strong echo",
        f"a copy of the signal arrives {delay} from it, at {min(gain, 1):.0%} of its amplitude.",
        "Move the antennas clear of metal, terminate open cables, or use a profile with a lower symbol rate.",
    )


def interferer(evidence: Evidence, inspections: list[Inspection]) -> Iterator[Verdict]:
    """Tones at DC and the carrier are left out: the receiver removes the one, and unscrambled data makes the other."""
    scene = evidence.scene
    setup = evidence.setup
    reach_hz = _INTERFERER_REACH * setup.profile.bandwidth_hz
    band_hz = (setup.offset_hz - reach_hz, setup.offset_hz + reach_hz)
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
                f"{what} {spoken_hz(abs(frequency_hz))} {'above' if frequency_hz > 0 else 'below'} the centre is at "
                f"{level_dbc:+z.0f} dB against the burst.",
                "Switch off its source, or move to a quieter frequency.",
            )
