"""The decorators that turn a function into a cached Numba kernel."""

import gc
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.types.misc import unliteral
from numba.extending import is_jitted

from sdr_link.support.files import private_temporary_folder
from sdr_link.support.notes import log

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which is what vectorises them; NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and keep the machine code for later runs.

    Numba caches beside the source, or else in the user's cache folder. Where both are read-only the cache goes
    to a private temporary folder. A kernel checks no bounds: its caller must. It takes only arrays and scalars, since
    the cache would outlive a class of ours.
    """
    return _compiled(function, releases_gil=False)


def long_kernel(function: Function) -> Function:
    """A `kernel` during which other threads run. To hand over takes tens of microseconds, so a short one would lose."""
    return _compiled(function, releases_gil=True)


def _compiled(function: Function, *, releases_gil: bool) -> Function:
    # Numba notices a change to the kernel's own file, but not to code that it takes in from others.
    function.__qualname__ += _borrowed_stamp(function.__module__)
    compiled = numba.njit(no_cfunc_wrapper=True, nogil=releases_gil, **_OPTIONS)(function)
    # Called from another kernel, it would be compiled again for each constant that it is given.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda kinds, keywords: resolve([unliteral(kind) for kind in kinds], keywords)
    try:
        compiled.enable_caching()
    except RuntimeError:
        numba.config.CACHE_DIR = str(private_temporary_folder("kernels") or "")  # a cache is executed
        with suppress(RuntimeError):
            compiled.enable_caching()
    return cast(Function, compiled)


@cache
def _borrowed_stamp(module: str) -> str:
    """Return a checksum of the other modules that lend `module` kernels, or any code of ours; "" if there are none."""
    origins = [(getattr(each, "__module__", ""), each) for each in vars(sys.modules[module]).values() if callable(each)]
    lenders = {origin for origin, each in origins if is_jitted(each) or str(origin).startswith("sdr_link.")}
    sources = [
        Path(sys.modules[name].__file__ or "").read_bytes() + _borrowed_stamp(name).encode()
        for name in sorted(lenders - {module})
    ]
    return f"_{zlib.crc32(b''.join(sources)):08x}" if sources else ""


class _Compiling(event.Listener):
    """Says once why the first run is slow, and shortens it. Loading from the cache raises no event."""

    has_said = False
    depth = 0  # a kernel compiles those that it calls. Numba's lock keeps other threads out
    was_collecting = False

    def on_start(self, started: Any) -> None:
        if not self.depth and started.data["dispatcher"].py_func.__module__.startswith("sdr_link."):
            self.was_collecting = gc.isenabled()
            gc.disable()  # it would go through the compiler's objects again and again, for a tenth of the time
            if not self.has_said:
                self.has_said = True
                log.info("Compiling kernels for this CPU. Later runs reuse them.")
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        self.depth -= 1
        if not self.depth and self.was_collecting:
            self.was_collecting = False
            gc.enable()


event.register("numba:compile", _Compiling())
