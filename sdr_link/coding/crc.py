"""Checksums, appended most significant byte first."""

import binascii
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Crc:
    size_bytes: int
    compute: Callable[[bytes], int]

    def append(self, data: bytes) -> bytes:
        """Return the data followed by its checksum."""
        return data + self.compute(data).to_bytes(self.size_bytes)

    def split(self, checked: bytes) -> tuple[bytes, bool]:
        """Undo `append`: return the data, and whether its checksum holds."""
        data = checked[: -self.size_bytes]
        return data, self.compute(data) == int.from_bytes(checked[-self.size_bytes :])


CRC32 = Crc(4, binascii.crc32)  # Ethernet's and zlib's
CRC16 = Crc(2, lambda data: binascii.crc_hqx(data, 0xFFFF))  # CCITT-FALSE
