"""Which reader or writer a file gets. The user's word comes first, then the file's header, then its name."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sdr_link.recordings import names
from sdr_link.recordings.archives import ZIP_MAGIC
from sdr_link.recordings.binary import probe
from sdr_link.recordings.formats import baseband, gnuradio, matlab, npy, octave, raw, sdriq, sigmf, text, wav
from sdr_link.recordings.recording import Choice, Metadata, Recording, listed
from sdr_link.recordings.sample_types import CF32, SampleType, likeliest_type
from sdr_link.recordings.storage import Source
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import remark
from sdr_link.support.pipes import DASH, as_output
from sdr_link.support.units import format_rate

HEAD_BYTES = 4096  # read to recognise a format
_MIN_TEXT_BYTES = 64  # up to this, binary samples could pass for digits by chance


@dataclass(frozen=True)
class Format:
    extensions: tuple[str, ...]  # the usual one first
    open: Callable[[Path, Choice], Recording]
    write: Callable[[Path, Iterable[np.ndarray], Metadata], None] | None = None  # None if it is only read
    has_header: Callable[[bytes], bool] = lambda head: False  # given a file's first `HEAD_BYTES`
    sample_type: SampleType | None = None  # if the format is bare samples


def _raw(name: str) -> Format | None:
    if (sample_type := SampleType.from_name(name)) is None:
        return None
    return Format(
        extensions=raw.EXTENSIONS.get(name, ()),
        open=partial(raw.open_raw, sample_type),
        write=partial(raw.write_raw, sample_type),
        sample_type=sample_type,
    )


FORMATS = {
    "sigmf": Format((sigmf.META, sigmf.DATA), sigmf.open_sigmf, sigmf.write_sigmf),
    "sigmf-archive": Format(sigmf.ARCHIVES[:1], sigmf.open_sigmf, sigmf.write_archive),
    **{name: known for name in raw.EXTENSIONS if (known := _raw(name))},
    "wav": Format((".wav", ".rf64", ".bw64"), wav.open_wav, wav.write_wav, wav.has_header),
    "mat": Format((".mat",), matlab.open_matlab, matlab.write_matlab, matlab.has_header),
    "bb": Format((".bb",), baseband.open_baseband, None, baseband.has_header),
    "npy": Format((".npy",), npy.open_npy, npy.write_npy, npy.has_npy_header),
    "npz": Format((".npz",), npy.open_npz, None, npy.has_npz_header),
    "octave": Format((), octave.open_octave, None, octave.has_header),
    "csv": Format((".csv", ".tsv", ".txt"), text.open_text),
    "sdriq": Format((".sdriq",), sdriq.open_sdriq),
    "gnuradio": Format((".hdr",), gnuradio.open_gnuradio, None, gnuradio.has_header),
}

_UNPACK = "Unpack it first."
# By extension, or by first bytes: what the file is, and what to do.
REFUSED: dict[str | bytes, tuple[str, str]] = {
    ".coco": ("a compressed URH recording", "Unpack it with tar, and name the raw file inside."),
    ".sigmf-collection": ("a SigMF collection, which only lists recordings", "Name their folder instead."),
    b"Octave-1-": ("in Octave's binary format", "Save it again with save -v7."),
    b"\x1f\x8b\x08\x00": ("compressed with gzip", _UNPACK),
    b"\x1f\x8b\x08\x08": ("compressed with gzip", _UNPACK),
    b"\xfd7zXZ\x00": ("compressed with xz", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("compressed with zstd", _UNPACK),
    ZIP_MAGIC: ("a zip archive or a spreadsheet", "Unpack it, or export it as CSV."),
    b"\x89PNG": ("a picture, not a recording", "To send it, use sdr-link encode."),
    b"version https://git-lfs": ("a Git LFS pointer, not the recording", "Fetch it with git lfs pull."),
}


def open_recording(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    sample_rate: float | None = None,
    frequency_hz: float | None = None,
    variable: str | None = None,
    channel: int | None = None,
    interleaved: bool = False,
) -> Recording:
    """Open a recording, or "-" for standard input. The arguments win over what the file says.

    Whatever is mended or assumed is logged as a warning, to the logger "sdr_link".

    Examples:
        >>> from sdr_link.recordings import Metadata, open_recording, write_recording
        >>> write_recording("tone.sigmf-meta", [np.ones(100, np.complex64)], Metadata(sample_rate=1e6))
        >>> recording = open_recording("tone.sigmf-meta")
        >>> recording.sample_rate, len(recording.read())
        (1000000.0, 100)

    Args:
        path: The recording, or one of the files that make it up.
        format: A format's name or extension, if neither the header nor the name tells.
        sample_rate: In hertz.
        frequency_hz: The centre.
        variable: The array or column with the samples, or two as "I,Q".
        channel: Which of a recording's channels, from 0.
        interleaved: A run of real values is I and Q in turn.
    """
    path = _existing(Path(path))
    choice = Choice(variable, channel, interleaved)
    chosen = format_named(format) if format else None
    if raw.is_pipe(path):
        if chosen is None:
            remark(path, "is a pipe, and is read as cf32. If it is another type, add --format.")
        recording = raw.open_raw(_piped_type(chosen), path, choice)
    else:
        recording = _open_file(path, chosen, choice)
        if recording.sample_count == 0:
            raise LinkError(f"{path} holds no samples. Record it again.")
    metadata = _settled(recording.path, recording.metadata, sample_rate, frequency_hz)
    _tell_of_breaks(recording.path, recording.metadata)
    return replace(recording, metadata=metadata, blocks=lambda: _finite_blocks(recording))


def write_recording(
    path: str | os.PathLike[str] | BinaryIO,
    blocks: Iterable[np.ndarray],
    metadata: Metadata,
    *,
    format: str | None = None,
) -> None:
    """Write all of a recording or none of it.

    Args:
        path: The file to write. "-" or an open file gets bare samples as they come.
        blocks: Arrays of complex samples, with full scale at 1.
        metadata: What the format can hold of it is kept. Its `breaks` are read after the last block, so a recorder
            may add to them as it goes.
        format: A format's name or extension. By default it is the one that the extension of `path` names, or cf32
            for bare samples.
    """
    if pipe := as_output(path):
        raw.pour_raw(_piped_type(format_named(format) if format else None), pipe, blocks)
        return
    assert isinstance(path, str | os.PathLike)
    path = Path(path)
    chosen = writable_format(path, format)
    assert chosen.write is not None
    chosen.write(path, blocks, metadata)
    if metadata.breaks and chosen.open is not sigmf.open_sigmf:
        remark(path, f"has {len(metadata.breaks):,} gap(s) or retune(s), which its format cannot mark. SigMF can.")


def writable_format(path: Path, format: str | None = None) -> Format:
    chosen = format_named(format) if format else by_extension(path.suffix)
    if chosen is None or chosen.write is None:
        extensions = ", ".join(known.extensions[0] for known in FORMATS.values() if known.write)
        fault = f"{format} cannot be written" if format else f"The extension of {path} names no format to write"
        raise LinkError(f"{fault}. Use one of: {extensions}.")
    if by_extension(path.suffix) not in (None, chosen):
        raise LinkError(f"The extension of {path} names another format than {format}. Leave --format out.")
    return chosen


def recording_files(path: str | os.PathLike[str]) -> tuple[Path, ...]:
    """Return the files that make up a recording, whether or not they exist yet.

    For SigMF those are the metadata, the data and any other dataset that the metadata names, or else the archive.
    A detached GNU Radio header comes with its samples. For any other format it is `path` alone.

    Args:
        path: The recording, either file of a SigMF pair, or a member of a SigMF archive.
    """
    path = _with_stem_completed(Path(path))
    if archive := sigmf.archive_of(path):
        return (archive,)
    if by_extension(path.suffix) is FORMATS["gnuradio"]:
        return path, path.with_suffix("")
    if by_extension(path.suffix) is not FORMATS["sigmf"]:
        return (path,)
    meta_path, data_path = sigmf.pair(path)
    dataset = sigmf.dataset_of(meta_path)
    return (meta_path, data_path, dataset) if dataset and dataset != data_path else (meta_path, data_path)


def format_named(name: str) -> Format:
    """A format goes by its own name, any of its extensions, or a SigMF datatype."""
    plain = name.lower().lstrip(".")
    if chosen := FORMATS.get(plain) or by_extension(f".{plain}") or _raw(plain):
        return chosen
    raise LinkError(f"There is no format {name[:40]!r}. Give --format one of: {', '.join(FORMATS)}.")


def by_extension(extension: str) -> Format | None:
    return next((known for known in FORMATS.values() if extension.lower() in known.extensions), None)


def _piped_type(chosen: Format | None) -> SampleType:
    if (sample_type := chosen.sample_type if chosen else CF32) is None:
        raise LinkError(f"A pipe can carry only raw samples. Give --format one of: {', '.join(raw.EXTENSIONS)}.")
    return sample_type


def _with_stem_completed(path: Path) -> Path:
    if os.path.isfile(path) or path == DASH or not path.name:  # noqa: PTH113 (never raises)
        return path
    meta_path, _ = sigmf.pair(path.with_name(path.name + sigmf.META))
    return meta_path if os.path.lexists(meta_path) else path


def _existing(path: Path) -> Path:
    path = _with_stem_completed(path)
    is_sigmf = path.suffix.lower() == sigmf.DATA and os.path.lexists(sigmf.pair(path)[0])
    if not (path == DASH or os.path.lexists(path) or is_sigmf or sigmf.archive_of(path)):
        raise LinkError(f"{path} does not exist. Check its name and folder.")
    return path


def _open_file(path: Path, chosen: Format | None, choice: Choice) -> Recording:
    if chosen is None:
        return _recognise(path).open(path, choice)
    if chosen.sample_type:
        is_pair = by_extension(path.suffix) is FORMATS["sigmf"] and sigmf.pair(path)[0].exists()
        if is_pair or sigmf.archive_of(path):
            return sigmf.open_sigmf(path, choice, chosen.sample_type)
        if by_header := _by_header(Source.file(path).read(0, HEAD_BYTES)):
            remark(path, f"has a {by_header} header, but is read as bare samples because of --format.")
    return chosen.open(path, choice)


def _by_header(head: bytes) -> str | None:
    return next((name for name, known in FORMATS.items() if known.has_header(head)), None)


def _recognise(path: Path) -> Format:
    named = by_extension(path.suffix)
    if named is FORMATS["sigmf"] or sigmf.archive_of(path):
        return FORMATS["sigmf"]
    source = Source.file(path)
    if not (head := source.read(0, HEAD_BYTES)):
        raise LinkError(f"{path} is empty: it holds no samples. Record it again.")
    if names.is_audio(path.name):
        raise LinkError(f"{path} is named as demodulated audio, not IQ. Record the baseband, or add --format wav.")
    if by_header := _by_header(head):
        return FORMATS[by_header]
    for mark, (kind, remedy) in REFUSED.items():
        if head.startswith(mark) if isinstance(mark, bytes) else path.suffix.lower() == mark:
            raise LinkError(f"{path} is {kind}. {remedy}")
    if described := next((meta for meta in sigmf.places_beside(path) if sigmf.dataset_of(meta) == path), None):
        return Format((), lambda _, choice: sigmf.open_sigmf(described, choice))
    if os.path.lexists(gnuradio.detached_header(path)):
        return FORMATS["gnuradio"]
    if len(head) > _MIN_TEXT_BYTES and text.looks_like_numbers(head):
        return FORMATS["csv"]
    if named := named or _raw(names.type_in(path.name) or ""):
        return named
    likeliest = likeliest_type(probe(source))
    hint = f"It looks like {likeliest}: add --format {likeliest}" if likeliest else "Name it with --format"
    raise LinkError(f"The name of {path} does not tell its format. {hint} (the formats are {', '.join(FORMATS)}).")


def _settled(path: Path, stated: Metadata, sample_rate: float | None, frequency_hz: float | None) -> Metadata:
    """The user's rate and centre win over the file's, and those over what its name says."""
    named = names.metadata_in(path.name)
    if sample_rate is None:
        sample_rate = named.sample_rate if stated.sample_rate is None else stated.sample_rate
        if sample_rate is not None and not 0 < sample_rate < math.inf:
            raise LinkError(
                f"The sample rate in {path} is not a positive number. Give the true one with --sample-rate."
            )
        if sample_rate is not None and stated.sample_rate is None:
            remark(path, f"is taken to be at {format_rate(sample_rate)}, from its name.")
    frequencies_hz = (frequency_hz, stated.frequency_hz, named.frequency_hz)
    frequency_hz = next((hz for hz in frequencies_hz if hz is not None and math.isfinite(hz)), None)
    return replace(stated, sample_rate=sample_rate, frequency_hz=frequency_hz)


def _tell_of_breaks(path: Path, metadata: Metadata) -> None:
    gaps = [found for found in metadata.breaks if found.lost_samples != 0]
    if places := [f"{gap.sample}{f' ({gap.lost_samples} lost)' if gap.lost_samples else ''}" for gap in gaps]:
        where = f"{len(places):,} place(s): before sample {listed(places)}"
        remark(path, f"lost samples in {where}. A burst across a gap arrives damaged, if at all.")
    retunes = {found.sample: found.frequency_hz for found in metadata.breaks if found.frequency_hz is not None}
    if places := [f"{sample} (to {format_rate(hz, 'Hz')})" for sample, hz in retunes.items()]:
        origin = f" from {format_rate(metadata.frequency_hz, 'Hz')}" if metadata.frequency_hz else ""
        where = f"{len(places):,} place(s): at sample {listed(places)}"
        remark(path, f"was retuned{origin} in {where}. Offsets are from each part's own centre.")


def _finite_blocks(recording: Recording) -> Iterator[np.ndarray]:
    """One NaN would poison every sum and FFT after it."""
    if recording.storage and recording.storage.sample_type.kind != "f":
        yield from recording.blocks()
        return
    from sdr_link.dsp.samples import zero_not_finite  # it loads Numba, which opening a file does not need

    spoilt = total = 0
    for block in recording.blocks():
        spoilt += zero_not_finite(block)
        total += len(block)
        yield block
    if spoilt == total:
        raise LinkError(f"{recording.path} holds only NaN or infinity. Check what wrote it, and its --format.")
    if spoilt:
        remark(recording.path, f"has {spoilt:,} NaN or infinite sample(s), which are read as zero.")
