"""Which format a file has, and which files belong with it."""

import os
from pathlib import Path

from sdr_link.recordings import names
from sdr_link.recordings.dispatch import FORMATS, HEAD_BYTES, Format, by_extension, format_named
from sdr_link.recordings.formats import gnuradio, iq_tar, raw, sigmf, text
from sdr_link.recordings.guessing import likeliest_type, opening_words, probe
from sdr_link.recordings.storage import Source
from sdr_link.recordings.unread import refuse_if_known
from sdr_link.support.errors import LinkError
from sdr_link.support.pipes import DASH

_MIN_TEXT_BYTES = 64  # up to this, binary samples could pass for text by chance


def recognise(path: Path) -> Format:
    """By its header, or one beside it, and failing that by its name. The samples themselves give only a hint."""
    named = by_extension(path.suffix)
    if named is FORMATS["sigmf"] or sigmf.archive_of(path):
        return FORMATS["sigmf"]
    source = Source.file(path)
    if not (head := source.read(0, HEAD_BYTES)):
        raise LinkError(f"{path} is empty: it holds no samples. Record it again.")
    if names.is_audio(path.name):
        raise LinkError(f"{path} is named as demodulated audio, not IQ. Record the baseband, or add --format wav.")
    if name := by_header(path):
        return FORMATS[name]
    if path.name.lower().endswith(iq_tar.EXTENSION):
        return FORMATS["iq-tar"]
    if described := next((meta for meta in sigmf.places_beside(path) if sigmf.dataset_of(meta) == path), None):
        return Format((), lambda _, choice: sigmf.open_sigmf(described, choice))
    if os.path.lexists(gnuradio.detached_header(path)):
        return FORMATS["gnuradio"]
    if detached := next((known for known in FORMATS.values() if header_beside(path, known)), None):
        return detached
    refuse_if_known(path, head)
    if len(head) > _MIN_TEXT_BYTES and text.looks_like_numbers(head):
        return FORMATS["csv"]
    if named:
        return named
    if name := names.type_in(path.name):
        return format_named(name)
    if len(head) > _MIN_TEXT_BYTES and text.is_text(head):
        return FORMATS["csv"]
    raise LinkError(f"The name of {path} does not tell its format. {_hint(probe(source))}")


def _hint(data: bytes) -> str:
    usual = f"(the usual types are {', '.join(raw.EXTENSIONS)})"
    if words := opening_words(data):
        return (
            f"It starts with {words!r}, which looks like a header of an unknown kind. Export the samples as SigMF, "
            f"WAV, MATLAB or CSV, or cut the header off and name their type with --format {usual}."
        )
    if likeliest := likeliest_type(data):
        return f"It looks like {likeliest}: add --format {likeliest} {usual}."
    return f"If it holds bare samples, name their type with --format {usual}."


def by_header(path: Path) -> str | None:
    """Name the format whose header the file has, if it can be read."""
    if not os.path.isfile(path):  # noqa: PTH113 (never raises)
        return None
    try:
        head = Source.file(path).read(0, HEAD_BYTES)
    except LinkError:
        return None
    return next((name for name, known in FORMATS.items() if known.has_header(head)), None)


def header_beside(path: Path, known: Format) -> Path | None:
    """The file with that format's header, if `path` holds its detached samples."""
    if known.detached is None or path.suffix != known.detached.data:
        return None
    headers = map(path.with_suffix, known.detached.headers)
    return next((header for header in headers if FORMATS.get(by_header(header) or "") is known), None)


def recording_files(path: str | os.PathLike[str]) -> tuple[Path, ...]:
    """Return the files that make up a recording, whether or not they exist yet.

    For SigMF those are the metadata, the data and any other dataset that the metadata names, or else the archive.
    A detached header comes with its samples. For any other format it is `path` alone.

    Args:
        path: The recording, either file of a SigMF pair, or a member of a SigMF archive.
    """
    path = with_stem_completed(Path(path))
    if archive := sigmf.archive_of(path):
        return (archive,)
    if by_extension(path.suffix) is FORMATS["gnuradio"]:
        return path, path.with_suffix("")
    if by_extension(path.suffix) is not FORMATS["sigmf"]:
        return _with_detached_part(path)
    meta_path, data_path = sigmf.pair(path)
    dataset = sigmf.dataset_of(meta_path)
    return (meta_path, data_path, dataset) if dataset and dataset != data_path else (meta_path, data_path)


def _with_detached_part(path: Path) -> tuple[Path, ...]:
    for known in FORMATS.values():
        if known.detached and path.suffix in (*known.detached.headers, known.detached.data):
            data = path.with_suffix(known.detached.data)
            if (header := header_beside(data, known)) and path in (header, data):
                return header, data
    return (path,)


def with_stem_completed(path: Path) -> Path:
    if os.path.isfile(path) or path == DASH or not path.name:  # noqa: PTH113 (never raises)
        return path
    meta_path, _ = sigmf.pair(path.with_name(path.name + sigmf.META))
    return meta_path if os.path.lexists(meta_path) else path
