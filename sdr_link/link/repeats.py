"""Telling a Pluto's repeats from a second sending."""

from collections.abc import Iterable
from itertools import compress

from sdr_link.link.sealing import sealed_number
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.block_decoder import BlockDecoder
from sdr_link.modem.rx.packet import Packet, Reception
from sdr_link.radios import Block, Radio
from sdr_link.support.recent import Recent
from sdr_link.transfer.inbox import stream_offset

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


class RadioDecoder(BlockDecoder):
    """Decodes one radio's blocks. If each is a separate capture, the repeats are left out."""

    def __init__(self, radio: Radio, profile: Profile, channel: int | None = None) -> None:
        super().__init__(profile, radio.sample_rate, channel)
        self.repeats = Repeats()
        self._has_gaps = radio.has_gaps

    def news(self, block: Block) -> Iterable[Reception]:
        if not self._has_gaps:
            return self.feed(block)
        if not len(block.samples):
            return []
        capture = [*self.feed(block), *self.cut()]
        news = compress(capture, self.repeats.mark([reception.packet for reception in capture]))
        return sorted(news, key=_place_in_sending)  # a capture starts anywhere in the sender's cycle


def _place_in_sending(reception: Reception) -> int:
    return sealed_number(reception.packet.payload) or stream_offset(reception)
