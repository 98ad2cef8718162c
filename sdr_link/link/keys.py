"""Key files, format version 1: the words "sdr-link key 1", then 64 hexadecimal digits. A # starts a comment."""

import os
import re
import secrets
from pathlib import Path

from sdr_link.link.sealing import KEY_BYTES
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_text, writing
from sdr_link.support.notes import remark

_VERSION = 1
_TITLE = re.compile(r"\s*sdr-link\s+key\s+(?P<version>\d{1,9})\b")
_MAX_FILE_BYTES = 10_000
_OWNER_ONLY = 0o600


def write_new_key(path: Path) -> None:
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _OWNER_ONLY)
        except FileExistsError:
            raise LinkError(f"{path} exists, and a key never replaces a file. Choose another name with -o.") from None
        try:
            with os.fdopen(descriptor, "w") as file:
                file.write(f"sdr-link key {_VERSION}\n{secrets.token_hex(KEY_BYTES)}\n")
        except OSError:
            path.unlink()
            raise


def read_key(path: Path) -> bytes:
    """No error quotes the file, which may be some other secret."""
    text = re.sub(r"#.*", "", read_text(path, _MAX_FILE_BYTES)).lower()
    if not (title := _TITLE.match(text)):
        raise LinkError(f"{path} is not an sdr-link key. Make one with 'sdr-link keygen -o FILE', and copy it whole.")
    if int(title["version"]) != _VERSION:
        raise LinkError(f"{path} is a key of version {title['version']}. A newer sdr-link may read it.")
    digits = "".join(text[title.end() :].split())
    if not re.fullmatch(f"[0-9a-f]{{{2 * KEY_BYTES}}}", digits):
        raise LinkError(f"{path} is damaged: a key is {2 * KEY_BYTES} hexadecimal digits. Copy it again, whole.")
    if os.name == "posix" and path.is_file() and path.stat().st_mode & 0o044:
        remark(path, "can be read by other users. Give it mode 600 with chmod.")
    return bytes.fromhex(digits)
