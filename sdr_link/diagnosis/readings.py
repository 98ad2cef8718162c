"""A packet's figures as a table shows them. One that means nothing is a dash."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sdr_link.modem.rx.packet import Packet

HEADINGS = "Es/N0 dB", "Floor dB", "Carrier Hz", "Clock ppm", "EVM %"
LEAST_DB = -10  # no preamble is found below this

_LOCKED_EVM_PERCENT = 100  # beyond this, the error is larger than the symbols


def readings(packet: "Packet") -> tuple[str, ...]:
    """One for each of the `HEADINGS`."""
    from_symbols = f"{packet.cfo_hz:+z.0f}", f"{packet.clock_ppm:+z.1f}", f"{packet.evm_percent:.1f}"
    return (
        in_decibels(packet.snr_db),
        in_decibels(packet.floor_snr_db),
        *(reading if is_locked(packet) else "-" for reading in from_symbols),
    )


def is_locked(packet: "Packet") -> bool:
    """What is estimated from a burst's symbols needs the receiver to have locked."""
    return packet.crc_ok or packet.evm_percent < _LOCKED_EVM_PERCENT


def in_decibels(snr_db: float | None) -> str:
    return "-" if snr_db is None or not snr_db >= LEAST_DB else f"{snr_db:z.1f}"
