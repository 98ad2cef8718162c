"""The JSON of a SigMF metadata file, read and written.

global        the sample type, the rate and the rest of what holds throughout
captures      a segment for each gap, retune or header in the data file, from its core:sample_start on
annotations   stretches of time and frequency, with labels
"""

import json
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from sdr_link.recordings.recording import Break, Metadata, stated_centre_hz, stated_hz
from sdr_link.recordings.sample_types import SampleType
from sdr_link.recordings.storage import Source
from sdr_link.support.errors import LinkError
from sdr_link.support.files import MAX_TEXT_BYTES
from sdr_link.support.text import decode_text

META = ".sigmf-meta"
DATA = ".sigmf-data"
RECORDER = "sdr-link"

_EXTENSION = {"name": "sdr_link", "version": "1.0.0", "optional": True}


class Document:
    """A metadata file."""

    content: dict[str, Any]  # all of its JSON
    fields: dict[str, Any]  # the global ones
    captures: list[dict[str, Any]]  # in order, and at least one
    starts: list[int]  # the core:sample_start of each
    first_index: int  # what those call the data file's first sample

    def __init__(self, source: Source) -> None:
        self.path = source.path
        if source.size > MAX_TEXT_BYTES:
            raise LinkError(f"{self.path} is larger than the limit of {MAX_TEXT_BYTES:,} bytes. Check that it is JSON.")
        text = decode_text(source.read(0, MAX_TEXT_BYTES), self.path)
        try:
            self.content = json.loads(text, object_pairs_hook=_without_contradictions)
            self.fields = {**self.content["global"]}
            self.captures = [{**capture} for capture in self.content.get("captures") or [{}]]
        except json.JSONDecodeError as error:
            place = f"line {error.lineno}, column {error.colno}"
            raise LinkError(f"{self.path} is not SigMF metadata: it is not JSON at {place}. Repair it.") from error
        except LinkError as error:
            raise LinkError(f"{self.path}: {error}") from error
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise LinkError(f"{self.path} is not SigMF metadata: JSON with a 'global' object. Repair it.") from error
        self.captures.sort(key=lambda capture: self.count(capture, "sample_start"))
        self.starts = [self.count(capture, "sample_start") for capture in self.captures]
        # The specification calls indices both absolute and relative to the file.
        offset = self.count(self.fields, "offset")
        self.first_index = offset if self.starts[0] >= offset else 0

    def count(self, fields: dict[str, Any], key: str, default: int = 0) -> int:
        """Read core:`key` as a whole number, 0 or more."""
        value = fields.get(f"core:{key}")
        number = default if value is None else stated_hz(value) or 0
        if not 0 <= number < 2**63 or number % 1:
            raise LinkError(f"{self.path}: core:{key} is {str(value)[:40]!r}. Make it a whole number, 0 or more.")
        return value if type(value) is int else int(number)

    @property
    def data_name(self) -> str:
        if not (name := self.fields.get("core:dataset")):
            return self.path.stem + DATA
        if (
            not isinstance(name, str)
            or name in (".", "..")
            or any(c in name for c in "/\\\0")
            or not name.isprintable()
        ):
            raise LinkError(f"{self.path}: core:dataset must be a bare file name. Put the data beside the metadata.")
        return name

    def spans(self, size: int, step_bytes: int) -> list[range]:
        """Where the samples lie in a data file of that size: around each segment's header."""
        end = size - self.count(self.fields, "trailing_bytes")
        headers = [self.count(capture, "header_bytes") for capture in self.captures]
        spans = []
        start = 0
        for index, header, skipped in zip(self.starts, headers, accumulate(headers), strict=True):
            if header:
                after = skipped + (index - self.first_index) * step_bytes
                spans.append(range(start, min(after - header, end)))
                start = after
        return [span for span in [*spans, range(start, end)] if span]

    def breaks(self) -> Iterator[Break]:
        """Where the recorder lost samples or was retuned.

        A gap of unknown length has no key in SigMF. We write it as a segment with no global index.
        """
        is_ours = self.fields.get("core:recorder") == RECORDER
        lost_so_far = 0
        tuned_hz = None
        for start, capture in zip(self.starts, self.captures, strict=True):
            lost = None if is_ours else 0
            if capture.get("core:global_index") is not None:
                lost = self.count(capture, "global_index") - start - lost_so_far
                lost_so_far += lost
            centre_hz = centre_of(capture)
            is_retuned = centre_hz not in (None, tuned_hz)
            tuned_hz = centre_hz if is_retuned else tuned_hz
            if start > self.starts[0] and (lost != 0 or is_retuned):
                known = lost is not None and lost >= 0  # a counter that runs backward has been restarted
                yield Break(start - self.first_index, lost if known else None, centre_hz if is_retuned else None)


def centre_of(capture: dict[str, Any]) -> float | None:
    return stated_centre_hz(capture.get("core:frequency"))


def describe(metadata: Metadata, sample_type: SampleType, more_fields: dict[str, Any]) -> dict[str, Any]:
    """The content of a metadata file."""
    fields = {
        "core:datatype": sample_type.name,
        "core:version": "1.2.5",
        "core:sample_rate": metadata.sample_rate,
        **more_fields,
        "core:description": metadata.description,
        "core:extensions": [_EXTENSION],
        "sdr_link:profile": metadata.profile,
    }
    return {"global": _given(fields), "captures": list(map(_given, _captures(metadata))), "annotations": []}


def _captures(metadata: Metadata) -> Iterator[dict[str, Any]]:
    lost_so_far = 0
    tuned_hz = metadata.frequency_hz
    yield {"core:sample_start": 0, "core:frequency": tuned_hz}
    for start, lost, centre_hz in metadata.breaks:
        lost_so_far += lost or 0
        tuned_hz = tuned_hz if centre_hz is None else centre_hz
        global_index = None if lost is None else start + lost_so_far
        yield {"core:sample_start": start, "core:global_index": global_index, "core:frequency": tuned_hz}


def _given(fields: dict) -> dict:
    return {key: value for key, value in fields.items() if value is not None}


def _without_contradictions(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    for key, value in pairs:
        if fields[key] is not value and fields[key] != value:
            raise LinkError(f"{key[:40]!r} is set twice. Remove one.")
    return fields
