"""SigMF, the native format: NAME.sigmf-meta beside NAME.sigmf-data, loose or in an archive.

The files are parsed here because the reference library misreads several legal forms without a warning. The tests
check what is written against that library.
"""

import json
import os
import tarfile
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sdr_link.recordings.archives import members
from sdr_link.recordings.binary import Source, Storage, check_type, open_stored, probe
from sdr_link.recordings.hashing import BackgroundSha512
from sdr_link.recordings.recording import Choice, Metadata, Recording, listed, stated_hz
from sdr_link.recordings.sample_types import CF32, SampleType
from sdr_link.support.errors import LinkError
from sdr_link.support.files import MAX_TEXT_BYTES, replacing
from sdr_link.support.notes import remark
from sdr_link.support.text import decode_text

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

_EXTENSION = {"name": "sdr_link", "version": "1.0.0", "optional": True}


class Document:
    """A metadata file. `content` is all of its JSON; `fields` and `captures` are parts of that."""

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
            raise LinkError(
                f"{self.path} is not SigMF metadata: line {error.lineno} is not JSON. Repair it."
            ) from error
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
        value = fields.get(f"core:{key}")
        number = default if value is None else stated_hz(value) or 0
        if not 0 <= number < 2**63 or number % 1:
            raise LinkError(f"{self.path}: core:{key} is {str(value)[:40]!r}. Make it a whole number, 0 or more.")
        return value if type(value) is int else int(number)

    @property
    def data_name(self) -> str:
        name = self.fields.get("core:dataset") or self.path.stem + DATA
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
        spans, start = [], 0
        for index, header, skipped in zip(self.starts, headers, accumulate(headers), strict=True):
            if header:
                after = skipped + (index - self.first_index) * step_bytes
                spans.append(range(start, min(after - header, end)))
                start = after
        return [span for span in [*spans, range(start, end)] if span]

    def breaks(self) -> int:
        """How often the recorder was retuned or lost samples."""
        states, lost = [], None
        for start, capture in zip(self.starts, self.captures, strict=True):
            lost = self.count(capture, "global_index") - start if "core:global_index" in capture else lost
            states.append((capture.get("core:frequency"), lost or 0))
        return sum(before != after for before, after in pairwise(states))


def pair(path: Path) -> tuple[Path, Path]:
    """Return the metadata file and the data file, given either."""
    return _in_any_case(path.with_suffix(META)), _in_any_case(path.with_suffix(DATA))


def places_beside(path: Path) -> tuple[Path, Path]:
    """Where the metadata of a data file with some other extension may be."""
    return path.with_suffix(META), path.with_name(path.name + META)


def dataset_of(meta_path: Path) -> Path | None:
    """The data file that a metadata file describes, if that can be read."""
    try:
        return _in_any_case(meta_path.with_name(Document(Source.file(meta_path)).data_name))
    except LinkError:
        return None


def archive_of(path: Path) -> Path | None:
    """The archive that `path` is, or is inside."""
    named = (part for part in (path, *path.parents) if part.name.lower().endswith(ARCHIVES))
    return next(filter(os.path.isfile, named), None)


def recordings_in(archive: Path) -> list[Path]:
    return sorted(source.path for name, source in members(archive).items() if name.suffix.lower() == META)


def open_sigmf(path: Path, choice: Choice, sample_type: SampleType | None = None) -> Recording:
    """`sample_type` wins over the metadata's."""
    archive = archive_of(path) or (None if path.suffix.lower() in (META, DATA) else path)
    if archive is None:
        document = Document(Source.file(pair(path)[0]))
        return _open(document, lambda name: Source.file(_in_any_case(path.with_name(name))), choice, sample_type)

    sources = {source.path: source for source in members(archive).values()}
    metas = [meta for meta in sources if meta.suffix.lower() == META]
    chosen = [meta for meta in metas if path in (archive, meta, meta.with_suffix(""), archive / meta.stem)]
    if len(chosen) != 1:
        names = listed([str(meta.relative_to(archive)) for meta in metas])
        remedy = f"Name one as {metas[0]}." if metas else "Check that it is the right file."
        raise LinkError(f"{archive} holds {len(metas)} SigMF recordings: {names}. {remedy}")

    def beside(name: str) -> Source:
        wanted = str(chosen[0].with_name(name))
        alike = sorted((p for p in sources if str(p).lower() == wanted.lower()), key=lambda p: str(p) != wanted)
        if not alike:
            raise LinkError(f"{wanted} is missing from its archive. Pack the data with the metadata.")
        return sources[alike[0]]

    return _open(Document(sources[chosen[0]]), beside, choice, sample_type)


def _open(
    document: Document, beside: Callable[[str], Source], choice: Choice, sample_type: SampleType | None
) -> Recording:
    path, fields = document.path, document.fields
    if fields.get("core:metadata_only") is True:
        raise LinkError(f"{path} is marked metadata_only: it has no samples. Get the recording that it describes.")
    datatype = str(fields.get("core:datatype"))
    if (sample_type := sample_type or SampleType.from_name(datatype)) is None:
        raise LinkError(f"{path}: core:datatype is {datatype[:40]!r}, not a SigMF type. Write it like cf32_le or cu8.")
    source, channels = beside(document.data_name), document.count(fields, "num_channels", 1)
    spans = document.spans(source.size, channels * sample_type.sample_bytes)
    if spans == [range(source.size)] and archive_of(path) is None and channels == 1:
        check_type(source.path, probe(source), sample_type)
    if breaks := document.breaks():
        remark(path, f"was retuned or lost samples in {breaks:,} place(s). A burst across one of them is lost.")
    metadata = Metadata(
        sample_rate=stated_hz(fields.get("core:sample_rate")),
        frequency_hz=stated_hz(document.captures[0].get("core:frequency")),
        profile=fields.get("sdr_link:profile"),
    )
    storage = Storage(source, sample_type, spans, channels)
    recording = replace(open_stored(storage, metadata, choice), path=path)
    if sha512 := fields.get("core:sha512"):
        return replace(recording, blocks=lambda: _checking_sha512(recording.blocks(), storage, str(sha512)))
    return recording


def _checking_sha512(blocks: Iterator[np.ndarray], storage: Storage, sha512: str) -> Iterator[np.ndarray]:
    with storage.source.open() as file, BackgroundSha512() as digest:
        for block in blocks:
            digest.update(file.read(len(block) * storage.step_bytes))
            yield block
        while rest := file.read(1 << 20):  # headers and trailing bytes count too
            digest.update(rest)
    if digest.hexdigest() != sha512.strip().lower():
        remark(storage.source.path, "does not match its core:sha512: it has changed since it was recorded.")


def write_sigmf(path: Path, blocks: Iterable[np.ndarray], metadata: Metadata) -> None:
    meta_path, data_path = pair(path)
    with replacing(meta_path) as meta_scratch, replacing(data_path) as data_scratch:
        with data_scratch.open("wb") as file, BackgroundSha512() as digest:
            for block in blocks:
                digest.update(data := bytes(CF32.encode(block)))  # a copy, since the caller may use the block again
                file.write(data)
        content = describe(metadata, CF32, {"core:sha512": digest.hexdigest(), "core:recorder": "sdr-link"})
        meta_scratch.write_text(json.dumps(content, indent=2) + "\n")


def write_archive(path: Path, blocks: Iterable[np.ndarray], metadata: Metadata) -> None:
    with replacing(path) as scratch, tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
        write_sigmf(meta_path := Path(folder, path.stem + META), blocks, metadata)
        with tarfile.open(scratch, "w", format=tarfile.PAX_FORMAT) as tar:
            for member in pair(meta_path):
                tar.add(member, f"{path.stem}/{member.name}")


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
    capture = {"core:sample_start": 0, "core:frequency": metadata.frequency_hz}
    return {"global": _given(fields), "captures": [_given(capture)], "annotations": []}


def _given(fields: dict) -> dict:
    return {key: value for key, value in fields.items() if value is not None}


def _without_contradictions(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    for key, value in pairs:
        if fields[key] is not value and fields[key] != value:
            raise LinkError(f"{key[:40]!r} is set twice. Remove one.")
    return fields


def _in_any_case(path: Path) -> Path:
    """Return `path`, or the file whose extension differs from it only in case."""
    suffixes = (path.suffix, path.suffix.upper(), path.suffix.title(), path.suffix.replace("sigmf", "SigMF"))
    spellings = (path.with_name(path.stem + suffix) for suffix in suffixes)
    return next(filter(os.path.lexists, spellings), path)
