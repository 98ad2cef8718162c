"""How packets are printed."""

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdr_link.cli.terminal import show, show_json

if TYPE_CHECKING:
    from sdr_link.modem.rx.packet import Packet


def packet_fields(packet: "Packet") -> dict[str, Any]:
    fields = dict(vars(packet))
    payload = fields.pop("payload")
    return {"payload_sha256": hashlib.sha256(payload).hexdigest(), "payload_bytes": len(payload), **fields}


class PacketTable:
    """Prints a row, or a JSON object, for each packet as it comes."""

    _ROW = "{:>12} {:>6} {:>7} {:>9} {:>11} {:>10} {:>6}  {}"
    _CHANNEL = "{:>7} "

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._has_heading = as_json, False

    def add(self, packet: "Packet", saved: list[Path]) -> None:
        if self._as_json:
            show_json(packet_fields(packet))
            return
        channel = getattr(packet, "channel", None)
        if not self._has_heading:
            headings = "Sample", "Bytes", "CRC", "Es/N0 dB", "Carrier Hz", "Clock ppm", "EVM %", "Saved as"
            show(self._CHANNEL.format("Channel") * bool(channel) + self._ROW.format(*headings))
            self._has_heading = True
        crc = {True: "ok", False: "FAILED", None: "none"}[packet.crc_ok]
        measured = (
            f"{packet.snr_db:.1f}",
            f"{packet.cfo_hz:+z.0f}",
            f"{packet.clock_ppm:+z.1f}",
            f"{packet.evm_percent:.1f}",
        )
        row = self._ROW.format(packet.start_sample, len(packet.payload), crc, *measured, ", ".join(map(str, saved)))
        show((self._CHANNEL.format(channel) if channel else "") + row.rstrip())
