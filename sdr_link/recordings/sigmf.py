"""SigMF, the native format: NAME.sigmf-meta beside NAME.sigmf-data.

The files are parsed here because the reference library misreads several legal forms without a warning. The tests
check what is written against that library.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdr_link.recordings.raw import SampleType, open_raw
from sdr_link.recordings.recording import Metadata, Recording, finite_number
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_text, replacing

_EXTENSION = {"name": "sdr_link", "version": "1.0.0", "optional": True}


def pair(path: Path) -> tuple[Path, Path]:
    """Return the metadata file and the data file, given either."""
    return path.with_suffix(".sigmf-meta"), path.with_suffix(".sigmf-data")


def open_sigmf(path: Path) -> Recording:
    meta_path, data_path = pair(path)
    text = read_text(meta_path)
    try:
        document = json.loads(text)
        fields, captures = dict(document["global"]), [dict(capture) for capture in document.get("captures") or [{}]]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise LinkError(f"{meta_path} is not SigMF metadata: JSON with a 'global' object. Repair it.") from error
    sample_type = SampleType.from_name(str(fields.get("core:datatype")))
    plain = fields.get("core:num_channels", 1) == 1 and not any(c.get("core:header_bytes") for c in captures)
    if sample_type is None or not plain:
        raise LinkError(f"{meta_path} is not one channel of complex samples. Convert it to cf32_le.")
    metadata = Metadata(
        sample_rate=finite_number(fields.get("core:sample_rate")),
        frequency_hz=finite_number(captures[0].get("core:frequency")),
        profile=fields.get("sdr_link:profile"),
    )
    return replace(open_raw(data_path, sample_type, metadata), path=meta_path)


def write_sigmf(path: Path, blocks: Iterable[np.ndarray], metadata: Metadata) -> None:
    meta_path, data_path = pair(path)
    with replacing(meta_path) as meta_scratch, replacing(data_path) as data_scratch:
        digest = hashlib.sha512()
        with data_scratch.open("wb") as file:
            for block in blocks:
                data = block.astype("<c8").tobytes()
                file.write(data)
                digest.update(data)
        fields = {
            "core:datatype": "cf32_le",
            "core:version": "1.2.5",
            "core:sample_rate": metadata.sample_rate,
            "core:sha512": digest.hexdigest(),
            "core:recorder": "sdr-link",
            "core:description": metadata.description,
            "core:extensions": [_EXTENSION],
            "sdr_link:profile": metadata.profile,
        }
        capture = {"core:sample_start": 0, "core:frequency": metadata.frequency_hz}
        document = {"global": _given(fields), "captures": [_given(capture)], "annotations": []}
        meta_scratch.write_text(json.dumps(document, indent=2) + "\n")


def _given(fields: dict) -> dict:
    return {key: value for key, value in fields.items() if value is not None}
