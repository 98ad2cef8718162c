"""Decoding text that came from a file or over the air, and showing it safely."""

import codecs
from pathlib import Path

from sdr_link.support.notes import remark

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, which is its first half
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes, source: Path | None = None) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

    Anything else is read as Windows-1252: keys and numbers are ASCII, which code pages agree on. Free text may then be
    garbled, so the file that is named as the `source` gets a note.
    """
    encoding = _likely_encoding(data)
    is_code_page = encoding == "utf-8" and not is_unicode(data)
    text = data.decode("cp1252" if is_code_page else encoding, errors="replace")
    text = text.lstrip("\ufeff\xef\xbb\xbf").rstrip("\x00\x1a")
    if source and is_code_page and "\0" not in text:  # a binary file gets its parser's error instead
        _note_code_page(source, text)
    return text


def is_unicode(data: bytes) -> bool:
    """Whether `decode_text` can read it without a guess."""
    try:
        data.decode(_likely_encoding(data))
    except UnicodeDecodeError:
        return False
    return True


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


def _note_code_page(source: Path, text: str) -> None:
    for number, line in enumerate(text.splitlines(), start=1):
        if not line.isascii():
            start = max(next(n for n, c in enumerate(line) if not c.isascii()) - 20, 0)
            guess = f"is not UTF-8, and is read as Windows-1252: line {number} has {line[start : start + 50].strip()!r}"
            remark(source, f"{guess}. If that is garbled, save it as UTF-8.")
            return
