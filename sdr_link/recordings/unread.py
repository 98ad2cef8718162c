"""Files that are known but not read: what each is, and what to do with it."""

import re
from pathlib import Path
from typing import NamedTuple

from sdr_link.support.errors import LinkError


class Unread(NamedTuple):
    kind: str
    remedy: str
    magic: bytes | None = None  # a pattern for its first bytes, too long for samples to match by chance
    extensions: tuple[str, ...] = ()


_UNPACK = "Unpack it first."
_AS_WAV = "Convert it to WAV, for example with sox or ffmpeg."
_EXPORT = "Export the samples as a MATLAB, CSV, WAV or raw file."
_CHECK = "Check that it is the right file."

_UNREAD = (
    Unread("a compressed URH recording", "Unpack it with tar, and name the raw file inside.", None, (".coco",)),
    Unread("in Octave's binary format", "Save it again with save -v7.", b"Octave-1-"),
    Unread("SatDump's ZIQ", "Record it as cs16, cf32 or WAV instead.", b"ZIQ_", (".ziq",)),
    Unread("National Instruments' TDMS", "Read it with npTDMS, and save the samples with NumPy.", b"TDSm", (".tdms",)),
    Unread("Tektronix's R3F, of uncorrected IF samples", "Record it as SIQ or TIQ instead.", b"Tektronix RSA300 Data"),
    Unread("a Tektronix oscilloscope's waveform", _EXPORT, rb"..:WFM#00|:WFMP(RE)?:"),
    Unread("a LeCroy oscilloscope's trace", _EXPORT, rb".{0,32}WAVEDESC\0"),
    Unread("Aaronia's RTSA", "Export it as iq-tar or as a raw file.", b"DSFH", (".rtsa",)),
    Unread("Keysight's SDF", "Save it from the VSA as a MATLAB or text file.", None, (".sdf",)),
    Unread(
        "X-COM's XDAT", "For one channel of 16 bits, add --format cs16 and the rate in its .xhdr.", None, (".xdat",)
    ),
    Unread(
        "Rohde & Schwarz's IQW, which does not say whether I and Q alternate",
        "If they do, add --format cf32. Otherwise export it as iq-tar.",
        extensions=(".iqw",),
    ),
    Unread("a Rohde & Schwarz recorder's stream", "Convert it to iq-tar.", None, (".iqx", ".aid")),
    Unread("a PicoScenes baseband file", _EXPORT, rb"BBv[1-3][\x01-\x04]", (".bbsignals",)),
    Unread("a stream of VITA 49 packets", "Save their payloads as a raw file.", None, (".vrt", ".vita49")),
    Unread(
        "a SigMF collection, which only lists recordings", "Name their folder instead.", None, (".sigmf-collection",)
    ),
    Unread("FLAC audio", _AS_WAV, rb"fLaC[\0\x80]"),
    Unread("Ogg audio", _AS_WAV, rb"OggS\0"),
    Unread("MP3 or other tagged audio", _AS_WAV, rb"ID3[\x02-\x04]\0", (".mp3",)),
    Unread("MP4 audio or video", _AS_WAV, rb"\0\0\0.ftyp"),
    Unread("AIFF audio", _AS_WAV, b"FORM....AIF[FC]"),
    Unread("Wave64 audio", _AS_WAV, rb"riff\x2e\x91\xcf\x11"),
    Unread("Core Audio's CAF", _AS_WAV, rb"caff\0\x01"),
    Unread("Sun's AU audio", _AS_WAV, rb"\.snd\0"),
    Unread(
        "a capture of network packets (pcap)",
        "If they carry samples, save their payloads as a raw file.",
        rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1\x02\0|\xa1\xb2(\xc3\xd4|\x3c\x4d)\0\x02|\n\r\r\n....(M<\+\x1a|\x1a\+<M)",
    ),
    Unread("a Python pickle, which is never loaded", "Save the samples with numpy.save.", None, (".pkl", ".pickle")),
    Unread("a Parquet table", "Export it as CSV.", rb"PAR1\x15"),
    Unread("an Excel workbook or another Office file", "Export it as CSV.", rb"\xd0\xcf\x11\xe0\xa1\xb1"),
    Unread("a zip archive or a spreadsheet", "Unpack it, or export it as CSV.", rb"PK\x03\x04"),
    Unread("a tar archive", _UNPACK, b".{257}ustar"),
    Unread("a 7-Zip archive", _UNPACK, rb"7z\xbc\xaf\x27\x1c"),
    Unread("a RAR archive", _UNPACK, rb"Rar!\x1a\x07"),
    Unread("compressed with gzip", _UNPACK, rb"\x1f\x8b\x08[\0\x08]"),
    Unread("compressed with bzip2", _UNPACK, b"BZh[1-9]1AY&SY"),
    Unread("compressed with xz", _UNPACK, rb"\xfd7zXZ\0"),
    Unread("compressed with zstd", _UNPACK, rb"\x28\xb5\x2f\xfd"),
    Unread("compressed with LZ4", _UNPACK, rb"\x04\x22\x4d\x18[\x40-\x7f]"),
    Unread(
        "a picture, not a recording",
        "To send it, use sdr-link encode.",
        rb"\x89PNG|GIF8[79]a|\xff\xd8\xff...(JFIF|Exif)|BM....\0\0\0\0...\0[\x28\x6c\x7c]\0\0\0|RIFF....WEBP",
    ),
    Unread("a PDF document", _CHECK, b"%PDF-"),
    Unread("a program", _CHECK, rb"\x7fELF[\x01\x02]"),
    Unread("a web page", "Download the file itself, not the page that shows it.", rb"(?i)\s*<(!doctype )?html"),
    Unread("a Git LFS pointer, not the recording", "Fetch it with git lfs pull.", b"version https://git-lfs"),
)


def refuse_if_known(path: Path, head: bytes) -> None:
    """`head` is the start of the file."""
    for kind, remedy, magic, extensions in _UNREAD:
        if path.suffix.lower() in extensions or (magic and re.match(magic, head, re.DOTALL)):
            raise LinkError(f"{path} is {kind}. {remedy}")
