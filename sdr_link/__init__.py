"""A packet modem for bench radios."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sdr_link.support.errors import LinkError

if TYPE_CHECKING:
    from sdr_link.coding.convolutional import ConvolutionalCode
    from sdr_link.modem.profile import Profile, load_profile
    from sdr_link.modem.rx.packet import Packet
    from sdr_link.modem.rx.receiver import Receiver, demodulate
    from sdr_link.modem.rx.recovery import recover_symbols
    from sdr_link.modem.transmitter import modulate

__all__ = [
    "ConvolutionalCode",
    "LinkError",
    "Packet",
    "Profile",
    "Receiver",
    "demodulate",
    "load_profile",
    "modulate",
    "recover_symbols",
]

# Imported on first use, so that `sdr-link --help` does not wait for NumPy and Numba.
_HOMES = {
    "ConvolutionalCode": "coding.convolutional",
    "Packet": "modem.rx.packet",
    "Profile": "modem.profile",
    "Receiver": "modem.rx.receiver",
    "demodulate": "modem.rx.receiver",
    "load_profile": "modem.profile",
    "modulate": "modem.transmitter",
    "recover_symbols": "modem.rx.recovery",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
