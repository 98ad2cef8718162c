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
from pathlib import Path

import numpy as np

from sdr_link.recordings.archives import members
from sdr_link.recordings.binary import open_stored
from sdr_link.recordings.formats.sigmf_meta import DATA, META, RECORDER, Document, centre_of, describe
from sdr_link.recordings.guessing import check_type, probe
from sdr_link.recordings.hashing import BackgroundSha512
from sdr_link.recordings.recording import Choice, Metadata, Recording, listed, stated_hz
from sdr_link.recordings.sample_types import CF32, SampleType
from sdr_link.recordings.storage import Source, Storage
from sdr_link.support.errors import LinkError
from sdr_link.support.files import replacing
from sdr_link.support.notes import remark

ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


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

    (meta_path,) = chosen

    def beside(name: str) -> Source:
        """The member of that name or, failing that, one that differs only in case."""
        wanted = str(meta_path.with_name(name))
        alike = sorted((p for p in sources if str(p).lower() == wanted.lower()), key=lambda p: str(p) != wanted)
        if not alike:
            raise LinkError(f"{wanted} is missing from its archive. Pack the data with the metadata.")
        return sources[alike[0]]

    return _open(Document(sources[meta_path]), beside, choice, sample_type)


def _open(
    document: Document, beside: Callable[[str], Source], choice: Choice, sample_type: SampleType | None
) -> Recording:
    path = document.path
    fields = document.fields
    if fields.get("core:metadata_only") is True:
        raise LinkError(f"{path} is marked metadata_only: it has no samples. Get the recording that it describes.")
    datatype = str(fields.get("core:datatype"))
    if (sample_type := sample_type or SampleType.from_name(datatype)) is None:
        raise LinkError(f"{path}: core:datatype is {datatype[:40]!r}, not a SigMF type. Write it like cf32_le or cu8.")
    source = beside(document.data_name)
    channels = document.count(fields, "num_channels", default=1)
    spans = document.spans(source.size, channels * sample_type.sample_bytes)
    if spans == [range(source.size)] and archive_of(path) is None and channels == 1:
        check_type(source.path, probe(source), sample_type)
    storage = Storage(source, sample_type, spans, channels)
    metadata = Metadata(
        sample_rate=stated_hz(fields.get("core:sample_rate")),
        frequency_hz=centre_of(document.captures[0]),
        profile=fields.get("sdr_link:profile"),
        breaks=tuple(document.breaks()),
    )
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
                data = bytes(CF32.encode(block))  # a copy, since the caller may use the block again
                digest.update(data)
                file.write(data)
        content = describe(metadata, CF32, {"core:sha512": digest.hexdigest(), "core:recorder": RECORDER})
        meta_scratch.write_text(json.dumps(content, indent=2) + "\n")


def write_archive(path: Path, blocks: Iterable[np.ndarray], metadata: Metadata) -> None:
    with replacing(path) as scratch, tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
        meta_path = Path(folder, path.stem + META)
        write_sigmf(meta_path, blocks, metadata)
        with tarfile.open(scratch, "w", format=tarfile.PAX_FORMAT) as tar:
            for member in pair(meta_path):
                tar.add(member, f"{path.stem}/{member.name}")


def _in_any_case(path: Path) -> Path:
    """Return `path`, or the file whose extension differs from it only in case."""
    suffixes = (path.suffix, path.suffix.upper(), path.suffix.title(), path.suffix.replace("sigmf", "SigMF"))
    spellings = (path.with_name(path.stem + suffix) for suffix in suffixes)
    return next(filter(os.path.lexists, spellings), path)
