"""What a receiver returns."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from sdr_link.modem.rx.fit import Fit
from sdr_link.modem.rx.foreign.judgement import Judgement
from sdr_link.modem.rx.inspection import Inspection

Suspicion = Literal["cut", "wrong"]


@dataclass(frozen=True)
class Packet:
    """One burst's payload, intact or not, and what was measured on it.

    Examples:
        >>> iq = np.pad(sdr_link.modulate(b"hello", "default", sample_rate=25e6), 1000)
        >>> (packet,) = sdr_link.demodulate(iq, "default", sample_rate=25e6)
        >>> packet.payload, packet.crc_ok, packet.start_sample, packet.mode
        (b'hello', True, 1000, 'qpsk-3/4')
    """

    payload: bytes
    """What was decoded. It holds errors if `crc_ok` is False."""
    crc_ok: bool | None
    """Whether the payload's CRC holds. None if the frame has no CRC."""
    start_sample: int
    """The burst's first sample, pulse tail included. It is 0 if that was before the stream began."""
    snr_db: float
    """Es/N0: the burst's mean power over the noise power in a bandwidth of the symbol rate."""
    cfo_hz: float
    """The carrier offset. Positive if the signal lies above the tuned frequency."""
    clock_ppm: float
    """The symbol clock's offset. Positive if the sender's clock is fast."""
    evm_percent: float
    """The RMS error of the equalised symbols, against their RMS size."""
    mode: str = field(default="", kw_only=True, compare=False)
    """The constellation and the code's rate, such as "qpsk-3/4"."""
    floor_snr_db: float | None = field(default=None, kw_only=True, compare=False)
    """Es/N0 against the noise where there is no signal, or None if none was recorded. Far above `snr_db`, it shows
    that the burst was distorted and not weak."""
    suspect: Suspicion | None = field(default=None, kw_only=True)
    """Why a foreign frame is not to be trusted: the recording's edge `cut` it, or some bit is probably `wrong`."""
    symbol_rate: float | None = field(default=None, kw_only=True, compare=False)
    """A foreign frame's, as measured, in Hz."""

    @property
    def is_damaged(self) -> bool:
        """Whether it fails its CRC, or is `suspect`."""
        return self.crc_ok is False or self.suspect is not None

    def as_json(self) -> dict[str, Any]:
        """The fields, with the payload's hash and length in its place. Only a foreign frame has its own two."""
        fields = dict(vars(self))
        if self.symbol_rate is None:
            del fields["suspect"], fields["symbol_rate"]
        payload = fields.pop("payload")
        return {"payload_sha256": hashlib.sha256(payload).hexdigest(), "payload_bytes": len(payload), **fields}


@dataclass(frozen=True)
class ChannelPacket(Packet):
    """A packet from a profile with several channels. Its carrier offset is from its channel's centre."""

    channel: int
    """From 1, at the lowest frequency."""


@dataclass(frozen=True, eq=False)
class Reception:
    """A packet with the signals behind it. Those take a megabyte or more, so keep only the receptions that you need."""

    packet: Packet
    mirrored: bool  # I and Q were swapped, or the signal conjugated; the packet's figures are after undoing that
    symbol_count: int
    _fit: Fit | None
    judgement: Judgement | None = None  # of a foreign frame

    @cached_property
    def _finished(self) -> Fit:
        """The model is refined in full only if somebody asks to see it."""
        assert self._fit is not None, "this reception was detached without its signals"
        return self._fit.finished()

    @property
    def symbols(self) -> np.ndarray:
        """The whole frame, equalised, with the constellation at unit mean energy."""
        return self._finished.synchroniser.symbols

    @property
    def described_symbols(self) -> np.ndarray:
        """A foreign frame's `symbols` as its template has them: the steps, if it is differential."""
        return self.judgement.symbols if self.judgement else self.symbols

    @property
    def data_places(self) -> np.ndarray:
        """Which of the symbols are data."""
        return self._finished.decoded.layout.data_places

    def inspect(self) -> Inspection:
        return Inspection.of(self._finished)

    def detached(self, *, with_signals: bool) -> Self:
        """Return one that is no longer tied to its receiver, so that it can be pickled."""
        return replace(self, _fit=self._fit if with_signals else None)


@dataclass(frozen=True)
class NearMiss:
    """A preamble that was heard but gave no packet."""

    start_sample: int
    snr_db: float
    cfo_hz: float
    reason: Literal["header damaged", "header not understood"]
    floor_snr_db: float | None = None
