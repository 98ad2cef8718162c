"""The folder where what arrives is kept. A name from the air never leaves it, and nothing in it is overwritten."""

import hashlib
import io
import re
import unicodedata
from itertools import chain, count
from pathlib import Path, PurePosixPath

import numpy as np

from sdr_link.modem.frames.foreign import ForeignFrame
from sdr_link.modem.frames.layout import unpack
from sdr_link.modem.packet import Packet, Reception
from sdr_link.modem.profile import Profile
from sdr_link.support.files import writing
from sdr_link.transfer.messages import Message, unpack_classic, unpack_message
from sdr_link.transfer.pictures import Picture

_MAX_STEM_BYTES, _MAX_SUFFIX_BYTES = 200, 20
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)


class Inbox:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def deliver(self, reception: Reception, profile: Profile) -> list[Path]:
        """Save what a packet carries, and return where. A repeat of something already here is not saved again."""
        packet, frame = reception.packet, profile.framing
        if isinstance(frame, ForeignFrame):
            stem = f"frame-{packet.start_sample}"
            bits = (unpack(packet.payload)[: frame.bit_count] + ord("0")).tobytes() + b"\n"
            return [
                self.save(stem, ".symbols.csv", _csv(reception.symbols * frame.scale)),
                self.save(stem, ".bits.txt", bits),
            ]

        message, damaged = message_in(packet, profile), ".damaged" if packet.crc_ok is False else ""
        if message is None:
            return [self.save(f"packet-{packet.start_sample}", f"{damaged}.bin", packet.payload)]
        if isinstance(message.content, Picture):
            return [self.save(safe_name(message.name or "picture"), f"{damaged}.png", message.content.to_png())]
        name = PurePosixPath(safe_name(message.name))
        stem, suffix = (name.stem, name.suffix) if len(name.suffix.encode()) <= _MAX_SUFFIX_BYTES else (name.name, "")
        return [self.save(stem, damaged + suffix, message.content)]

    def save(self, stem: str, suffix: str, content: bytes) -> Path:
        """Write a new file, adding part of the content's hash to its name if that is taken."""
        stem = stem.encode()[:_MAX_STEM_BYTES].decode(errors="ignore")
        digest = hashlib.sha256(content).hexdigest()[:8]
        tags = chain(["", f"-{digest}"], (f"-{digest}-{number}" for number in count(2)))
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            paths = (self.folder / f"{stem}{tag}{suffix}" for tag in tags)
            return next(path for path in paths if _create(path, content) or _holds(path, content))


def message_in(packet: Packet, profile: Profile) -> Message | None:
    if profile.frame.kind == "classic":
        return Message("classic", unpack_classic(packet.payload))
    return unpack_message(packet.payload)


def safe_name(name: str) -> str:
    """Return one visible file name that is legal on every system, and does not read as a flag."""
    last_part = re.split(r"[/\\]", name)[-1]
    plain = "".join(
        "_" if c in '<>:"|?*' or unicodedata.category(c) in ("Cc", "Cf", "Zl", "Zp") else c for c in last_part
    )
    plain = plain.strip(" ").rstrip(". ") or "unnamed"
    return f"_{plain}" if plain[0] in ".-" or _WINDOWS_DEVICE.fullmatch(plain) else plain


def _create(path: Path, content: bytes) -> bool:
    try:
        file = path.open("xb")
    except FileExistsError:
        return False
    try:
        with file:
            file.write(content)
    except BaseException:
        path.unlink()
        raise
    return True


def _holds(path: Path, content: bytes) -> bool:
    return (
        path.is_file()
        and not path.is_symlink()
        and path.stat().st_size == len(content)
        and path.read_bytes() == content
    )


def _csv(symbols: np.ndarray) -> bytes:
    text = io.BytesIO()
    np.savetxt(text, np.column_stack([symbols.real, symbols.imag]), "%.6g", ",", header="re,im", comments="")
    return text.getvalue()
