"""Commands that spoil and measure waveforms."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdr_link import workflows
from sdr_link.cli.options import (
    AsJson,
    CaptureIn,
    CaptureOut,
    ProfileName,
    hertz_option,
    integer_option,
    number_option,
    option,
    seconds_option,
    with_flags,
)
from sdr_link.cli.recording_options import RecordingFlags
from sdr_link.cli.terminal import ANSWER_IS_NO, note, show_json, show_pairs
from sdr_link.support.errors import LinkError
from sdr_link.support.units import parse_hz

if TYPE_CHECKING:
    from sdr_link.modem.compliance import Compliance


def _in_range(parameter: typer.CallbackParam, value: Any) -> Any:
    """For a parameter that is named after a field of `Channel`."""
    from sdr_link.channel.model import check_range

    check_range(parameter.name or "", value, parameter.opts[0])
    return value


_fault_option = partial(number_option, callback=_in_range)


@with_flags(RecordingFlags, "frequency")
def impair(
    flags: RecordingFlags,
    capture: CaptureIn,
    output: CaptureOut,
    esn0_db: Annotated[float | None, _fault_option("--esn0", "DB", "Add white noise at this Es/N0.")] = None,
    cfo_hz: Annotated[float | None, hertz_option("--cfo", "Carrier offset.")] = None,
    clock_ppm: Annotated[float, _fault_option("--clock-ppm", "N", "How fast the sender's clock is.")] = 0,
    trace: Annotated[Path | None, option("--trace", "CSV", "Gain over time: time_s, gain_re, gain_im.")] = None,
    startup: Annotated[bool, typer.Option("--startup", help="Add a USRP's start-up phase swing.")] = False,
    delay_samples: Annotated[float, _fault_option("--delay", "SAMPLES", "Delay, which may be fractional.")] = 0,
    gain_db: Annotated[float, _fault_option("--gain", "DB", "Change the level.")] = 0,
    echoes: Annotated[list[str] | None, option("--echo", "S:GAIN", "An echo, such as 80e-9:0.25j. Repeatable.")] = None,
    room_s: Annotated[
        float | None,
        seconds_option("--room", "A new room for each burst: its RMS delay, such as 150n.", callback=_in_range),
    ] = None,
    carriers: Annotated[
        list[str] | None, option("--carrier", "[HZ:]DBC", "A neighbour's tone, such as 20 or 2M:20. Repeatable.")
    ] = None,
    hoppers: Annotated[
        list[str] | None,
        option("--hopper", "[HZ:]DBC[@S]", "A neighbour like Bluetooth, such as 10 or 2M:10@50u. Repeatable."),
    ] = None,
    spurs: Annotated[list[str] | None, option("--spur", "HZ:DBC", "A tone, such as 2M:-20. Repeatable.")] = None,
    dc_dbc: Annotated[float | None, _fault_option("--dc", "DBC", "DC, against the burst's power.")] = None,
    iq_gain_db: Annotated[float, _fault_option("--iq-gain", "DB", "How much stronger Q is than I.")] = 0,
    iq_phase_deg: Annotated[float, _fault_option("--iq-phase", "DEG", "How far Q is out of quadrature.")] = 0,
    phase_noise_hz: Annotated[
        float | None, hertz_option("--phase-noise", "The oscillator's linewidth.", callback=_in_range)
    ] = None,
    clip_level: Annotated[float | None, _fault_option("--clip", "LEVEL", "Limit I and Q; full scale is 1.")] = None,
    adc_bits: Annotated[int | None, integer_option("--bits", "Quantise I and Q.", callback=_in_range)] = None,
    seed: Annotated[int | None, integer_option("--seed", "Makes the result repeatable.")] = None,
    profile_name: ProfileName = None,
) -> None:
    """Pass a recording through a simulated channel.

    \b
    Example: sdr-link impair burst.sigmf-meta -o noisy.sigmf-meta --esn0 9 --cfo 50k --startup
    """
    from sdr_link.channel import Channel, Echo, GainTrace, Spur, StartupSwing
    from sdr_link.channel.settings import CarrierSettings, HopperSettings

    if trace and startup:
        raise LinkError("--trace and --startup each set the gain over time. Give one of them.")
    channel = Channel(
        echoes=tuple(Echo(*_pair(text, float, complex, "--echo 80e-9:0.25j")) for text in echoes or ()),
        room_s=room_s or 0,
        carriers=tuple(CarrierSettings.checked(text, "--carrier").build() for text in carriers or ()),
        hoppers=tuple(HopperSettings.checked(text, "--hopper").build() for text in hoppers or ()),
        trace=GainTrace.from_csv(trace) if trace else StartupSwing() if startup else None,
        gain_db=gain_db,
        delay_samples=delay_samples,
        clock_ppm=clock_ppm,
        cfo_hz=cfo_hz or 0,
        phase_noise_hz=phase_noise_hz or 0,
        esn0_db=esn0_db,
        iq_gain_db=iq_gain_db,
        iq_phase_deg=iq_phase_deg,
        dc_dbc=dc_dbc,
        spurs=tuple(Spur(*_pair(text, parse_hz, float, "--spur 2M:-20")) for text in spurs or ()),
        clip_level=clip_level,
        adc_bits=adc_bits,
    )
    sample_count = workflows.impair(capture, output, channel, seed=seed, profile=profile_name, **flags.keywords())
    note(f"Wrote {output}: {sample_count:,} samples.")


def _pair(
    text: str, parse_first: Callable[[str], Any], parse_second: Callable[[str], Any], example: str
) -> tuple[Any, Any]:
    first, _, second = text.partition(":")
    try:
        return parse_first(first), parse_second(second)
    except ValueError:
        raise LinkError(f"{text!r} is not two numbers around a colon. Write it like {example}.") from None


@with_flags(RecordingFlags, "frequency")
def check(
    flags: RecordingFlags,
    capture: CaptureIn,
    profile_name: ProfileName = None,
    as_json: AsJson = False,
) -> None:
    """Measure a transmit waveform against its mask and time budget.

    Example: sdr-link check burst.sigmf-meta
    """
    result = workflows.check(capture, profile=profile_name, **flags.keywords())
    if as_json:
        names = ("bursts", "mask_margin_db", "duration_s", "max_duration_s", "peak", "papr_db", "violations")
        show_json({name: getattr(result, name) for name in names})
    else:
        show_pairs([*compliance_rows(result), ("Verdict", "; ".join(result.violations) or "within the rules")])
    if result.violations:
        raise typer.Exit(ANSWER_IS_NO)


def compliance_rows(result: "Compliance") -> list[tuple[str, str]]:
    return [
        ("Mask margin", f"{result.mask_margin_db:.1f} dB"),
        ("Duration", f"{result.duration_s * 1e6:,.1f} µs of {result.max_duration_s * 1e6:,g} µs"),
        ("Peak", f"{result.peak:.3f}"),
        ("PAPR", f"{result.papr_db:.1f} dB"),
    ]
