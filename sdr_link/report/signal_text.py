"""A signal in words, for the terminal and the page alike."""

from sdr_link.analysis.signals import Signal
from sdr_link.diagnosis.verdicts import rounded, spoken_hz
from sdr_link.support.units import format_duration, format_rate

_SHOWN_BURSTS = 3


def described(signal: Signal, sample_rate: float) -> list[tuple[str, str]]:
    """Labels and values."""

    def row(label: str, field: str, text: str) -> tuple[str, str]:
        return label, f"unknown: {signal.reasons[field]}" if field in signal.reasons else text

    rows = [
        ("On", _when(signal, sample_rate)),
        ("Centre", format_rate(round(signal.centre_hz, 1 if signal.width_hz < 1e4 else 0) + 0, "Hz")),
        ("Width", spoken_hz(signal.width_hz)),
        ("Level", f"{signal.level_dbfs:.1f} dBFS"),
        ("Es/N0" if signal.constellation else "SNR", f"{signal.snr_db:.1f} dB"),
        row("Symbol rate", "symbol_rate", format_rate(signal.symbol_rate or 0, "sym/s")),
        row("Constellation", "constellation", f"{signal.constellation}, with an EVM of {signal.evm_percent}%"),
    ]
    if signal.constellation:
        rows += [
            ("Pulse", "rectangle" if signal.pulse == "rect" else f"SRRC, roll-off {signal.rolloff}"),
            row("Preamble", "preamble_symbols", f"{signal.preamble_symbols or 0:,} symbols"),
            row("Frame", "frame_symbols", f"{signal.frame_symbols or 0:,} symbols"),
        ]
    rows.append(("Profile", f"{signal.profile}, in mode {signal.mode}" if signal.profile else "none of ours"))
    return rows + [("Note", note) for note in signal.notes]


def _when(signal: Signal, sample_rate: float) -> str:
    if signal.is_steady:
        return "throughout"
    lengths = sorted(burst.sample_count for burst in signal.bursts)
    duration = format_duration(rounded(lengths[len(lengths) // 2] / sample_rate, 3))
    starts = [str(burst.start_sample) for burst in signal.bursts[:_SHOWN_BURSTS]]
    if signal.burst_count == 1:
        return f"in 1 burst of {duration}, from sample {starts[0]}"
    more = ", ..." if signal.burst_count > _SHOWN_BURSTS else ""
    return f"in {signal.burst_count:,} bursts of about {duration}, from samples {', '.join(starts)}{more}"
