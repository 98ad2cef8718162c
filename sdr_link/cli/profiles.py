"""The profiles command."""

from dataclasses import asdict

from sdr_link.cli.options import AsJson
from sdr_link.cli.terminal import show, show_json
from sdr_link.support.units import format_duration, format_rate

_ROW = "{:<9}{:<11}{:>13}{:>13}{:>9}{:>9}{:>15}{:>13}"
_LADDER_PROFILES = ("default", "narrow", "wide")
_RUNG = "{:<17}{:>13}{:>9}{:>15}{:>15}{:>15}"


def profiles(as_json: AsJson = False) -> None:
    """List the profiles and modes, with rate, width and sensitivity.

    Example: sdr-link profiles
    """
    from sdr_link.modem.advice import profile_summaries

    summaries = {each.name: each for each in profile_summaries()}
    if as_json:
        for each in summaries.values():
            show_json(asdict(each))
        return

    show(_ROW.format("Profile", "Mode", "Symbol rate", "Width", "Burst", "Bytes", "Payload rate", "Needs Es/N0"))
    for each in summaries.values():
        rates = format_rate(each.symbol_rate, "sym/s"), _rounded(each.bandwidth_hz, "Hz")
        burst = format_duration(each.burst_s), f"{each.channels} × " * (each.channels > 1) + f"{each.payload_bytes:,}"
        sensitivity = "-" if each.sensitivity_db is None else f"{each.sensitivity_db:.1f} dB"
        show(_ROW.format(each.name, each.mode, *rates, *burst, _rounded(each.bit_rate, "bit/s"), sensitivity))

    show("")
    show("The ladder of modes, for --mode. Only the sender needs it. Bytes are for the default profile.")
    show(_RUNG.format("Mode", "Needs Es/N0", "Bytes", *(f"On {name}" for name in _LADDER_PROFILES)))
    for rungs in zip(*(summaries[name].ladder for name in _LADDER_PROFILES), strict=True):
        first = rungs[0]
        bit_rates = (_rounded(rung.bit_rate, "bit/s") for rung in rungs)
        show(_RUNG.format(first.mode, f"{first.sensitivity_db:.1f} dB", f"{first.payload_bytes:,}", *bit_rates))


def _rounded(rate: float, unit: str) -> str:
    return format_rate(float(f"{rate:.3g}"), unit)
