"""Rohde & Schwarz's waveform file (.wv), for signal generators: a run of tags, one of which holds pairs of int16.

{CLOCK: 25000000}     a tag of text; this one is the sample rate
{WAVEFORM-401:#...}   a tag of bytes, whose length counts the "#"
"""

import re
from pathlib import Path

from sdr_link.recordings.binary import open_stored, stated_span
from sdr_link.recordings.recording import Choice, Metadata, Recording, stated_centre_hz, stated_hz
from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Source, Storage
from sdr_link.support.errors import LinkError
from sdr_link.support.files import parsing

_KIND = "Rohde & Schwarz waveform"
_TAG = re.compile(rb"\s*\{(?P<name>[\w ]{1,60})(?:-(?P<length>\d{1,15}): ?#|:(?P<text>[^}]*)\})")
_MAX_HEADER_BYTES = 1 << 24  # markers for each sample may come first


def has_header(head: bytes) -> bool:
    return bool(re.match(rb"\{TYPE: ?SMU-M?WV", head))


def open_wv(path: Path, choice: Choice) -> Recording:
    source = Source.file(path)
    with parsing(path, _KIND):
        tags, start, size = _read_tags(path, source.read(0, _MAX_HEADER_BYTES))
    if len(set(map(stated_hz, tags.get("MWV_SEGMENT_CLOCK", "1").split(",")))) > 1:
        raise LinkError(f"{path} is a {_KIND} whose segments have different rates. Save each by itself.")
    storage = Storage(source, SampleType("i", 16), [stated_span(source, start, size)])
    return open_stored(storage, Metadata(stated_hz(tags.get("CLOCK")), stated_centre_hz(tags.get("FREQUENCY"))), choice)


def _read_tags(path: Path, head: bytes) -> tuple[dict[str, str], int, int]:
    """Return the text before the samples, the byte at which they start, and their size."""
    tags = {}
    position = 0
    while tag := _TAG.match(head, position):
        position = tag.end()
        if tag["length"] is None:
            tags[tag["name"].decode()] = tag["text"].decode("latin-1")
        elif tag["name"] == b"WAVEFORM":
            return tags, position, int(tag["length"]) - 1
        elif tag["name"] == b"WWAVEFORM":
            raise LinkError(f"{path} is an encrypted {_KIND}, which only their generators play. Record it instead.")
        else:
            position += int(tag["length"])  # the "}" stands in for the "#"
    raise ValueError("no waveform")
