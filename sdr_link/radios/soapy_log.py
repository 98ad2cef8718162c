"""What SoapySDR's drivers would print. It goes to our logger, and the little that needs action is put in our words."""

import atexit
import ctypes
import os
from collections.abc import Callable
from functools import cache
from typing import Any

from sdr_link.support.notes import log

_IMAGES_ARE_MISSING = "UHD's firmware images are missing. Run: sudo uhd_images_downloader"
_ADVICE = {  # by a phrase in UHD's message
    "buffer could not be resized": (
        "The socket buffers are too small for this radio, so it may lose samples. Run: "
        "sudo sysctl -w net.core.rmem_max=50000000 net.core.wmem_max=50000000"
    ),
    "Operating over USB 2": "The radio is on USB 2, which carries about 8 MS/s. Use a USB 3 port, or --profile narrow.",
    "Could not find the image": _IMAGES_ARE_MISSING,
    "Could not find path for image": _IMAGES_ARE_MISSING,
    "insufficient permissions": "You may not open the radio's USB device. Install UHD's udev rules, and replug it.",
}


def capture_log(register_handler: Callable[[Any], None]) -> None:
    """Call this before a module is loaded: UHD reads its environment only once."""
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "off")  # it says everything through SoapySDR too
    os.environ.setdefault("UHD_LOG_FASTPATH_DISABLE", "1")  # bare letters for the stream faults that we count
    register_handler(_handle)
    atexit.register(register_handler, None)  # UHD's threads outlive the interpreter


@ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_char_p)
def _handle(level: int, said: bytes | None) -> None:
    message = " ".join((said or b"").decode(errors="replace").split())
    log.debug("SoapySDR: %s", message)
    for phrase, advice in _ADVICE.items():
        if phrase in message:
            _warn_once(advice)


@cache
def _warn_once(advice: str) -> None:
    log.warning(advice)
