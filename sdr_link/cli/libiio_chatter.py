"""libiio prints lines of its own for each fault that we go on to explain, and has no way to be told not to."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path

from sdr_link.support.notes import log


@contextmanager
def without_libiio_chatter(*radios: str | None) -> Iterator[None]:
    """If one of those configs is a Pluto's, let only Python's messages out, unless --debug asks for all."""
    from sdr_link.radios import load_config

    has_pluto = any(load_config(radio).driver == "pluto" for radio in radios if radio is not None)
    if not has_pluto or sys.stderr is not sys.__stderr__ or log.isEnabledFor(logging.DEBUG):
        yield
        return
    with os.fdopen(os.dup(2), "w", buffering=1) as ours, redirect_stderr(ours), Path(os.devnull).open("w") as void:
        os.dup2(void.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(ours.fileno(), 2)
