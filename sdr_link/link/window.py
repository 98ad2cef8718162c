"""Which numbered packets have been heard: both an acknowledgement and a guard against replays (RFC 4303, 3.4.3)."""

from dataclasses import dataclass

WINDOW_PACKETS = 256

_MASK = (1 << WINDOW_PACKETS) - 1


@dataclass(frozen=True)
class Window:
    """Packets are numbered from 1."""

    highest: int = 0
    bits: int = 0  # bit n is set if packet `highest − n` has been heard

    def __contains__(self, number: int) -> bool:
        return number <= self.highest and bool(self.bits >> (self.highest - number) & 1)

    def is_new(self, number: int) -> bool:
        """One that is too old to tell is not."""
        return number > self.highest - WINDOW_PACKETS and number not in self

    def adding(self, number: int) -> "Window":
        highest = max(self.highest, number)
        moved = self.bits << min(highest - self.highest, WINDOW_PACKETS)
        return Window(highest, (moved | 1 << min(highest - number, WINDOW_PACKETS)) & _MASK)
