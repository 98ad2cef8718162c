"""The demo command."""

from pathlib import Path

from sdr_link import workflows
from sdr_link.cli.options import Folder, LivePort, ReportPage
from sdr_link.cli.terminal import show_pairs
from sdr_link.cli.waveforms import compliance_rows
from sdr_link.support.errors import LinkError
from sdr_link.support.signals import Interruption

_USUAL_FOLDER = Path("sdr-link-demo")


def demo(folder: Folder = _USUAL_FOLDER, report_path: ReportPage = None, port: LivePort = None) -> None:
    """Send a picture through a simulated channel and decode it. Needs no input and no radio.

    With --live it sends pictures until Ctrl-C, and the page has a slider for each fault.

    Example: sdr-link demo -o demo
    """
    if port is not None:
        if report_path or folder != _USUAL_FOLDER:
            raise LinkError("The live demo writes nothing. Give --live without -o and --report.")
        workflows.live_demo(port, stop=Interruption())
        return
    result = workflows.demo(folder, report=report_path)
    packet = result.packet
    channel = result.channel
    show_pairs(
        [
            *compliance_rows(result.compliance),
            ("Channel", "start-up swing, echoes, DC, IQ imbalance, phase noise, 12 bits"),
            ("Es/N0", f"{packet.snr_db:.1f} dB measured, {channel.esn0_db:.1f} set"),
            ("Carrier offset", f"{packet.cfo_hz / 1e3:+.1f} kHz measured, {channel.cfo_hz / 1e3:+.1f} set"),
            ("Clock offset", f"{packet.clock_ppm:+.1f} ppm measured, {channel.clock_ppm:+.1f} set"),
            ("Packet", f"{len(packet.payload):,} bytes, CRC ok"),
            ("Recording", str(result.recording)),
            ("Picture", str(result.picture)),
            ("Figure", str(result.figure)),
            *([("Report", str(report_path))] if report_path else []),
        ]
    )
