"""The recordings that a folder or an archive stands for."""

import os
from pathlib import Path

from sdr_link.recordings.dispatch import FORMATS, HEAD_BYTES, by_extension
from sdr_link.recordings.formats import gnuradio, octave, sigmf, text
from sdr_link.recordings.recognition import by_header, header_beside
from sdr_link.recordings.recording import listed
from sdr_link.recordings.storage import Source
from sdr_link.support.errors import LinkError
from sdr_link.support.files import same_file
from sdr_link.support.notes import remark

_UNTYPED_EXTENSIONS = (".bin", ".dat", ".raw", ".iq", ".s8", ".u8", ".s16", ".f32")


def find_recordings(path: str | os.PathLike[str], leave_out: Path | None = None) -> list[Path]:
    """Return each recording in a folder and those below it, once, or each in a SigMF archive, or else `path`.

    Hidden files and folders are passed over. A folder with no recordings raises `LinkError`.

    Args:
        path: A folder, a SigMF archive or a recording.
        leave_out: A subfolder to pass over, such as the one that results are written to.
    """
    path = Path(path)
    if not os.path.isdir(path):  # noqa: PTH112 (never raises)
        return _unpacked(path)
    files = []
    for parent, folders, file_names in os.walk(path, onerror=lambda error: remark(error.filename, "cannot be read.")):
        folders[:] = [f for f in folders if f[0] != "." and not (leave_out and same_file(Path(parent, f), leave_out))]
        files += [Path(parent, name) for name in file_names if name[0] != "."]

    metas = [file for file in files if file.suffix.lower() == sigmf.META]
    companions = {sigmf.dataset_of(meta) or sigmf.pair(meta)[1] for meta in metas}
    companions |= set(map(gnuradio.detached_header, files))
    companions |= {file for file in files if any(header_beside(file, known) for known in FORMATS.values())}
    is_recording = {file: _is_recording(file) for file in sorted(files) if file not in companions}
    if not any(is_recording.values()):
        raise LinkError(f"{path} holds no recordings. Name the files themselves, with --format if need be.")
    if others := [file.name for file, found in is_recording.items() if not found]:
        remark(path, f"also holds files that are not recordings we read, which are passed over: {listed(others)}.")
    return [recording for file, found in is_recording.items() if found for recording in _unpacked(file)]


def _unpacked(path: Path) -> list[Path]:
    try:
        return (sigmf.recordings_in(path) if sigmf.archive_of(path) == path else []) or [path]
    except LinkError:
        return [path]  # opening it will say what is wrong


def _is_recording(path: Path) -> bool:
    extension = path.suffix.lower()
    if path.is_fifo():
        return False
    if by_extension(extension) is FORMATS["csv"]:
        try:
            source = Source.file(path)
            # The end is clear of titles. A multiple of 4 bytes keeps UTF-16 and UTF-32 in step.
            tail = source.read(max(source.size - HEAD_BYTES, 0) // 4 * 4, HEAD_BYTES)
            return text.looks_like_numbers(tail) or octave.has_header(source.read(0, HEAD_BYTES))
        except LinkError:
            return True  # opening it will say what is wrong
    is_known = by_extension(extension) or extension in _UNTYPED_EXTENSIONS
    return bool(is_known or sigmf.archive_of(path) or gnuradio.detached_header(path).exists() or by_header(path))
