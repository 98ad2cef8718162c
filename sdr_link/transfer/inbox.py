"""The folder where what arrives is kept. A name from the air never leaves it, and nothing in it is overwritten."""

import hashlib
import io
import re
import secrets
import unicodedata
from functools import lru_cache
from itertools import chain, count
from pathlib import Path, PurePosixPath

import numpy as np

from sdr_link.modem.frames.foreign import ForeignFrame
from sdr_link.modem.frames.layout import unpack
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.packet import Reception
from sdr_link.support.files import writing
from sdr_link.support.notes import log
from sdr_link.transfer.fragments import Fragment, Transfer
from sdr_link.transfer.journal import Journal
from sdr_link.transfer.messages import Message, unpack_classic, unpack_message
from sdr_link.transfer.pictures import Picture

_MAX_OPEN_TRANSFERS = 64
_MAX_STEM_BYTES, _MAX_SUFFIX_BYTES = 200, 20
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)


class Inbox:
    """Call `close` when nothing more is coming, to learn of transfers that are still incomplete."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._journals: dict[Transfer, Journal] = {}
        self._completed: set[Transfer] = set()
        self._shortfalls: dict[Transfer, str] = {}

    def deliver(self, reception: Reception, profile: Profile) -> list[Path]:
        """Save what a packet carries or completes, and return where. What is already here is not saved again."""
        packet, frame = reception.packet, profile.framing
        if isinstance(frame, ForeignFrame):
            stem = f"frame-{packet.start_sample}"
            bits = (unpack(packet.payload)[: frame.bit_count] + ord("0")).tobytes() + b"\n"
            return [
                self.save(stem, ".symbols.csv", _csv(reception.symbols * frame.scale)),
                self.save(stem, ".bits.txt", bits),
            ]

        if profile.frame.kind == "packet" and (fragment := Fragment.unpack(packet.payload)):
            return self._collect(fragment, intact=bool(packet.crc_ok))
        raw = f"packet-{packet.start_sample}", ".bin", packet.payload
        stem, suffix, content = _file_in(packet.payload, profile.frame.kind) or raw
        return [self.save(stem, ".damaged" * (packet.crc_ok is False) + suffix, content)]

    def close(self) -> list[str]:
        """Save what there is of incomplete pictures, and say what each incomplete transfer lacks."""
        for transfer in list(self._journals):
            self._set_aside(transfer)
        shortfalls, self._shortfalls = list(self._shortfalls.values()), {}
        return shortfalls

    def _collect(self, fragment: Fragment, *, intact: bool) -> list[Path]:
        transfer = fragment.transfer
        if transfer in self._completed:
            return []
        if transfer not in self._journals and len(self._journals) >= _MAX_OPEN_TRANSFERS:
            self._set_aside(next(iter(self._journals)))
        journal = self._journals.pop(transfer) if transfer in self._journals else Journal(self.folder, transfer)
        self._journals[transfer] = journal  # now the most recently used
        self._shortfalls.pop(transfer, None)
        tenths_before = 10 * journal.needed // transfer.data_shards
        journal.add(fragment, intact=intact)
        if journal.needed:
            if 10 * journal.needed // transfer.data_shards < tenths_before:
                log.warning("Receiving %s: %s.", _title(journal), _progress(journal))
            return []

        del self._journals[transfer]
        message = unpack_message(journal.assemble() or b"")
        saved = [self.save(*_as_file(message))] if message else []
        with writing(journal.path):
            if message:
                self._completed.add(transfer)
                journal.path.unlink(missing_ok=True)
            else:  # set aside, so that the next sending starts afresh
                self._shortfalls[transfer] = f"{_title(journal)} arrived whole but fails its hash. Send it again."
                journal.path.replace(journal.path.with_suffix(f".corrupt-{secrets.token_hex(4)}"))
        return saved

    def _set_aside(self, transfer: Transfer) -> None:
        journal = self._journals.pop(transfer)
        shortfall = (
            f"{_title(journal)} is incomplete: {_progress(journal)}, so it needs {journal.needed:,} more. "
            f"It is kept in {journal.path}; receive or decode more into the same folder to complete it."
        )
        if png := journal.partial_png():
            shortfall += (
                f" The picture so far is {self.save(safe_name(journal.name or 'picture'), '.damaged.png', png)}."
            )
        self._shortfalls[transfer] = shortfall

    def save(self, stem: str, suffix: str, content: bytes) -> Path:
        """Write a new file, adding part of the content's hash to its name if that is taken."""
        stem = stem.encode()[:_MAX_STEM_BYTES].decode(errors="ignore")
        digest = hashlib.sha256(content).hexdigest()[:8]
        tags = chain(["", f"-{digest}"], (f"-{digest}-{number}" for number in count(2)))
        with writing(self.folder):
            if not self.folder.is_dir():
                self.folder.mkdir(parents=True, exist_ok=True)
            paths = (self.folder / f"{stem}{tag}{suffix}" for tag in tags)
            return next(path for path in paths if _create(path, content) or _holds(path, content))


def message_in(payload: bytes, frame_kind: str) -> Message | None:
    return Message("classic", unpack_classic(payload)) if frame_kind == "classic" else unpack_message(payload)


@lru_cache(maxsize=8)  # a picture is often sent again and again, and is slow to encode
def _file_in(payload: bytes, frame_kind: str) -> tuple[str, str, bytes] | None:
    message = message_in(payload, frame_kind)
    return _as_file(message) if message else None


def _as_file(message: Message) -> tuple[str, str, bytes]:
    """Return the stem, the suffix and the content."""
    if isinstance(message.content, Picture):
        return safe_name(message.name or "picture"), ".png", message.content.to_png()
    name = PurePosixPath(safe_name(message.name))
    stem, suffix = (name.stem, name.suffix) if len(name.suffix.encode()) <= _MAX_SUFFIX_BYTES else (name.name, "")
    return stem, suffix, message.content


def safe_name(name: str) -> str:
    """Return one visible file name that is legal on every system, and does not read as a flag."""
    last_part = re.split(r"[/\\]", name)[-1]
    plain = "".join(
        "_" if c in '<>:"|?*' or unicodedata.category(c) in ("Cc", "Cf", "Zl", "Zp") else c for c in last_part
    )
    plain = plain.strip(" ").rstrip(". ") or "unnamed"
    return f"_{plain}" if plain[0] in ".-" or _WINDOWS_DEVICE.fullmatch(plain) else plain


def _title(journal: Journal) -> str:
    return safe_name(name) if (name := journal.name) else journal.path.stem


def _progress(journal: Journal) -> str:
    return f"{journal.transfer.data_shards - journal.needed:,} of {journal.transfer.data_shards:,} bursts"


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
