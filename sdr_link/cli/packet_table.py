"""How packets are printed."""

from typing import TYPE_CHECKING, Self

from sdr_link.cli.terminal import show, show_json
from sdr_link.diagnosis.readings import HEADINGS, readings
from sdr_link.support.errors import LinkError

if TYPE_CHECKING:
    from sdr_link.workflows import Arrival

_CHECKS = {True: "ok", False: "FAILED", None: "none", "cut": "CUT", "wrong": "SUSPECT"}


class PacketTable:
    """Prints a row, or a JSON object, for each packet as it comes, and any text that it completes."""

    _ROW = "{:>12} {:>6} {:>7} {:>9} {:>9} {:>11} {:>10} {:>6}  {}"
    _CHANNEL = "{:>7} "

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._has_heading = False

    @classmethod
    def beside(cls, output: str, as_json: bool) -> Self | None:
        """None if standard output is taken by the bytes that arrive."""
        if output == "-" and as_json:
            raise LinkError("--json and -o - both need standard output. Give one of them.")
        return None if output == "-" else cls(as_json)

    def __call__(self, arrival: "Arrival") -> None:
        packet = arrival.packet
        saved = arrival.saved
        text = arrival.text
        if self._as_json:
            show_json(packet.as_json() | ({} if text is None else {"text": text}))
            return
        channel = getattr(packet, "channel", None)
        if not self._has_heading:
            headings = "Sample", "Bytes", "CRC", *HEADINGS, "Saved as"
            show(self._CHANNEL.format("Channel") * bool(channel) + self._ROW.format(*headings))
            self._has_heading = True
        crc = _CHECKS[packet.suspect or packet.crc_ok]
        measured = readings(packet)
        row = self._ROW.format(packet.start_sample, len(packet.payload), crc, *measured, ", ".join(map(str, saved)))
        show((self._CHANNEL.format(channel) if channel else "") + row.rstrip())
        if text is not None:
            show(f"Text: {text}")
