"""The decode command."""

import hashlib
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdr_link.cli.options import AsJson, Folder, FormatName, ProfileName, SampleRate, profile_for
from sdr_link.cli.terminal import ANSWER_IS_NO, BAD_INPUT, complain, note, show, show_json
from sdr_link.support.errors import LinkError

if TYPE_CHECKING:
    from sdr_link.modem.packet import Packet, Reception
    from sdr_link.modem.profile import Profile
    from sdr_link.recordings import Recording


def decode(
    captures: Annotated[list[Path], typer.Argument(metavar="CAPTURE...", help="Recordings.")],
    folder: Folder = Path("received"),
    profile_name: ProfileName = None,
    sample_rate: SampleRate = None,
    format_name: FormatName = None,
    as_json: AsJson = False,
) -> None:
    """Find the packets in recordings, and save what they carry.

    Example: sdr-link decode noisy.sigmf-meta -o received
    """
    from sdr_link.modem.profile import load_profile
    from sdr_link.recordings import open_recording
    from sdr_link.transfer.inbox import Inbox

    if profile_name is not None:
        load_profile(profile_name)  # one complaint, rather than one for each file
    inbox, table = Inbox(folder), PacketTable(as_json)
    intact = failed = 0
    for capture in captures:
        try:
            recording = open_recording(capture, format=format_name, sample_rate=sample_rate)
            profile, found = profile_for(recording, profile_name), 0
            for reception in receptions_in(recording, profile):
                table.add(reception.packet, inbox.deliver(reception, profile))
                found += 1
                intact += reception.packet.crc_ok is not False
            if not found:
                note(f"No packet of the {profile.name} profile is in {capture}. Check --profile and --sample-rate.")
        except LinkError as error:
            complain(str(error))
            failed += 1
    if failed or not intact:
        raise typer.Exit(BAD_INPUT if failed else ANSWER_IS_NO)


def receptions_in(recording: "Recording", profile: "Profile") -> Iterator["Reception"]:
    from sdr_link.modem.receiver import Receiver

    receiver = Receiver(profile, sample_rate=recording.sample_rate)
    for block in recording.blocks():
        yield from receiver.feed_receptions(block)
    yield from receiver.flush_receptions()


def packet_fields(packet: "Packet") -> dict[str, Any]:
    fields = asdict(packet)
    payload = fields.pop("payload")
    return {"payload_sha256": hashlib.sha256(payload).hexdigest(), "payload_bytes": len(payload), **fields}


class PacketTable:
    """Prints a row, or a JSON object, for each packet as it comes."""

    _ROW = "{:>12} {:>6} {:>7} {:>9} {:>11} {:>10} {:>6}  {}"

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._has_heading = as_json, False

    def add(self, packet: "Packet", saved: list[Path]) -> None:
        if self._as_json:
            show_json(packet_fields(packet))
            return
        if not self._has_heading:
            show(self._ROW.format("Sample", "Bytes", "CRC", "Es/N0 dB", "Carrier Hz", "Clock ppm", "EVM %", "Saved as"))
            self._has_heading = True
        crc = {True: "ok", False: "FAILED", None: "none"}[packet.crc_ok]
        measured = (
            f"{packet.snr_db:.1f}",
            f"{packet.cfo_hz:+z.0f}",
            f"{packet.clock_ppm:+z.1f}",
            f"{packet.evm_percent:.1f}",
        )
        show(self._ROW.format(packet.start_sample, len(packet.payload), crc, *measured, ", ".join(map(str, saved))))
