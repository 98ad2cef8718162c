"""Surviving a USB cable that is pulled in the middle of a call to UHD.

UHD submits each USB transfer from a destructor. With the device gone that throws, and C++ then calls `std::terminate`,
which aborts the process before anything can be saved. No check beforehand helps, since the cable can go at any moment.
So each call runs on a thread of its own, and our terminate handler leaves that one thread asleep for ever.
"""

import atexit
import ctypes
import threading
from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, wait
from contextlib import suppress
from functools import cache
from typing import Any

from sdr_link.radios.soapy_library import DriverError, Library

_SET_TERMINATE = "_ZSt13set_terminatePFvvE"  # std::set_terminate, as GCC and Clang spell it
_Handler = ctypes.CFUNCTYPE(None)

_this_thread = threading.local()


class ShieldedLibrary(Library):
    """The library, for one device. Once a call has been lost, every later one fails at once."""

    def __init__(self, library: Library) -> None:
        vars(self).update(vars(library))
        self._lost: Future[Any] = Future()
        _install_handler(library.shared)

    def call(self, name: str, *arguments: Any) -> Any:
        result: Future[Any] = Future()

        def run() -> None:
            _this_thread.lost = self._lost
            try:
                result.set_result(Library.call(self, name, *arguments))
            except Exception as error:
                result.set_exception(error)

        if not self._lost.done():
            threading.Thread(target=run, name=f"UHD {name}", daemon=True).start()
            try:
                wait([result, self._lost], return_when=FIRST_COMPLETED)
            finally:  # after Ctrl-C too, or the stream would be closed under the call
                wait([result, self._lost], return_when=FIRST_COMPLETED)
        if not result.done():
            raise DriverError("its connection was lost")
        return result.result()


@cache
def _install_handler(shared: ctypes.CDLL) -> object:
    """Return the handler, so that the cache keeps it alive."""
    if (set_terminate := getattr(shared, _SET_TERMINATE, None)) is None:
        return None
    set_terminate.restype, set_terminate.argtypes = _Handler, [_Handler]

    @_Handler
    def handler() -> None:
        if (lost := getattr(_this_thread, "lost", None)) is None:
            usual_handler()  # not ours, so it aborts as it would have
        else:
            with suppress(InvalidStateError):  # another thread was first
                lost.set_result(None)
            threading.Event().wait()

    usual_handler = set_terminate(handler)
    atexit.register(set_terminate, usual_handler)
    return handler
