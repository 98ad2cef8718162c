"""Showing text that came from a file or over the air."""


def visible(text: str) -> str:
    """Spell out control characters, which could drive a terminal or reorder a page."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
