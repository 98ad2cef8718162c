"""The loopback command."""

import math
from dataclasses import asdict
from fractions import Fraction
from typing import TYPE_CHECKING, Annotated

import typer

from sdr_link import workflows
from sdr_link.cli.libiio_chatter import without_libiio_chatter
from sdr_link.cli.options import AsJson, LivePort, ModeName, ReportPage, integer_option, option, with_flags
from sdr_link.cli.radio_options import RadioFlags
from sdr_link.cli.terminal import ANSWER_IS_NO, exit_if, show, show_json
from sdr_link.support.errors import LinkError
from sdr_link.support.signals import Interruption
from sdr_link.support.units import typed_rate

if TYPE_CHECKING:
    from sdr_link.link.score import Score

_COLUMNS = {  # heading: a field of the score, and its format
    "TX dB": ("tx_gain_db", "g"),
    "RX dB": ("rx_gain_db", "g"),
    "Sent": ("sent", "d"),
    "Delivered": ("delivered", "d"),
    "    BER": ("ber", ".2g"),
    "EVM %": ("evm_percent", ".1f"),
    "Es/N0 dB": ("snr_db", ".1f"),
    "Floor dB": ("floor_snr_db", ".1f"),
    "Carrier Hz": ("cfo_hz", "+z.0f"),
    "Clock ppm": ("clock_ppm", "+z.1f"),
    "Peak dBFS": ("peak_dbfs", "z.1f"),
    "Clipped": ("clipped_samples", "d"),
}


@with_flags(RadioFlags, "format")
def loopback(
    flags: RadioFlags,
    mode: ModeName = None,
    packets: Annotated[int, integer_option("--packets", "How many to send at each pair of gains.")] = 20,
    rx_radio: Annotated[str | None, option("--rx-radio", "R", "The config of a second radio, which receives.")] = None,
    rx_address: Annotated[str | None, option("--rx-address", "A", "The second radio's address.")] = None,
    sweep_tx: Annotated[str | None, option("--sweep-tx", "FROM:TO:STEP", "TX gains to try: -50:-20:10.")] = None,
    sweep_rx: Annotated[str | None, option("--sweep-rx", "FROM:TO:STEP", "RX gains to try: 10:50:10.")] = None,
    auto_gain: Annotated[bool, typer.Option("--auto-gain", help="Find the gains, from the lowest up.")] = False,
    as_json: AsJson = False,
    report_path: ReportPage = None,
    port: LivePort = None,
) -> None:
    """Measure a link, and recommend gains, a profile and a mode.

    It sends known packets from a radio to itself, or to a second one.

    \b
    Example: sdr-link loopback --radio pluto --address ip:192.168.2.1 --auto-gain
    """

    interruption = Interruption()
    shown: list[Score] = []

    def show_row(score: "Score") -> None:
        if not shown:
            show("  ".join(_COLUMNS))
        shown.append(score)
        show("  ".join(_cell(getattr(score, name), form).rjust(len(head)) for head, (name, form) in _COLUMNS.items()))

    with without_libiio_chatter(flags.radio, rx_radio):
        result = workflows.loopback(
            mode=mode,
            packets=packets,
            rx_radio=rx_radio,
            rx_address=rx_address,
            sweep_tx=_swept(sweep_tx, "--sweep-tx"),
            sweep_rx=_swept(sweep_rx, "--sweep-rx"),
            auto_gain=auto_gain,
            report=report_path,
            live=port,
            on_score=None if as_json else show_row,
            stop=interruption,
            **flags.keywords(),
        )
    exit_if(interruption)
    if as_json:
        fields = asdict(result)
        end, crystal_hz = fields.pop("xo_correction") or (None, None)
        crystal = {"xo_correction_hz": crystal_hz, "xo_correction_for": end}
        show_json(fields.pop("best") | fields | crystal | {"recommended": result.recommended})
    else:
        _show_advice(result)
    if result.best.delivered < result.best.sent:
        raise typer.Exit(ANSWER_IS_NO)


def _show_advice(result: "workflows.Loopback") -> None:
    tx, rx = (_cell(gain_db, "g") for gain_db in (result.best.tx_gain_db, result.best.rx_gain_db))
    show(f"{'Recommended' if result.recommended else 'Best tried'}: --tx-gain {tx} --rx-gain {rx}. {result.advice}")
    if result.recommended_profile:
        flags = f"--profile {result.recommended_profile} --sample-rate {typed_rate(result.sample_rate)}"
        show(f"The fastest profile that this link supports in its own mode: {flags}.")
    if result.recommended_mode:
        show(f"The fastest mode that it supports on the {result.profile} profile: --mode {result.recommended_mode}.")
    if result.xo_correction:
        end, crystal_hz = result.xo_correction
        show(f"To bring the two crystals together, give the {end} --xo-correction {crystal_hz}.")


def _swept(text: str | None, flag: str) -> list[float]:
    from sdr_link.workflows.link_testing import MAX_SWEPT_GAINS

    if text is None:
        return []
    try:
        first, last, step = map(float, text.replace("−", "-").split(":"))
        count = math.floor(abs((last - first) / Fraction(step)) + 1e-9) + 1  # a Fraction is finite
    except (ValueError, ArithmeticError):
        raise LinkError(f"{flag} {text!r} is not FROM:TO:STEP in dB. Write it like 10:50:10.") from None
    if count > MAX_SWEPT_GAINS:
        raise LinkError(f"{flag} {text} has over {MAX_SWEPT_GAINS} gains. Give a larger step.")
    return [first + n * math.copysign(step, last - first) for n in range(count)]


def _cell(value: float | str | None, form: str) -> str:
    return "-" if value is None else value if isinstance(value, str) else format(value, form)
