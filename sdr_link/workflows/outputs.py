"""Checks on where a job will write, made before the work so that neither it nor a file is lost."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdr_link.recordings import recording_files
from sdr_link.recordings.dispatch import by_extension, writable_format
from sdr_link.support.errors import LinkError
from sdr_link.support.files import same_file
from sdr_link.support.pipes import DASH
from sdr_link.workflows.opening import PathLike, as_path

if TYPE_CHECKING:
    from sdr_link.radios import RadioConfig


def refuse_to_overwrite(source: Any, output: Path) -> None:
    """Only a source that is a path can be overwritten."""
    sources = recording_files(Path(source)) if isinstance(source, str | os.PathLike) else ()
    if any(same_file(read, written) for read in sources for written in recording_files(output)):
        raise LinkError(f"Writing {output} would overwrite the input. Choose another name with -o.")


def capture_path_to_write(given: PathLike, config: "RadioConfig", flag: str) -> Path:
    """Where a radio's samples will be kept."""
    path = as_path(given, "The recording to write")
    if path != DASH or flag != "-o":
        writable_format(path)
        check_writable(path.parent, flag)
    if config.driver == "replay":
        refuse_to_overwrite(config.address, path)
    return path


def report_path(given: PathLike | None, inputs: Iterable[Path] = ()) -> Path | None:
    """A report replaces only an earlier page: `--report` put before a list of recordings must not cost the first."""
    if given is None:
        return None
    page = as_path(given, "The report")
    remedy = "Give --report a name such as page.html."
    suffix = page.suffix.lower()
    if os.path.lexists(page):
        if page.is_dir() or suffix not in (".html", ".htm") or any(same_file(page, path) for path in inputs):
            raise LinkError(f"The report would overwrite {page}. {remedy}")
    elif suffix == ".png" or by_extension(suffix):  # the command itself may be about to write it
        raise LinkError(f"{page} is named as a picture or a recording, but a report is a web page. {remedy}")
    check_writable(page.parent, "--report")
    return page


def check_writable(folder: Path, flag: str = "-o") -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise LinkError(f"Cannot write into {existing}: it is not a writable folder. Choose another place with {flag}.")
