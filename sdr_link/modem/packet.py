"""What a receiver returns."""

from dataclasses import dataclass

import numpy as np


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


@dataclass(frozen=True, eq=False)
class Reception:
    """A packet with the symbols behind it."""

    packet: Packet
    symbols: np.ndarray  # the whole frame, equalised, with the constellation at unit mean energy
    data_places: np.ndarray  # which of them are data
