"""pyadi-iio and libiio: loading them, connecting, what their errors mean, and what pyadi-iio has no property for."""

import errno
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from sdr_link.radios.radio import Direction
from sdr_link.support.errors import LinkError

KERNEL_BUFFERS = 4  # libiio's default, which other programs rely on without setting it

_TRIAL_SAMPLES = 1024
_RX_SPARE_BITS = 4  # I and Q are the low 12 bits of 16
# libiio searches for a device if the host or the bus is left out.
_EXPLICIT_ADDRESS = re.compile(r"ip:(\w[\w.:%-]*|\[[\w.:%-]+\](:\d+)?)|usb:\d+\.\d+(\.\d+)?", re.ASCII)


def describe_library() -> str:
    adi, iio = import_library()
    return f"pyadi-iio {adi.__version__}, libiio {iio.version[0]}.{iio.version[1]}"


def import_library() -> tuple[Any, Any]:
    try:
        import adi
        import iio
    except ImportError as error:
        raise LinkError("pyadi-iio is not installed. In sdr-link's folder, run: pip install '.[pluto]'") from error
    except (OSError, AttributeError, TypeError) as error:  # the last is how Windows says it
        raise LinkError(
            "libiio 0.x is missing, or pylibiio is not 0.25. Install libiio (on Debian, libiio0), and the extra "
            "'.[pluto]'."
        ) from error
    return adi, iio


def connect(address: str | None) -> Any:
    if address is None or not _EXPLICIT_ADDRESS.fullmatch(address):
        found = "none was given" if address is None else f"{address!r} is not one"
        raise LinkError(
            f"A Pluto needs an explicit address, and {found}. Give --address, like ip:HOST or usb:1.4.5. "
            "A new Pluto is at ip:192.168.2.1, and 'iio_info -s' lists those attached."
        )
    adi, iio = import_library()
    try:
        context = iio.Context(address)
    except OSError as error:
        remedy = "Check cable and address; 'iio_info -s' lists them"
        if error.errno == errno.EBUSY:
            remedy = "Only one program can open a usb: address. Close the other, or give both its ip: address"
        raise LinkError(f"No Pluto answers at {address}: {error.strerror}. {remedy}.") from error
    try:
        return adi.Pluto(uri=context)
    except Exception as error:  # pyadi-iio raises nothing narrower
        raise LinkError(f"The device at {address} is not a Pluto: {error}. Check the address.") from error


@contextmanager
def talking(address: str | None) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        traceback.clear_frames(error.__traceback__)  # a buffer lives, and sends, for as long as a frame holds it
        if not isinstance(error, OSError):
            raise
        remedy = "Close the other program that uses it" if error.errno == errno.EBUSY else "Check cable and power"
        raise LinkError(f"The Pluto at {address} {trouble(error)}. {remedy}.") from error


def is_gone(error: OSError) -> bool:
    return isinstance(error, ConnectionError | TimeoutError) or error.errno in (errno.ENODEV, errno.EBADF)


def is_refusal(error: ValueError | OSError) -> bool:
    """Whether it was the value that was wrong."""
    return not isinstance(error, OSError) or error.errno in (errno.EINVAL, errno.ERANGE)


def trouble(error: OSError) -> str:
    return "stopped answering" if is_gone(error) else f"answered '{error.strerror}'"


def has_buffer(sdr: Any, direction: Direction) -> bool:
    """Whether a client has a buffer open. iiod then refuses to set their number, even to the usual one."""
    try:
        _converter(sdr, direction).set_kernel_buffers_count(KERNEL_BUFFERS)
    except OSError as error:
        if error.errno != errno.EBUSY:
            raise
        return True
    return False


def is_busy(sdr: Any, direction: Direction) -> bool:
    """Like `has_buffer`, but it opens one, which also finds a program that runs on the Pluto itself. None is sent."""
    if has_buffer(sdr, direction):
        return True
    _, iio = import_library()
    converter = _converter(sdr, direction)
    for name in ("voltage0", "voltage1"):
        converter.find_channel(name, direction == "tx").enabled = True
    try:
        iio.Buffer(converter, _TRIAL_SAMPLES)
    except OSError as error:
        if error.errno != errno.EBUSY:
            raise
        return True
    return False


@contextmanager
def capturing(sdr: Any, buffer_samples: int, queued_buffers: int) -> Iterator[None]:
    """Inside the block, `read_buffer` gives buffers of that size."""
    sdr.rx_destroy_buffer()
    sdr.rx_buffer_size = buffer_samples
    sdr._rxadc.set_kernel_buffers_count(queued_buffers)
    try:
        yield
    finally:
        sdr.rx_destroy_buffer()
        with suppress(OSError):  # it is gone
            sdr._rxadc.set_kernel_buffers_count(KERNEL_BUFFERS)


def read_buffer(sdr: Any) -> np.ndarray:
    """Return the next, with full scale at 1. `sdr.rx()` converts value by value, which is far slower."""
    if not sdr._rxbuf:
        sdr._rx_init_channels()
    sdr._rxbuf.refill()
    left_aligned = np.frombuffer(sdr._rxbuf.read(), "<i2") << _RX_SPARE_BITS
    return (left_aligned * np.float32(2**-15)).view(np.complex64)


def crystal_hz(sdr: Any) -> int | None:
    """What the Pluto takes its crystal's frequency to be. None if its firmware cannot be told."""
    return int(sdr._ctrl.attrs["xo_correction"].value) if "xo_correction" in sdr._ctrl.attrs else None


def set_crystal_hz(sdr: Any, frequency_hz: float) -> None:
    sdr._ctrl.attrs["xo_correction"].value = str(round(frequency_hz))


def is_tx_lo_down(sdr: Any) -> bool:
    return bool(sdr._get_iio_attr("altvoltage1", "powerdown", True))


def power_tx_lo(sdr: Any, *, is_down: bool) -> None:
    sdr._set_iio_attr("altvoltage1", "powerdown", True, int(is_down))


def _converter(sdr: Any, direction: Direction) -> Any:
    return sdr._txdac if direction == "tx" else sdr._rxadc
