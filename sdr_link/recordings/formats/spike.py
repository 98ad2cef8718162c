"""Signal Hound's Spike: NAME.xml describes the pairs of I and Q in NAME.iq."""

from pathlib import Path

from sdr_link.recordings.binary import open_stored
from sdr_link.recordings.recording import Choice, Metadata, Recording, stated_centre_hz, stated_hz
from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Source, Storage
from sdr_link.recordings.xml_header import xml_fields
from sdr_link.support.errors import LinkError
from sdr_link.support.files import parsing

DATA = ".iq"

_TYPES = {"Complex Short": SampleType("i", 16), "Complex Float": SampleType("f", 32)}


def has_header(head: bytes) -> bool:
    return b"<SignalHoundIQFile" in head


def open_spike(path: Path, choice: Choice) -> Recording:
    with parsing(path, "Signal Hound description"):
        fields = xml_fields(Source.file(path))
    source = Source.file(path.with_suffix(DATA))
    if (stated := fields.get("DataType", "")) not in _TYPES:
        raise LinkError(f"{path} describes samples of type {stated[:40]!r}. Name {source.path}, with --format.")
    metadata = Metadata(stated_hz(fields.get("SampleRate")), stated_centre_hz(fields.get("CenterFrequency")))
    return open_stored(Storage(source, _TYPES[stated], [range(source.size)]), metadata, choice)
