"""A picture through a simulated channel, with no input and no radio."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sdr_link.channel.model import BENCH, Channel
from sdr_link.modem.compliance import Compliance, check_waveform
from sdr_link.modem.profile import load_profile
from sdr_link.modem.rx.packet import Packet
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.recordings import Metadata, open_recording, recording_files, write_recording
from sdr_link.report import Report
from sdr_link.report.demo import draw_mast, save_summary
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_text
from sdr_link.transfer.destinations import Folder
from sdr_link.transfer.inbox import Inbox, message_in
from sdr_link.transfer.items import Item
from sdr_link.transfer.outbox import Transmission
from sdr_link.transfer.pictures import Picture
from sdr_link.workflows.opening import PathLike, as_path
from sdr_link.workflows.outputs import check_writable, report_path

_DESCRIPTION = "Simulated by sdr-link demo."


@dataclass(frozen=True)
class Demonstration:
    """What `demo` measured and wrote."""

    channel: Channel
    compliance: Compliance
    packet: Packet
    recording: Path
    picture: Path
    figure: Path


def demo(output: PathLike, *, report: PathLike | None = None) -> Demonstration:
    """Send a picture through a simulated channel into a recording, decode that, and draw the result.

    Examples:
        >>> workflows.demo("demo").packet.crc_ok
        True

    Args:
        output: The folder to write into. Only an earlier demo in it is replaced.
        report: Where to write a page of plots.
    """
    check_writable(folder := as_path(output, "The output folder"))
    page = report_path(report)
    profile = load_profile("default")
    sent = draw_mast()
    capture, figure = folder / "demo.sigmf-meta", folder / "demo.png"
    _replace_only_an_earlier_demo(capture, figure)

    rate = profile.usual_sample_rate
    (burst,) = Transmission([Folder(folder).keep(Item.picture("mast", sent.to_png()))], profile).bursts(rate)
    compliance = check_waveform(burst, profile, sample_rate=rate)
    recorded = BENCH.apply(burst, sample_rate=rate, symbol_rate=profile.symbol_rate, seed=1)
    write_recording(capture, [recorded], Metadata(rate, profile=profile.name, description=_DESCRIPTION))

    receiver = Receiver(profile, sample_rate=rate)
    diagnosis = Report(receiver, capture.name)
    reception = next(receiver.receptions(diagnosis.watch(open_recording(capture).blocks())), None)
    message = reception and message_in(reception.packet.payload, profile.frame.kind)
    if not reception or not reception.packet.crc_ok or not message or not isinstance(message.content, Picture):
        raise LinkError("The picture did not arrive. Run the tests to find what is wrong with this installation.")
    (saved,) = Inbox(Folder(folder / "received")).deliver(reception, profile).saved
    save_summary(figure, sent, message.content, compliance.spectrum, reception, profile.points)
    if page:
        diagnosis.add_reception(reception, [saved])
        diagnosis.write(page)
    return Demonstration(BENCH, compliance, reception.packet, capture, saved, figure)


def _replace_only_an_earlier_demo(capture: Path, figure: Path) -> None:
    with suppress(LinkError):
        if _DESCRIPTION in read_text(capture):
            return
    for path in filter(os.path.lexists, (*recording_files(capture), figure)):
        raise LinkError(f"{path} is not from an earlier demo, and would be lost. Choose another folder with -o.")
