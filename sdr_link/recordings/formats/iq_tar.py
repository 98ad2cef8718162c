"""Rohde & Schwarz's iq-tar: a tar of little-endian samples, and of XML that describes them.

Clock              the sample rate, in Hz
Format             complex, real, or polar: a magnitude and then a phase in radians
DataType           of each value
NumberOfChannels   which are interleaved
DataFilename       the member with the samples
CenterFrequency    in Hz, among the instrument's own data
"""

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from sdr_link.recordings.archives import members
from sdr_link.recordings.binary import open_stored, stated_span
from sdr_link.recordings.recording import Choice, Metadata, Recording, stated_centre_hz, stated_hz
from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Storage
from sdr_link.recordings.xml_header import xml_fields
from sdr_link.support.errors import LinkError
from sdr_link.support.files import parsing

EXTENSION = ".iq.tar"

_KIND = "Rohde & Schwarz iq-tar file"
_TAR_MAGIC = slice(257, 262)
_FIRST_MEMBER = re.compile(rb"\.(complex|real|polar)\.\d+ch\.|RS_IQ_TAR|IqTar")  # the samples, the XML or its style
_VALUES = {"int8": ("i", 8), "int16": ("i", 16), "int32": ("i", 32), "float32": ("f", 32), "float64": ("f", 64)}
_IS_PAIRS = {"complex": True, "polar": True, "real": False}


def has_header(head: bytes) -> bool:
    return head[_TAR_MAGIC] == b"ustar" and bool(_FIRST_MEMBER.search(head))


def open_iq_tar(path: Path, choice: Choice) -> Recording:
    sources = {name.name: source for name, source in members(path, _KIND).items()}
    with parsing(path, _KIND):
        (description,) = (source for name, source in sources.items() if name.lower().endswith(".xml"))
        fields = xml_fields(description)
        name = PurePosixPath(fields["DataFilename"]).name
        if name not in sources:
            raise LinkError(f"{path} is a {_KIND} that lacks its samples, {name[:60]!r}. Export it again.")
        form = fields["Format"].lower()
        sample_type = SampleType(*_VALUES[fields["DataType"].lower()], is_complex=_IS_PAIRS[form])
        channels = int(fields.get("NumberOfChannels", 1))
        span = stated_span(sources[name], 0, int(fields.get("Samples", 0)) * channels * sample_type.sample_bytes)
    metadata = Metadata(stated_hz(fields.get("Clock")), stated_centre_hz(fields.get("CenterFrequency")))
    stored = open_stored(Storage(sources[name], sample_type, [span], channels), metadata, choice)
    recording = replace(stored, path=path, storage=None)  # SigMF metadata could not point into the archive
    if form == "polar":
        return replace(recording, blocks=lambda: map(_from_polar, stored.blocks()), blocks_of=None)
    return recording


def _from_polar(pairs: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return pairs.real * np.exp(1j * pairs.imag)
