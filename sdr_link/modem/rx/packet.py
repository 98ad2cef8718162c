"""What a receiver returns."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np

from sdr_link.modem.rx.decoding import Reading
from sdr_link.modem.rx.inspection import Inspection


@dataclass(frozen=True)
class Packet:
    """One burst's payload, intact or not, and what was measured on it."""

    payload: bytes
    crc_ok: bool | None  # None if the frame has no CRC
    start_sample: int  # the burst's first sample, pulse tail included; 0 if that was before the stream began
    snr_db: float  # Es/N0
    cfo_hz: float  # positive if the signal lies above the tuned frequency
    clock_ppm: float  # positive if the sender's clock is fast
    evm_percent: float  # RMS error of the equalised symbols, against their RMS size
    mode: str = field(default="", kw_only=True, compare=False)  # such as "qpsk-3/4"

    def as_json(self) -> dict[str, Any]:
        """The fields, with the payload's hash and length in its place."""
        fields = dict(vars(self))
        payload = fields.pop("payload")
        return {"payload_sha256": hashlib.sha256(payload).hexdigest(), "payload_bytes": len(payload), **fields}


@dataclass(frozen=True)
class ChannelPacket(Packet):
    """A packet from a profile with several channels. Its carrier offset is from its channel's centre."""

    channel: int  # from 1, at the lowest frequency


@dataclass(frozen=True, eq=False)
class Reception:
    """A packet with the signals behind it. Those take a megabyte or more, so keep only the receptions that you need."""

    packet: Packet
    mirrored: bool  # I and Q were swapped, or the signal conjugated; the packet's figures are after undoing that
    symbol_count: int
    _read: Callable[[], Reading]

    @cached_property
    def _reading(self) -> Reading:
        """A burst that decoded on the first pass is only fitted in full if somebody asks to see it."""
        return self._read()

    @property
    def symbols(self) -> np.ndarray:
        """The whole frame, equalised, with the constellation at unit mean energy."""
        return self._reading.synchroniser.symbols

    @property
    def data_places(self) -> np.ndarray:
        """Which of the symbols are data."""
        return self._reading.decoded.layout.data_places

    def inspect(self) -> Inspection:
        return Inspection.of(self._reading)

    def detached(self, *, with_signals: bool) -> Self:
        """Return one that is no longer tied to its receiver, so that it can be pickled."""
        return replace(self, _read=partial(_given, self._reading if with_signals else None))


def _given(reading: Reading | None) -> Reading:
    assert reading is not None, "this reception was detached without its signals"
    return reading


@dataclass(frozen=True)
class NearMiss:
    """A preamble that was heard but gave no packet."""

    start_sample: int
    snr_db: float
    cfo_hz: float
    reason: Literal["header damaged", "header not understood"]
