"""The packets of the two-way protocol, version 1. docs/protocol.md is the specification.

data:     magic | kind | source | destination | number | offset | bytes of the stream
status:   magic | kind | source | destination | number | invitation | role | flags | Es/N0 | turnaround | airtime |
          highest number heard | bitmap
welcome:  magic | kind | source | destination | role | turnaround
"""

import struct
from dataclasses import dataclass, field
from enum import IntEnum

from sdr_link.link.window import WINDOW_PACKETS, Window
from sdr_link.transfer.messages import MAGIC, Kind

ID_BYTES = 6
ANYBODY = bytes(ID_BYTES)  # the destination of a call
MAX_NUMBER = (1 << 32) - 1
OFFSET_MODULUS = 1 << 32

_ADDRESSES = struct.Struct(f">2sB{ID_BYTES}s{ID_BYTES}s")
_DATA = struct.Struct(">II")
_STATUS = struct.Struct(f">I{ID_BYTES}sBBhHQI{WINDOW_PACKETS // 8}s")
_WELCOME = struct.Struct(">BH")
DATA_HEADER_BYTES = _ADDRESSES.size + _DATA.size
STATUS_BYTES = _ADDRESSES.size + _STATUS.size

_ASKS, _LEAVES = 1, 2  # flags
_KINDS = (Kind.DATA, Kind.STATUS, Kind.WELCOME)


class Role(IntEnum):
    """What an end is for. Each has a session only with its partner."""

    SENDER = 1
    RECEIVER = 2
    IP = 3
    UDP = 4

    @property
    def partner(self) -> "Role":
        return {Role.SENDER: Role.RECEIVER, Role.RECEIVER: Role.SENDER}.get(self, self)


@dataclass(frozen=True)
class Data:
    source: bytes
    destination: bytes
    number: int
    offset: int  # of its first byte in the stream; on the air, modulo `OFFSET_MODULUS`
    data: bytes

    def pack(self) -> bytes:
        header = _addressed(Kind.DATA, self) + _DATA.pack(self.number, self.offset % OFFSET_MODULUS)
        return header + _rotated(self.data, self.number)


@dataclass(frozen=True)
class Status:
    """It ends each turn. One to `ANYBODY` is a call."""

    source: bytes
    destination: bytes
    number: int
    invitation: bytes  # the ID that its sender would have in a new session
    role: Role
    asks: bool = False  # for an answer
    leaves: bool = False  # its sender is ending the session
    esn0_db: float = 0  # at which its sender hears the other end
    turnaround_s: float = 0  # for how long after a turn its sender cannot hear
    airtime_s: float = 0  # of all that its sender has sent for this session, this packet included
    heard: Window = field(default_factory=Window)

    def pack(self) -> bytes:
        return _addressed(Kind.STATUS, self) + _STATUS.pack(
            self.number,
            self.invitation,
            self.role,
            _ASKS * self.asks | _LEAVES * self.leaves,
            round(100 * min(max(self.esn0_db, -300), 300)),
            _milliseconds(self.turnaround_s),
            round(1e6 * self.airtime_s),
            self.heard.highest,
            self.heard.bits.to_bytes(WINDOW_PACKETS // 8),
        )


@dataclass(frozen=True)
class Welcome:
    """The answer to a stranger: from one invitation to another."""

    source: bytes
    destination: bytes
    role: Role
    turnaround_s: float

    def pack(self) -> bytes:
        return _addressed(Kind.WELCOME, self) + _WELCOME.pack(self.role, _milliseconds(self.turnaround_s))


LinkPacket = Data | Status | Welcome


def unpack(payload: bytes) -> LinkPacket | None:
    """Return what `payload` holds, or None if it is not a packet of this version. Any bytes are safe to pass."""
    try:
        magic, kind, source, destination = _ADDRESSES.unpack_from(payload)
        body = payload[_ADDRESSES.size :]
        if magic != MAGIC or kind not in _KINDS:
            return None
        if kind == Kind.DATA:
            number, offset = _DATA.unpack_from(body)
            return Data(source, destination, number, offset, _rotated(body[_DATA.size :], -number))
        if kind == Kind.WELCOME:
            role, turnaround_ms = _WELCOME.unpack(body)
            return Welcome(source, destination, Role(role), turnaround_ms / 1e3)
        number, invitation, role, flags, hundredths_db, turnaround_ms, airtime_us, highest, bitmap = _STATUS.unpack(
            body
        )
        return Status(
            *(source, destination, number, invitation, Role(role)),
            asks=bool(flags & _ASKS),
            leaves=bool(flags & _LEAVES),
            esn0_db=hundredths_db / 100,
            turnaround_s=turnaround_ms / 1e3,
            airtime_s=airtime_us / 1e6,
            heard=Window(highest, int.from_bytes(bitmap)),
        )
    except (struct.error, ValueError):
        return None


def is_of_another_version(payload: bytes) -> bool:
    """Whether it is sealed or two-way, in a version that this one is not."""
    if not payload.startswith(MAGIC) or len(payload) == len(MAGIC):
        return False
    version, kind = divmod(payload[len(MAGIC)], 16)
    return version != 1 and 0x10 | kind in (Kind.SEALED, *_KINDS)


def _addressed(kind: Kind, packet: LinkPacket) -> bytes:
    return _ADDRESSES.pack(MAGIC, kind, packet.source, packet.destination)


def _rotated(data: bytes, count: int) -> bytes:
    """So that a repeat is another waveform. One with a high peak is sent weaker, and might fail every time."""
    start = count % (len(data) or 1)
    return data[start:] + data[:start]


def _milliseconds(seconds: float) -> int:
    return min(round(1e3 * seconds), 0xFFFF)
