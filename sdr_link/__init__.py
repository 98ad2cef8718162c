"""A packet modem for bench radios."""

from typing import TYPE_CHECKING

from sdr_link.support.errors import LinkError
from sdr_link.support.lazy import lazy_names

if TYPE_CHECKING:
    from sdr_link.coding.convolutional import ConvolutionalCode
    from sdr_link.coding.ldpc.code import LdpcCode
    from sdr_link.modem.profile import Profile, load_profile
    from sdr_link.modem.rx.packet import Packet
    from sdr_link.modem.rx.receiver import Receiver, demodulate
    from sdr_link.modem.rx.recovery import recover_symbols
    from sdr_link.modem.transmitter import modulate
    from sdr_link.workflows import decode, encode, inspect, receive, send

__version__ = "0.2.0"

__all__ = [
    "ConvolutionalCode",
    "LdpcCode",
    "LinkError",
    "Packet",
    "Profile",
    "Receiver",
    "decode",
    "demodulate",
    "encode",
    "inspect",
    "load_profile",
    "modulate",
    "receive",
    "recover_symbols",
    "send",
]

_HOMES = {
    "ConvolutionalCode": "coding.convolutional",
    "LdpcCode": "coding.ldpc.code",
    "Packet": "modem.rx.packet",
    "Profile": "modem.profile",
    "Receiver": "modem.rx.receiver",
    "demodulate": "modem.rx.receiver",
    "load_profile": "modem.profile",
    "modulate": "modem.transmitter",
    "recover_symbols": "modem.rx.recovery",
    **dict.fromkeys(["decode", "encode", "inspect", "receive", "send"], "workflows"),
}
if not TYPE_CHECKING:  # or a type checker would take any name at all
    __getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
