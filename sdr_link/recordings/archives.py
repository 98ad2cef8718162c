"""Tar and zip files, whose members are read in place and never extracted."""

import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BufferedIOBase
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import cast

from sdr_link.recordings.storage import Source
from sdr_link.support.errors import LinkError
from sdr_link.support.files import parsing

MAX_MEMBERS = 10_000
ZIP_MAGIC = b"PK\x03\x04"  # the signature of its first local file header


def members(path: Path, kind: str = "archive") -> dict[PurePosixPath, Source]:
    """Return an archive's regular files. The path of each continues the archive's, as if that were a folder."""
    is_zip = Source.file(path).read(0, len(ZIP_MAGIC)) == ZIP_MAGIC
    with parsing(path, kind):
        if is_zip:
            with zipfile.ZipFile(path) as zipped:
                found = [(m.filename, m.file_size, partial(_open_zipped, path, m)) for m in zipped.infolist()]
        else:
            with tarfile.open(path) as tar:
                entries = list(islice(tar, MAX_MEMBERS + 1))
            # Links and devices are named as folders, which are dropped below.
            found = [(m.name if m.isfile() else "/", m.size, partial(_open_tarred, path, m)) for m in entries]
    if len(found) > MAX_MEMBERS:
        raise LinkError(f"{path} has over {MAX_MEMBERS:,} members. Unpack the recordings that you need.")
    named = ((PurePosixPath(name.lstrip("/")), size, opened) for name, size, opened in found if not name.endswith("/"))
    # macOS adds a "._" twin of each file.
    return {name: Source(path / name, size, opened) for name, size, opened in named if not name.name.startswith("._")}


@contextmanager
def _open_zipped(path: Path, member: zipfile.ZipInfo) -> Iterator[BufferedIOBase]:
    with parsing(path, "archive"), zipfile.ZipFile(path) as zipped, zipped.open(member) as file:
        yield cast(BufferedIOBase, file)


@contextmanager
def _open_tarred(path: Path, member: tarfile.TarInfo) -> Iterator[BufferedIOBase]:
    with parsing(path, "archive"), tarfile.open(path) as tar, tarfile.ExFileObject(tar, member) as file:
        yield file
