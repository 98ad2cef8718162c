"""Checks on where a command will write, made before the work so that neither it nor a file is lost."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from sdr_link.support.errors import LinkError
from sdr_link.support.files import same_file

if TYPE_CHECKING:
    from sdr_link.radios import RadioConfig


def refuse_to_overwrite(source: Path, output: Path) -> None:
    from sdr_link.recordings import recording_files

    if any(same_file(read, written) for read in recording_files(source) for written in recording_files(output)):
        raise LinkError(f"Writing {output} would overwrite the input. Choose another name with -o.")


def refuse_to_overwrite_replay(output: Path, config: "RadioConfig") -> None:
    if config.driver == "replay" and config.address:
        refuse_to_overwrite(Path(config.address), output)


def check_report_path(page: Path | None, inputs: Iterable[Path] = ()) -> None:
    """A report replaces only an earlier page: `--report` put before a list of recordings must not cost the first."""
    from sdr_link.recordings.dispatch import by_extension

    if page is None:
        return
    remedy, suffix = "Give --report a name such as page.html.", page.suffix.lower()
    if os.path.lexists(page):
        if page.is_dir() or suffix not in (".html", ".htm") or any(same_file(page, path) for path in inputs):
            raise LinkError(f"The report would overwrite {page}. {remedy}")
    elif suffix == ".png" or by_extension(suffix):  # the command itself may be about to write it
        raise LinkError(f"{page} is named as a picture or a recording, but a report is a web page. {remedy}")
    check_writable(page.parent, "--report")


def check_writable(folder: Path, flag: str = "-o") -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise LinkError(f"Cannot write into {existing}: it is not a writable folder. Choose another place with {flag}.")
