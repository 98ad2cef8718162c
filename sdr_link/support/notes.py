"""Telling the user what was mended or assumed. Commands print these notes on standard error."""

import logging
from pathlib import Path

log = logging.getLogger("sdr_link")
log.addHandler(logging.NullHandler())  # a library prints nothing unless it is asked to


def remark(path: Path, message: str) -> None:
    """`message` continues a sentence that starts with the path."""
    log.warning("%s %s", path, message)
