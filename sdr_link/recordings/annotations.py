"""Marking stretches of a recording in SigMF metadata. The samples are never touched."""

import json
import os
import shutil
from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sdr_link.recordings.formats import sigmf
from sdr_link.recordings.formats.sigmf_meta import RECORDER, Document, centre_of, describe
from sdr_link.recordings.recording import Recording
from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Source
from sdr_link.support.errors import LinkError
from sdr_link.support.files import MAX_TEXT_BYTES, read_bytes, replacing
from sdr_link.support.text import is_unicode


@dataclass(frozen=True)
class Annotation:
    samples: range  # counted in the file
    band_hz: tuple[float, float]  # lower and upper edge, from the tuned frequency
    label: str  # short, for a viewer to draw
    comment: str  # free text


def annotations_path(recording: Recording) -> Path:
    """The recording's own metadata file, or else a new one beside it. Raises `LinkError` if it can have neither."""
    if (path := _place_for_metadata(recording)) is None:
        raise LinkError(
            f"{recording.path} cannot be annotated where it is: that takes a SigMF pair, or a raw or WAV file. "
            "Copy it to SigMF first, with: sdr-link impair CAPTURE -o copy.sigmf-meta"
        )
    if path.exists() and not is_unicode(read_bytes(path, MAX_TEXT_BYTES)):
        raise LinkError(f"{path} is in a code page, and rewriting it could garble its text. Save it as UTF-8 first.")
    return path


def annotate(recording: Recording, annotations: list[Annotation]) -> Path:
    """Replace the annotations that this function wrote before, keep all else, and return the file."""
    path = annotations_path(recording)
    if not path.exists():
        _save(path, _describe(recording))
    document = Document(Source.file(path))
    existing = document.content.get("annotations") or []
    if not isinstance(existing, list) or not all(isinstance(entry, dict) for entry in existing):
        raise LinkError(f"{path}: annotations is not a list of objects. Repair it.")
    entries = [entry for entry in existing if entry.get("core:generator") != RECORDER]
    entries += [_entry(annotation, document, recording) for annotation in annotations]
    entries.sort(key=lambda entry: document.count(entry, "sample_start"))
    _save(path, document.content | {"annotations": entries})
    return path


def _place_for_metadata(recording: Recording) -> Path | None:
    path = recording.path
    storage = recording.storage
    if storage is None or sigmf.archive_of(path):
        return None
    if path.suffix.lower() == sigmf.META:
        return path
    if len(storage.spans) == 1 and SampleType.from_name(storage.sample_type.name):
        for beside in sigmf.places_beside(path):
            if not any(map(os.path.lexists, sigmf.pair(beside))) or sigmf.dataset_of(beside) == path:
                return beside
    return None


def _describe(recording: Recording) -> dict[str, Any]:
    storage = recording.storage
    assert storage is not None
    (span,) = storage.spans
    cut_sample_bytes = len(span) % storage.step_bytes
    fields = {
        "core:dataset": recording.path.name,
        "core:num_channels": storage.channels,
        "core:trailing_bytes": (storage.source.size - span.stop + cut_sample_bytes) or None,
    }
    content = describe(recording.metadata, storage.sample_type, fields)
    if span.start:
        content["captures"][0]["core:header_bytes"] = span.start
    return content


def _entry(annotation: Annotation, document: Document, recording: Recording) -> dict[str, Any]:
    start = annotation.samples.start + document.first_index
    capture = document.captures[max(bisect_right(document.starts, start) - 1, 0)]
    centre_hz = centre_of(capture) or 0  # the edges must agree with the file, not with a flag
    lower_hz, upper_hz = (edge + centre_hz for edge in annotation.band_hz)
    return {
        "core:sample_start": start,
        "core:sample_count": len(annotation.samples[: recording.sample_count - annotation.samples.start]),
        "core:freq_lower_edge": round(lower_hz),
        "core:freq_upper_edge": round(upper_hz),
        "core:label": annotation.label,
        "core:comment": annotation.comment,
        "core:generator": RECORDER,
    }


def _save(path: Path, content: dict[str, Any]) -> None:
    with replacing(path.resolve()) as scratch:
        scratch.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", "utf-8", "backslashreplace")
        if path.exists():
            shutil.copymode(path, scratch)
