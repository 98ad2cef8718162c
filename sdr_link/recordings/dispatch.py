"""The formats: the reader and the writer of each, and the names that it goes by."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdr_link.recordings.formats import (
    baseband,
    blue,
    gnuradio,
    iq_tar,
    matlab,
    npy,
    octave,
    raw,
    sdriq,
    sigmf,
    spike,
    tektronix,
    text,
    wav,
    wv,
)
from sdr_link.recordings.recording import Choice, Metadata, Recording
from sdr_link.recordings.sample_types import CF32, SampleType
from sdr_link.support.errors import LinkError

HEAD_BYTES = 4096  # read to recognise a format


class Detached(NamedTuple):
    """The extensions of a header and of its samples, where those are two files of one stem."""

    headers: tuple[str, ...]
    data: str


@dataclass(frozen=True)
class Format:
    extensions: tuple[str, ...]  # the usual one first
    open: Callable[[Path, Choice], Recording]
    write: Callable[[Path, Iterable[np.ndarray], Metadata], None] | None = None  # None if it is only read
    has_header: Callable[[bytes], bool] = lambda head: False  # given a file's first `HEAD_BYTES`
    sample_type: SampleType | None = None  # if the format is bare samples
    detached: Detached | None = None  # `open` is then given the header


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
    "sdriq": Format((".sdriq",), sdriq.open_sdriq, None, sdriq.has_header),
    "gnuradio": Format((".hdr",), gnuradio.open_gnuradio, None, gnuradio.has_header),
    "blue": Format(
        (".blue",), blue.open_blue, None, blue.has_header, detached=Detached((".tmp", ".prm", ".blue"), blue.DATA)
    ),
    "iq-tar": Format((iq_tar.EXTENSION,), iq_tar.open_iq_tar, None, iq_tar.has_header),
    "wv": Format((".wv",), wv.open_wv, None, wv.has_header),
    "siq": Format(
        (".siq", tektronix.SIQ_HEADER),
        tektronix.open_siq,
        None,
        tektronix.has_siq_header,
        detached=Detached((tektronix.SIQ_HEADER,), tektronix.SIQ_DATA),
    ),
    "tiq": Format((".tiq",), tektronix.open_tiq, None, tektronix.has_tiq_header),
    "spike": Format((), spike.open_spike, None, spike.has_header, detached=Detached((".xml",), spike.DATA)),
}


def format_named(name: str) -> Format:
    """A format goes by its own name, any of its extensions, or a SigMF datatype."""
    plain = name.lower().lstrip(".")
    if chosen := FORMATS.get(plain) or by_extension(f".{plain}") or _raw(plain):
        return chosen
    raise LinkError(f"There is no format {name[:40]!r}. Give --format one of: {', '.join(FORMATS)}.")


def by_extension(extension: str) -> Format | None:
    return next((known for known in FORMATS.values() if extension.lower() in known.extensions), None)


def writable_format(path: Path, format: str | None = None) -> Format:
    chosen = format_named(format) if format else by_extension(path.suffix)
    if chosen is None or chosen.write is None:
        extensions = ", ".join(known.extensions[0] for known in FORMATS.values() if known.write)
        fault = f"{format} cannot be written" if format else f"The extension of {path} names no format to write"
        raise LinkError(f"{fault}. Use one of: {extensions}.")
    if by_extension(path.suffix) not in (None, chosen):
        raise LinkError(f"The extension of {path} names another format than {format}. Leave --format out.")
    return chosen


def piped_type(chosen: Format | None) -> SampleType:
    if (sample_type := chosen.sample_type if chosen else CF32) is None:
        raise LinkError(f"A pipe can carry only raw samples. Give --format one of: {', '.join(raw.EXTENSIONS)}.")
    return sample_type
