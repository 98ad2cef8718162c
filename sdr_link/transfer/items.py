"""What has arrived, as a file that is yet to be saved. A name from the air is made safe here."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePosixPath
from typing import Self

from sdr_link.transfer.fragments import sha256_of
from sdr_link.transfer.messages import Message
from sdr_link.transfer.pictures import Picture

DAMAGED = ".damaged"

_MAX_STEM_BYTES = 200
_MAX_SUFFIX_BYTES = 20
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Item:
    stem: str
    suffix: str
    pieces: Callable[[], Iterable[bytes]]  # the content, from its start on each call: it may be too large to hold

    @classmethod
    def of(cls, stem: str, suffix: str, content: bytes) -> Self:
        return cls(stem, suffix, lambda: [content])

    @classmethod
    def named(cls, sent_name: str, pieces: Callable[[], Iterable[bytes]]) -> Self:
        name = PurePosixPath(safe_name(sent_name))
        has_suffix = len(name.suffix.encode()) <= _MAX_SUFFIX_BYTES
        return cls(_shortened(name.stem if has_suffix else name.name), name.suffix * has_suffix, pieces)

    @classmethod
    def picture(cls, sent_name: str, png: bytes) -> Self:
        return cls.of(_shortened(safe_name(sent_name or "picture")), ".png", png)

    @classmethod
    def carrying(cls, message: Message) -> Self:
        if isinstance(content := message.content, Picture):
            return cls.picture(message.name, content.to_png())
        return cls.named(message.name, lambda: [content])

    @property
    def name(self) -> str:
        return self.stem + self.suffix

    @cached_property
    def digest(self) -> str:
        return sha256_of(self.pieces()).hex()

    def damaged(self) -> Self:
        return replace(self, suffix=DAMAGED + self.suffix)

    def read(self) -> bytes:
        return b"".join(self.pieces())

    def opening(self, size_bytes: int) -> bytes:
        """The content's first pieces, up to the one that takes it past `size_bytes`."""
        opening = bytearray()
        for piece in self.pieces():
            opening += piece
            if len(opening) > size_bytes:
                break
        return bytes(opening)


def safe_name(name: str) -> str:
    """Return one visible file name that is legal on every system, and does not read as a flag."""
    last_part = re.split(r"[/\\]", name)[-1]
    plain = "".join(
        "_" if c in '<>:"|?*' or unicodedata.category(c) in ("Cc", "Cf", "Zl", "Zp") else c for c in last_part
    )
    plain = plain.strip(" ").rstrip(". ") or "unnamed"
    return f"_{plain}" if plain[0] in ".-" or _WINDOWS_DEVICE.fullmatch(plain) else plain


def _shortened(stem: str) -> str:
    return stem.encode()[:_MAX_STEM_BYTES].decode(errors="ignore")
