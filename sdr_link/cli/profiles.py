"""The profiles command."""

from dataclasses import asdict

from sdr_link.cli.options import AsJson
from sdr_link.cli.terminal import show, show_json
from sdr_link.support.units import format_duration, format_rate

_ROW = "{:<9}{:<11}{:>13}{:>13}{:>9}{:>9}{:>15}{:>13}"


def profiles(as_json: AsJson = False) -> None:
    """List the profiles, with mode, rate, width and sensitivity.

    Example: sdr-link profiles
    """
    from sdr_link.modem.advice import profile_summaries

    if not as_json:
        show(_ROW.format("Profile", "Mode", "Symbol rate", "Width", "Burst", "Bytes", "Payload rate", "Needs Es/N0"))
    for each in profile_summaries():
        if as_json:
            show_json(asdict(each))
            continue
        rates = format_rate(each.symbol_rate, "sym/s"), format_rate(float(f"{each.bandwidth_hz:.3g}"), "Hz")
        burst = format_duration(each.burst_s), f"{each.channels} × " * (each.channels > 1) + f"{each.payload_bytes:,}"
        payload_rate = format_rate(float(f"{each.bit_rate:.3g}"), "bit/s")
        sensitivity = "-" if each.sensitivity_db is None else f"{each.sensitivity_db:.1f} dB"
        show(_ROW.format(each.name, each.mode, *rates, *burst, payload_rate, sensitivity))
