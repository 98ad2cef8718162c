"""SoapySDR's C interface, through ctypes: its Python bindings are built for the system's Python alone."""

import ctypes
import ctypes.util
import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from sdr_link.radios.radio import Direction, Range
from sdr_link.radios.soapy_log import capture_log
from sdr_link.support.errors import LinkError

# From SoapySDR's Constants.h and Errors.h.
END_BURST = 2
HAS_TIME = 4
TIMEOUT = -1
CORRUPTION = -3
OVERFLOW = -4
NOT_SUPPORTED = -5
TIME_ERROR = -6
UNDERFLOW = -7
_DIRECTIONS = {"tx": 0, "rx": 1}

WAIT_S = 0.1  # the longest that one call on a stream blocks
DEAD_AFTER_S = 3.0  # of silence from a stream

_MAX_PENDING_STATUSES = 1000  # some drivers never run out
_DRAINED_AT_ONCE = 1 << 16  # samples
_OVERRIDE = "SDR_LINK_SOAPY_LIBRARY"
_USUAL_NAMES = (
    "libSoapySDR.so.0.8",
    "libSoapySDR.so.0.8-3",
    "libSoapySDR.so.0.7",
    "libSoapySDR.dylib",
    "/opt/homebrew/lib/libSoapySDR.dylib",
    "SoapySDR.dll",
)


class DriverError(Exception):
    """What the driver said, for the backend to explain."""


class _Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", c_void_p), ("values", c_void_p))


_CHANNEL = (c_void_p, c_int, c_size_t)
_STREAM = (c_void_p, c_void_p)
_STREAM_SETUP = (c_int, c_char_p, c_void_p, c_size_t, POINTER(_Kwargs))
_SAMPLES = (*_STREAM, POINTER(c_void_p), c_size_t, POINTER(c_int))

# Result, then arguments. Without them a pointer would be cut to 32 bits.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "_errToStr": (c_char_p, c_int),
    "_listModules": (POINTER(c_char_p), POINTER(c_size_t)),
    "_registerLogHandler": (None, c_void_p),
    "Strings_clear": (None, c_void_p, c_size_t),
    "Kwargs_set": (c_int, POINTER(_Kwargs), c_char_p, c_char_p),
    "Kwargs_clear": (None, POINTER(_Kwargs)),
    "Device_lastError": (c_char_p,),
    "Device_makeStrArgs": (c_void_p, c_char_p),
    "Device_unmake": (c_int, c_void_p),
    "Device_getDriverKey": (c_void_p, c_void_p),
    "Device_getHardwareTime": (c_longlong, c_void_p, c_char_p),
    "Device_getFullDuplex": (c_bool, *_CHANNEL),
    "Device_getNumChannels": (c_size_t, c_void_p, c_int),
    "Device_setMasterClockRate": (c_int, c_void_p, c_double),
    "Device_getMasterClockRate": (c_double, c_void_p),
    **{f"Device_set{name}": (c_int, *_CHANNEL, c_double) for name in ("SampleRate", "Bandwidth", "Gain")},
    **{f"Device_get{name}": (c_double, *_CHANNEL) for name in ("SampleRate", "Bandwidth", "Gain", "Frequency")},
    "Device_setFrequency": (c_int, *_CHANNEL, c_double, POINTER(_Kwargs)),
    "Device_getGainRange": (_Range, *_CHANNEL),
    **{
        f"Device_get{name}Range": (POINTER(_Range), *_CHANNEL, POINTER(c_size_t))
        for name in ("SampleRate", "Bandwidth", "Frequency")
    },
    "Device_listFrequencies": (POINTER(c_char_p), *_CHANNEL, POINTER(c_size_t)),
    "Device_hasGainMode": (c_bool, *_CHANNEL),
    "Device_setGainMode": (c_int, *_CHANNEL, c_bool),
    "Device_setAntenna": (c_int, *_CHANNEL, c_char_p),
    "Device_getAntenna": (c_void_p, *_CHANNEL),
    "Device_listAntennas": (POINTER(c_char_p), *_CHANNEL, POINTER(c_size_t)),
    "Device_listChannelSensors": (POINTER(c_char_p), *_CHANNEL, POINTER(c_size_t)),
    "Device_readChannelSensor": (c_void_p, *_CHANNEL, c_char_p),
    "Device_setupStream": (c_void_p, c_void_p, *_STREAM_SETUP),
    "Device_closeStream": (c_int, *_STREAM),
    "Device_getStreamMTU": (c_size_t, *_STREAM),
    "Device_activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "Device_deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "Device_readStream": (c_int, *_SAMPLES, POINTER(c_longlong), c_long),
    "Device_writeStream": (c_int, *_SAMPLES, c_longlong, c_long),
    "Device_readStreamStatus": (c_int, *_STREAM, POINTER(c_size_t), POINTER(c_int), POINTER(c_longlong), c_long),
}
_SIGNATURES_BY_ABI: dict[str, dict[str, tuple[Any, ...]]] = {
    "0.7": _SIGNATURES | {"Device_setupStream": (c_int, c_void_p, POINTER(c_void_p), *_STREAM_SETUP)},
    "0.8": _SIGNATURES | {"_free": (None, c_void_p)},
}


class Library:
    def __init__(self, shared: ctypes.CDLL) -> None:
        shared.SoapySDR_getABIVersion.restype = c_char_p
        self.abi = shared.SoapySDR_getABIVersion().decode().partition("-")[0]
        if self.abi not in _SIGNATURES_BY_ABI:
            raise LinkError(f"SoapySDR {self.abi} is not supported. Install 0.8, and name its file in {_OVERRIDE}.")
        self.shared = shared
        self.functions = {}
        for name, (result, *arguments) in _SIGNATURES_BY_ABI[self.abi].items():
            function = self.functions[name] = getattr(shared, f"SoapySDR{name}")
            function.restype, function.argtypes = result, arguments
        capture_log(self.functions["_registerLogHandler"])

    def call(self, name: str, *arguments: Any) -> Any:
        """Call a device's function. No result shows a driver's exception for sure, but the last error does."""
        result = self.functions[f"Device_{name}"](*arguments)
        if said := self.functions["Device_lastError"]():
            raise DriverError(" ".join(said.decode(errors="replace").split()).rstrip("."))
        return result

    def text(self, name: str, *arguments: Any) -> str:
        pointer = self.call(name, *arguments)
        text = ctypes.string_at(pointer).decode(errors="replace") if pointer else ""
        self.free(pointer)
        return text

    def modules(self) -> list[Path]:
        """The files of the installed driver modules. None is loaded."""
        count = c_size_t()
        return [Path(name) for name in self.take_strings(self.functions["_listModules"](byref(count)), count)]

    def take_strings(self, strings: Any, count: c_size_t) -> list[str]:
        taken = [strings[n].decode(errors="replace") for n in range(count.value)]
        self.functions["Strings_clear"](byref(strings), count)
        return taken

    def free(self, pointer: Any) -> None:
        if "_free" in self.functions:  # 0.7 has no way to, so there a few bytes leak
            self.functions["_free"](pointer)

    @contextmanager
    def keywords(self, arguments: dict[str, str]) -> Iterator[_Kwargs]:
        keywords = _Kwargs()
        for key, value in arguments.items():
            self.functions["Kwargs_set"](keywords, os.fsencode(key), os.fsencode(value))
        try:
            yield keywords
        finally:
            self.functions["Kwargs_clear"](keywords)


class Side:
    """One direction of a device's first channel."""

    def __init__(self, library: Library, device: int, direction: Direction) -> None:
        self._library = library
        self._device = device
        self.direction = direction
        self._channel = device, _DIRECTIONS[direction], 0

    @property
    def exists(self) -> bool:
        return self._library.call("getNumChannels", *self._channel[:2]) > 0

    @property
    def can_shift(self) -> bool:
        """Whether it has a digital mixer. Without one, an LO offset would move the carrier too."""
        return self.names("listFrequencies") != ["RF"]

    def call(self, name: str, *arguments: Any) -> Any:
        return self._library.call(name, *self._channel, *arguments)

    def text(self, name: str, *arguments: Any) -> str:
        return self._library.text(name, *self._channel, *arguments)

    def names(self, name: str) -> list[str]:
        count = c_size_t()
        return self._library.take_strings(self.call(name, byref(count)), count)

    def limits(self, setting: str) -> Range | None:
        """The least and the most that a setting can be, if the driver says."""
        if setting == "Gain":
            only = self.call("getGainRange")
            ends = [only.minimum, only.maximum]
        else:
            count = c_size_t()
            ranges = self.call(f"get{setting}Range", byref(count))
            ends = [end for n in range(count.value) for end in (ranges[n].minimum, ranges[n].maximum)]
            self._library.free(ranges)
        return (min(ends), max(ends)) if any(ends) else None

    def open_stream(self, arguments: dict[str, str]) -> "Stream":
        with self._library.keywords(arguments) as keywords:
            setup = (_DIRECTIONS[self.direction], b"CF32", byref(c_size_t(0)), 1, keywords)
            handle = c_void_p()
            if self._library.abi == "0.7":
                self._library.call("setupStream", self._device, byref(handle), *setup)
            else:
                handle.value = self._library.call("setupStream", self._device, *setup)
        return Stream(self._library, self._device, handle)


class Stream:
    """The driver moves as few samples as it likes at a call, so these methods loop."""

    def __init__(self, library: Library, device: int, handle: c_void_p) -> None:
        self._library = library
        self._device = device
        self._handle = handle
        self._fault: DriverError | None = None
        self.mtu_samples = self._call("getStreamMTU")

    def activate(self) -> None:
        self._call("activateStream", 0, 0, 0)

    def deactivate(self) -> None:
        self._call("deactivateStream", 0, 0)

    def close(self) -> None:
        self._library.call("closeStream", self._device, self._handle)

    def read_block(self, most_samples: int) -> tuple[np.ndarray, bool]:
        """Return the samples up to that many, a pause or an overflow, and whether it was an overflow."""
        if self._fault:
            raise self._fault
        buffer = np.empty(most_samples, np.complex64)
        filled = count = 0
        stop_at = time.monotonic() + WAIT_S
        try:
            while filled < most_samples and count not in (OVERFLOW, CORRUPTION) and time.monotonic() < stop_at:
                if (count := self._read(buffer[filled:])) > 0:
                    filled += count
                elif count == TIMEOUT:
                    time.sleep(1e-3)  # not every driver waits before it times out
        except DriverError as error:
            self._fault = error  # for the next call, so that what came before it is kept
        return (buffer if filled == most_samples else buffer[:filled].copy()), count in (OVERFLOW, CORRUPTION)

    def drain(self) -> None:
        """Discard what a stopped stream still holds."""
        scrap = np.empty(_DRAINED_AT_ONCE, np.complex64)
        give_up_at = time.monotonic() + DEAD_AFTER_S
        while self._read(scrap) != TIMEOUT:
            if time.monotonic() > give_up_at:
                raise DriverError("it goes on streaming after it was stopped")

    def write_burst(self, samples: np.ndarray, at_ns: int | None = None) -> None:
        """Hand over a whole burst, to start at once or at a time on the radio's clock."""
        sent = 0
        moved_at = time.monotonic()
        while sent < len(samples):
            flags = c_int(END_BURST | (HAS_TIME if at_ns is not None and not sent else 0))  # the driver overwrites them
            rest = samples[sent:]
            arguments = rest.ctypes.data_as(c_void_p), len(rest), flags, at_ns or 0, round(WAIT_S * 1e6)
            if (count := self._call("writeStream", *arguments, survivable=(TIMEOUT, UNDERFLOW))) > 0:
                sent = sent + count
                moved_at = time.monotonic()
            elif time.monotonic() - moved_at > DEAD_AFTER_S:
                raise DriverError(f"it has taken no samples for {DEAD_AFTER_S:g} s")

    def status(self, wait_s: float = WAIT_S) -> int:
        """Return END_BURST once a burst has gone out, and otherwise 0 or what befell one."""
        flags = c_int()
        survivable = (TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW)
        arguments = c_size_t(), flags, c_longlong(), round(wait_s * 1e6)
        return self._call("readStreamStatus", *arguments, survivable=survivable) or flags.value & END_BURST

    def pending_statuses(self) -> Counter[int]:
        """Take those that are waiting, and count each kind."""
        statuses = (self.status(wait_s=0) for _ in range(_MAX_PENDING_STATUSES))
        return Counter(takewhile(lambda status: status not in (TIMEOUT, NOT_SUPPORTED), statuses))

    def _read(self, room: np.ndarray) -> int:
        arguments = room.ctypes.data_as(c_void_p), len(room), c_int(), c_longlong(), round(WAIT_S * 1e6)
        return self._call("readStream", *arguments, survivable=(TIMEOUT, OVERFLOW, CORRUPTION))

    def _call(self, name: str, *arguments: Any, survivable: tuple[int, ...] = ()) -> int:
        result = self._library.call(name, self._device, self._handle, *arguments)
        if result < 0 and result not in survivable:
            raise DriverError(f"{name} gave {self._library.functions['_errToStr'](result).decode()}")
        return result


def parse_arguments(text: str) -> dict[str, str]:
    """Read "key=value,key=value", as SoapySDR does."""
    pairs = (part.partition("=") for part in text.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}


def join_arguments(arguments: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in arguments.items())


def load_library() -> Library:
    return _load(os.environ.get(_OVERRIDE))


def describe_library() -> str:
    library = load_library()
    modules = ", ".join(path.stem for path in library.modules()) or "none (a USRP needs soapysdr-module-uhd)"
    return f"SoapySDR {library.abi}, with modules: {modules}"


@cache
def _load(override: str | None) -> Library:
    for name in [override] if override else filter(None, [ctypes.util.find_library("SoapySDR"), *_USUAL_NAMES]):
        try:
            return Library(ctypes.CDLL(name))
        except (OSError, AttributeError):
            continue
    raise LinkError(
        f"SoapySDR is not {f'at {override}' if override else 'installed'}. Install it with its module for your radio "
        f"(on Debian, soapysdr-module-uhd for a USRP), or name the library's file in {_OVERRIDE}."
    )
