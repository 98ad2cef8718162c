"""The demo command."""

import os
from contextlib import suppress
from pathlib import Path

import typer

from sdr_link.cli.options import Folder, ReportPage
from sdr_link.cli.outputs import check_report_path, check_writable
from sdr_link.cli.terminal import ANSWER_IS_NO, note, show_pairs
from sdr_link.cli.waveforms import compliance_rows
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_text

_DESCRIPTION = "Simulated by sdr-link demo."


def demo(folder: Folder = Path("sdr-link-demo"), report_path: ReportPage = None) -> None:
    """Send a picture through a simulated channel and decode it. Needs no input and no radio.

    Example: sdr-link demo -o demo
    """
    from sdr_link.channel.model import BENCH
    from sdr_link.modem.compliance import check_waveform
    from sdr_link.modem.profile import load_profile
    from sdr_link.modem.rx.receiver import Receiver
    from sdr_link.recordings import Metadata, open_recording, write_recording
    from sdr_link.report import Report
    from sdr_link.report.demo import draw_mast, save_summary
    from sdr_link.transfer.inbox import Inbox, message_in
    from sdr_link.transfer.outbox import Transmission
    from sdr_link.transfer.pictures import Picture

    check_writable(folder)
    check_report_path(report_path)
    profile, inbox, sent = load_profile("default"), Inbox(folder), draw_mast()
    rate, capture, summary = profile.usual_sample_rate, folder / "demo.sigmf-meta", folder / "demo.png"
    _replace_only_an_earlier_demo(capture, summary)
    (burst,) = Transmission([inbox.save("mast", ".png", sent.to_png())], profile).bursts(rate)
    compliance = check_waveform(burst, profile, sample_rate=rate)
    recorded = BENCH.apply(burst, sample_rate=rate, symbol_rate=profile.symbol_rate, seed=1)
    write_recording(capture, [recorded], Metadata(rate, profile=profile.name, description=_DESCRIPTION))

    receiver = Receiver(profile, sample_rate=rate)
    report = Report(receiver, capture.name)
    reception = next(receiver.receptions(report.watch(open_recording(capture).blocks())), None)
    message = reception and message_in(reception.packet.payload, profile.frame.kind)
    if not reception or not message or not isinstance(message.content, Picture):
        note("The picture did not arrive. Run the tests to find what is wrong with this installation.")
        raise typer.Exit(ANSWER_IS_NO)
    packet, (saved,) = reception.packet, Inbox(folder / "received").deliver(reception, profile)
    save_summary(summary, sent, message.content, compliance.spectrum, reception, profile.points)
    if report_path:
        report.add_reception(reception, [saved])
        report.write(report_path)
    show_pairs(
        [
            *compliance_rows(compliance),
            ("Channel", "start-up swing, echoes, DC, IQ imbalance, phase noise, 12 bits"),
            ("Es/N0", f"{packet.snr_db:.1f} dB measured, {BENCH.esn0_db:.1f} set"),
            ("Carrier offset", f"{packet.cfo_hz / 1e3:+.1f} kHz measured, {BENCH.cfo_hz / 1e3:+.1f} set"),
            ("Clock offset", f"{packet.clock_ppm:+.1f} ppm measured, {BENCH.clock_ppm:+.1f} set"),
            ("Packet", f"{len(packet.payload):,} bytes, CRC {'ok' if packet.crc_ok else 'FAILED'}"),
            ("Recording", str(capture)),
            ("Picture", str(saved)),
            ("Figure", str(summary)),
            *([("Report", str(report_path))] if report_path else []),
        ]
    )
    if not packet.crc_ok:
        raise typer.Exit(ANSWER_IS_NO)


def _replace_only_an_earlier_demo(capture: Path, summary: Path) -> None:
    from sdr_link.recordings import recording_files

    with suppress(LinkError):
        if _DESCRIPTION in read_text(capture):
            return
    for path in filter(os.path.lexists, (*recording_files(capture), summary)):
        raise LinkError(f"{path} is not from an earlier demo, and would be lost. Choose another folder with -o.")
