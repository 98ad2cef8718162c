"""The loopback command."""

import itertools
import math
import os
from contextlib import ExitStack
from dataclasses import asdict, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Annotated

import typer

from sdr_link.cli.on_air import Interruption, opened
from sdr_link.cli.options import AsJson, ReportPage, integer_option, option, with_flags
from sdr_link.cli.outputs import check_report_path
from sdr_link.cli.radio_options import RadioFlags
from sdr_link.cli.terminal import ANSWER_IS_NO, note, show, show_json
from sdr_link.support.errors import LinkError

if TYPE_CHECKING:
    from sdr_link.link.score import Score
    from sdr_link.radios import RadioConfig
    from sdr_link.report import Report

_MAX_SWEPT_GAINS = 200

_COLUMNS = {  # heading: a field of the score, and its format
    "TX dB": ("tx_gain_db", "g"),
    "RX dB": ("rx_gain_db", "g"),
    "Sent": ("sent", "d"),
    "Delivered": ("delivered", "d"),
    "    BER": ("ber", ".2g"),
    "EVM %": ("evm_percent", ".1f"),
    "Es/N0 dB": ("snr_db", ".1f"),
    "Carrier Hz": ("cfo_hz", "+z.0f"),
    "Clock ppm": ("clock_ppm", "+z.1f"),
    "Peak dBFS": ("peak_dbfs", "z.1f"),
    "Clipped": ("clipped_samples", "d"),
}


@with_flags(RadioFlags, "format")
def loopback(
    flags: RadioFlags,
    packets: Annotated[int, integer_option("--packets", "How many to send at each pair of gains.", least=1)] = 20,
    rx_radio: Annotated[str | None, option("--rx-radio", "R", "The config of a second radio, which receives.")] = None,
    rx_address: Annotated[str | None, option("--rx-address", "A", "The second radio's address.")] = None,
    sweep_tx: Annotated[str | None, option("--sweep-tx", "FROM:TO:STEP", "TX gains to try: -50:-20:10.")] = None,
    sweep_rx: Annotated[str | None, option("--sweep-rx", "FROM:TO:STEP", "RX gains to try: 10:50:10.")] = None,
    as_json: AsJson = False,
    report_path: ReportPage = None,
) -> None:
    """Measure a link, and recommend gains and a profile.

    It sends known packets from a radio to itself, or to a second one.

    \b
    Example: sdr-link loopback --radio pluto --address ip:192.168.2.1 --sweep-tx -50:-20:10
    """
    from sdr_link.link.link_test import LinkTest
    from sdr_link.link.score import advice_for, best_of, profile_supported
    from sdr_link.radios.replay import capture_path
    from sdr_link.recordings import recording_files

    tx_gains, rx_gains = _swept(sweep_tx, "--sweep-tx"), _swept(sweep_rx, "--sweep-rx")
    tx_config, profile = (replace(flags, rx_antenna=None) if rx_radio else flags).resolve()
    rx_config = _second_config(flags, tx_config, rx_radio, rx_address)
    if tx_config.driver == "replay" and any(map(os.path.lexists, recording_files(capture_path(tx_config)))):
        raise LinkError(f"A loopback would overwrite {tx_config.address}. Give --address a new name.")
    check_report_path(report_path)

    scores: list[Score] = []
    with Interruption() as interruption, ExitStack() as radios:
        receiver = radios.enter_context(opened(rx_config or tx_config, profile, transmit=not rx_config, receive=True))
        sender = radios.enter_context(opened(tx_config, profile, transmit=True)) if rx_config else receiver
        if receiver.has_gaps and not sender.has_gaps:
            note("The receiver has gaps at this rate, and the sender does not repeat. Use --profile narrow.")
        for gain_db in tx_gains:  # a gain out of range is better found before the sweep than in it
            sender.set_gains(tx_gain_db=gain_db)
        for gain_db in rx_gains:
            receiver.set_gains(rx_gain_db=gain_db)

        def test_at(
            tx_gain_db: float | None, rx_gain_db: float | None, *, reports: bool
        ) -> "tuple[Score, Report | None]":
            receiver.set_gains(rx_gain_db=rx_gain_db)
            sender.set_gains(tx_gain_db=tx_gain_db)
            test = LinkTest(sender, receiver, profile, reports=reports)
            score = test.run(packets, lambda: bool(interruption))
            interruption.exit_if_asked()
            return score, test.report

        pairs = list(itertools.product(tx_gains, rx_gains))
        for pair in pairs:
            score, report = test_at(*pair, reports=report_path is not None and len(pairs) == 1)
            scores.append(score)
            if not as_json:
                _show_row(score, with_heading=len(scores) == 1)
        best = best_of(scores)
        if report_path and not report:  # a report for each pair of a sweep would not fit in memory
            score, report = test_at(*pairs[scores.index(best)], reports=True)

    gains = {"tx_gain_db": best.tx_gain_db, "rx_gain_db": best.rx_gain_db}
    is_usable = best.delivered == best.sent and not best.clipped_samples
    advice = "A replay has no gains to set." if receiver.config.driver == "replay" else advice_for(best)
    fastest = profile_supported(best, profile, (sender, receiver))
    if report_path and report:
        report.title = f"Loopback: {score.delivered} of {score.sent} delivered"
        report.write(report_path)
        note(f"Wrote {report_path}.")
    if as_json:
        setup = {"profile": profile.name, "sample_rate": receiver.sample_rate, "frequency_hz": receiver.frequency_hz}
        verdict = {
            "recommended": gains if is_usable else None,
            "recommended_profile": fastest and fastest.name,
            "advice": advice,
        }
        show_json(asdict(best) | setup | verdict | {"sweep": list(map(asdict, scores))})
    else:
        tx, rx = (_cell(gain_db, "g") for gain_db in gains.values())
        show(f"{'Recommended' if is_usable else 'Best tried'}: --tx-gain {tx} --rx-gain {rx}. {advice}")
        if fastest:
            rate = f"{receiver.sample_rate / 1e6:g}M"
            show(f"The fastest mode that this link supports: --profile {fastest.name} --sample-rate {rate}.")
    if best.delivered < best.sent:
        raise typer.Exit(ANSWER_IS_NO)


def _second_config(
    flags: RadioFlags, first: "RadioConfig", radio: str | None, address: str | None
) -> "RadioConfig | None":
    """The receiver's config, unless the first radio is to hear itself. It is tuned to the first."""
    if radio is None:
        second = first.changed(address=address)
    else:
        own = RadioFlags(radio, address=address, rx_gain_db=flags.rx_gain_db, rx_antenna=flags.rx_antenna)
        second, _ = replace(own, sample_rate=flags.sample_rate, profile_name=flags.profile_name).resolve()
        second = second.changed(frequency_hz=first.frequency_hz, buffer_samples=flags.buffer_samples)
    if (second.driver, second.address) != (first.driver, first.address):
        return second
    if radio is not None:
        raise LinkError("--rx-radio names a second radio, which needs an address of its own. Give --rx-address.")
    return None


def _swept(text: str | None, flag: str) -> list[float | None]:
    """The gains to try. None leaves a gain as it is."""
    if text is None:
        return [None]
    try:
        first, last, step = map(float, text.replace("−", "-").split(":"))
        count = math.floor(abs((last - first) / Fraction(step)) + 1e-9) + 1  # a Fraction is finite
    except (ValueError, ArithmeticError):
        raise LinkError(f"{flag} {text!r} is not FROM:TO:STEP in dB. Write it like 10:50:10.") from None
    if count > _MAX_SWEPT_GAINS:
        raise LinkError(f"{flag} {text} has over {_MAX_SWEPT_GAINS} gains. Give a larger step.")
    return [first + n * math.copysign(step, last - first) for n in range(count)]


def _show_row(score: "Score", *, with_heading: bool) -> None:
    if with_heading:
        show("  ".join(_COLUMNS))
    show("  ".join(_cell(getattr(score, name), form).rjust(len(heading)) for heading, (name, form) in _COLUMNS.items()))


def _cell(value: float | str | None, form: str) -> str:
    return "-" if value is None else value if isinstance(value, str) else format(value, form)
