"""Which radios this computer's sdr-link programs are using. A claim is a file lock, so it ends with its process."""

import hashlib
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from sdr_link.support.files import private_temporary_folder


def claim(name: str, until: ExitStack, *, wait_s: float = 0) -> bool:
    """Hold `name` for as long as `until` is open. Return False if somebody else still holds it after `wait_s`."""
    folder = private_temporary_folder("radios") or Path(tempfile.gettempdir())
    digest = hashlib.sha256(f"{_network()} {name}".encode(errors="replace")).hexdigest()[:16]
    try:
        until.enter_context(FileLock(folder / f"sdr-link-{digest}.lock", timeout=wait_s, thread_local=False))
    except Timeout:
        return False
    return True


def is_claimed(name: str) -> bool:
    with ExitStack() as moment:
        return not claim(name, moment)


def _network() -> int:
    """One address names different radios in different network namespaces."""
    with suppress(OSError):
        return Path("/proc/self/ns/net").stat().st_ino
    return 0
