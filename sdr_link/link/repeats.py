"""Telling a Pluto's repeats from a second sending."""

from sdr_link.modem.rx.packet import Packet
from sdr_link.support.recent import Recent

_MAX_REMEMBERED = 4096  # packets


class Repeats:
    """A sender with gaps repeats its bursts without a break, and pauses before it sends anything again on purpose.

    So a packet is a repeat unless a capture has gone by without it.
    """

    def __init__(self) -> None:
        self.count = 0
        self._on_air = Recent(_MAX_REMEMBERED)

    def mark(self, capture: list[Packet]) -> list[bool]:
        """Return which of one capture's packets are news."""
        keys = [
            None if packet.crc_ok is False else hash((packet.payload, getattr(packet, "channel", 1)))
            for packet in capture
        ]
        is_news = [key is None or self._on_air.add(key) for key in keys]
        self.count += is_news.count(False)
        if None not in keys:  # a damaged packet may have been any of them
            self._on_air = Recent(_MAX_REMEMBERED)
            for key in keys:
                self._on_air.add(key)
        return is_news
