"""Decoding text that came from a file or over the air, and showing it safely."""

import codecs
import re
from pathlib import Path

from sdr_link.support.notes import remark

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, which is its first half
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as "surrogateescape" leaves it
_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


def decode_text(data: bytes, source: Path | None = None) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

    Bytes that are not UTF-8 are read as Windows-1252: keys and numbers are ASCII, which code pages agree on. Free text
    may then be garbled, so the file that is named as the `source` gets a note.
    """
    encoding = _likely_encoding(data)
    text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace")
    if stray := not text.isascii() and _STRAY_BYTE.search(text):
        text = text.translate(_AS_WINDOWS_1252)
        if source and "\0" not in text:  # a binary file gets its parser's error instead
            _note_guess(source, text, stray.start())
    return text.lstrip("\ufeff\xef\xbb\xbf").rstrip("\x00\x1a")


def is_unicode(data: bytes) -> bool:
    """Whether `decode_text` can read it without a guess."""
    try:
        data.decode(_likely_encoding(data))
    except UnicodeDecodeError:
        return False
    return True


def as_utf8(text: str) -> bytes:
    """Where the locale is not UTF-8, a name or an argument holds its bytes as surrogates. They are given back."""
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return text.encode(errors="replace")


def visible(text: str) -> str:
    """Spell out control characters, which could drive a terminal or reorder a page."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _likely_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:64]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) // 4 else "utf-8"


def _note_guess(source: Path, text: str, place: int) -> None:
    lines = re.split(r"\r\n?|\n", text[:place])
    shown = (lines[-1][-20:] + text[place : place + 30].splitlines()[0]).strip()
    guess = f"is not UTF-8, and is read as Windows-1252: line {len(lines)} has {shown!r}"
    remark(source, f"{guess}. If that is garbled, save it as UTF-8.")
