"""What Tektronix's spectrum analysers save: a header that gives its own length, and then pairs of I and Q.

SIQ   lines of "Name:value", of which the first is "RSASIQHT:length,version"; or NAME.siqh beside NAME.siqd
TIQ   XML, which starts <DataFile offset="length"
"""

import re
from pathlib import Path

from sdr_link.recordings.binary import open_stored, stated_span
from sdr_link.recordings.recording import Choice, Metadata, Recording, stated_centre_hz, stated_hz
from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Source, Storage
from sdr_link.recordings.xml_header import xml_fields
from sdr_link.support.errors import LinkError
from sdr_link.support.files import parsing

SIQ_HEADER = ".siqh"
SIQ_DATA = ".siqd"

_TIQ_START = re.compile(rb'<DataFile offset="(\d{1,12})"')
_MAX_SIQ_HEADER_BYTES = 1 << 16
_VALUES = {"Int16": ("i", 16), "Int32": ("i", 32), "Single": ("f", 32), "Double": ("f", 64)}
_ORDERS = {"Little": "<", "Big": ">"}


def has_siq_header(head: bytes) -> bool:
    return head.startswith(b"RSASIQHT:")


def has_tiq_header(head: bytes) -> bool:
    return bool(_TIQ_START.match(head))


def open_siq(path: Path, choice: Choice) -> Recording:
    source = Source.file(path)
    with parsing(path, "Tektronix SIQ file"):
        text = source.read(0, _MAX_SIQ_HEADER_BYTES).decode("latin-1")
        start = int(text.removeprefix("RSASIQHT:").partition(",")[0])
        fields = dict(re.findall(r"^(\w+): *(\S*)", text[:start], re.MULTILINE))
        kind, bits = _VALUES[fields["NumberFormat"].removeprefix("IQ-")]
        sample_type = SampleType(kind, bits, order=_ORDERS[fields.get("DataEndian", "Little")])
        if path.suffix.lower() == SIQ_HEADER:
            source = Source.file(path.with_suffix(SIQ_DATA))
            start = 0
        span = stated_span(source, start, int(fields["NumberSamples"]) * sample_type.sample_bytes)
    metadata = Metadata(stated_hz(fields.get("SampleRate")), stated_centre_hz(fields.get("CenterFrequency")))
    return open_stored(Storage(source, sample_type, [span]), metadata, choice)


def open_tiq(path: Path, choice: Choice) -> Recording:
    source = Source.file(path)
    with parsing(path, "Tektronix TIQ file"):
        (start,) = map(int, _TIQ_START.findall(source.read(0, 100)))
        fields = xml_fields(source, start)
        if fields.get("SamplesType", "").startswith("AWG"):  # it starts in the same way
            raise LinkError(f"{path} is a Tektronix generator's waveform (WFMX). Export it as a MATLAB or text file.")
        kind, bits = _VALUES[fields.get("NumberFormat", "Int32")]
        sample_type = SampleType(kind, bits, order=_ORDERS[fields.get("Endian", "Little")])
    metadata = Metadata(stated_hz(fields.get("SamplingFrequency")), stated_centre_hz(fields.get("Frequency")))
    return open_stored(Storage(source, sample_type, [range(start, source.size)]), metadata, choice)
