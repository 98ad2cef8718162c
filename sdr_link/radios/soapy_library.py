"""SoapySDR's C interface, through ctypes: its Python bindings are built for the system's Python alone."""

import ctypes
import ctypes.util
import os
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sdr_link.support.errors import LinkError

TX, RX = 0, 1
END_BURST = 2
TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED, UNDERFLOW = -1, -3, -4, -5, -7

WAIT_S = 0.1  # the longest that one call on a stream blocks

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


_CHANNEL, _STREAM = (c_void_p, c_int, c_size_t), (c_void_p, c_void_p)
_STREAM_SETUP = (c_int, c_char_p, c_void_p, c_size_t, POINTER(_Kwargs))
_SAMPLES = (*_STREAM, POINTER(c_void_p), c_size_t, POINTER(c_int))

# Result, then arguments. Without them a pointer would be cut to 32 bits.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "_errToStr": (c_char_p, c_int),
    "_listModules": (POINTER(c_char_p), POINTER(c_size_t)),
    "Strings_clear": (None, c_void_p, c_size_t),
    "Kwargs_set": (c_int, POINTER(_Kwargs), c_char_p, c_char_p),
    "Kwargs_clear": (None, POINTER(_Kwargs)),
    "Device_lastError": (c_char_p,),
    "Device_makeStrArgs": (c_void_p, c_char_p),
    "Device_unmake": (c_int, c_void_p),
    "Device_getNumChannels": (c_size_t, c_void_p, c_int),
    "Device_setMasterClockRate": (c_int, c_void_p, c_double),
    "Device_getMasterClockRate": (c_double, c_void_p),
    **{f"Device_set{name}": (c_int, *_CHANNEL, c_double) for name in ("SampleRate", "Bandwidth", "Gain")},
    **{f"Device_get{name}": (c_double, *_CHANNEL) for name in ("SampleRate", "Bandwidth", "Gain", "Frequency")},
    "Device_setFrequency": (c_int, *_CHANNEL, c_double, POINTER(_Kwargs)),
    "Device_getGainRange": (_Range, *_CHANNEL),
    "Device_getSampleRateRange": (POINTER(_Range), *_CHANNEL, POINTER(c_size_t)),
    "Device_getFrequencyRange": (POINTER(_Range), *_CHANNEL, POINTER(c_size_t)),
    "Device_hasGainMode": (c_bool, *_CHANNEL),
    "Device_setGainMode": (c_int, *_CHANNEL, c_bool),
    "Device_setAntenna": (c_int, *_CHANNEL, c_char_p),
    "Device_getAntenna": (c_void_p, *_CHANNEL),
    "Device_listAntennas": (POINTER(c_char_p), *_CHANNEL, POINTER(c_size_t)),
    "Device_listChannelSensors": (POINTER(c_char_p), *_CHANNEL, POINTER(c_size_t)),
    "Device_readChannelSensor": (c_void_p, *_CHANNEL, c_char_p),
    "Device_setupStream": (c_void_p, c_void_p, *_STREAM_SETUP),
    "Device_closeStream": (c_int, *_STREAM),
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
        self.functions = {}
        for name, (result, *arguments) in _SIGNATURES_BY_ABI[self.abi].items():
            function = self.functions[name] = getattr(shared, f"SoapySDR{name}")
            function.restype, function.argtypes = result, arguments

    def call(self, name: str, *arguments: Any) -> Any:
        """Call a device's function. No result shows a driver's exception for sure, but the last error does."""
        result = self.functions[f"Device_{name}"](*arguments)
        if said := self.functions["Device_lastError"]():
            raise DriverError(" ".join(said.decode(errors="replace").split()).rstrip("."))
        return result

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
    def keywords(self, text: str) -> Iterator[_Kwargs]:
        keywords = _Kwargs()
        for key, value in parse_arguments(text).items():
            self.functions["Kwargs_set"](keywords, os.fsencode(key), os.fsencode(value))
        try:
            yield keywords
        finally:
            self.functions["Kwargs_clear"](keywords)


class Side:
    """One direction of a device's first channel."""

    def __init__(self, library: Library, device: int, direction: int) -> None:
        self._library, self._device, self._direction = library, device, direction
        self.name = "tx" if direction == TX else "rx"

    def call(self, name: str, *arguments: Any) -> Any:
        return self._library.call(name, self._device, self._direction, 0, *arguments)

    def text(self, name: str, *arguments: Any) -> str:
        pointer = self.call(name, *arguments)
        text = ctypes.string_at(pointer).decode(errors="replace") if pointer else ""
        self._library.free(pointer)
        return text

    def names(self, name: str) -> list[str]:
        count = c_size_t()
        return self._library.take_strings(self.call(name, byref(count)), count)

    def limits(self, setting: str) -> tuple[float, float] | None:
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

    def open_stream(self, arguments: str) -> "Stream":
        with self._library.keywords(arguments) as keywords:
            setup, handle = (self._direction, b"CF32", byref(c_size_t(0)), 1, keywords), c_void_p()
            if self._library.abi == "0.7":
                self._library.call("setupStream", self._device, byref(handle), *setup)
            else:
                handle.value = self._library.call("setupStream", self._device, *setup)
        return Stream(self._library, self._device, handle)


class Stream:
    """`read` and `write` return how many samples they moved, which may be few, or a status to be survived."""

    def __init__(self, library: Library, device: int, handle: c_void_p) -> None:
        self._library, self._device, self._handle = library, device, handle

    def activate(self) -> None:
        self._call("activateStream", 0, 0, 0)

    def deactivate(self) -> None:
        self._call("deactivateStream", 0, 0)

    def close(self) -> None:
        self._library.call("closeStream", self._device, self._handle)

    def read(self, room: np.ndarray) -> int:
        arguments = (c_void_p(room.ctypes.data), len(room), c_int(), c_longlong(), round(WAIT_S * 1e6))
        return self._call("readStream", *arguments, survivable=(TIMEOUT, OVERFLOW, CORRUPTION))

    def write(self, rest_of_burst: np.ndarray) -> int:
        arguments = (c_void_p(rest_of_burst.ctypes.data), len(rest_of_burst), c_int(END_BURST), 0, round(WAIT_S * 1e6))
        return self._call("writeStream", *arguments, survivable=(TIMEOUT, UNDERFLOW))

    def status(self) -> int:
        """Return END_BURST once a burst has gone out, and otherwise 0 or a status."""
        flags, survivable = c_int(), (TIMEOUT, UNDERFLOW, CORRUPTION, NOT_SUPPORTED)
        status = self._call(
            "readStreamStatus", c_size_t(), flags, c_longlong(), round(WAIT_S * 1e6), survivable=survivable
        )
        return status or flags.value & END_BURST

    def _call(self, name: str, *arguments: Any, survivable: tuple[int, ...] = ()) -> int:
        result = self._library.call(name, self._device, self._handle, *arguments)
        if result < 0 and result not in survivable:
            raise DriverError(f"{name} gave {self._library.functions['_errToStr'](result).decode()}")
        return result


def parse_arguments(text: str) -> dict[str, str]:
    """Read "key=value,key=value", as SoapySDR does."""
    pairs = (part.partition("=") for part in text.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}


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
