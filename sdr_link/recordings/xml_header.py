"""The XML with which instruments describe their samples."""

from xml.etree import ElementTree

from sdr_link.recordings.storage import Source
from sdr_link.support.text import decode_text

MAX_XML_BYTES = 16_000_000


def xml_fields(source: Source, size: int = MAX_XML_BYTES) -> dict[str, str]:
    """The text of the first element of each name, at any depth, in the first `size` bytes. Call it within `parsing`."""
    text = decode_text(source.read(0, min(size, MAX_XML_BYTES)))
    if "<!ENTITY" in text:
        raise ValueError("entities, which may expand to any size")
    elements = list(ElementTree.fromstring(text.strip()).iter())
    return {element.tag.rpartition("}")[2]: (element.text or "").strip() for element in reversed(elements)}
