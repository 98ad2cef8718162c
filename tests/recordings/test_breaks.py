"""Gaps and retunes, as SigMF's capture segments and GNU Radio's headers mark them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import sigmf

from sdr_link.recordings import Break, Metadata, open_recording, write_recording

RAMP = np.arange(4000, dtype=np.complex64)


def recorded(folder, *captures, **fields):
    def core(entries):
        return {f"core:{key}": value for key, value in entries.items()}

    RAMP.tofile(folder / "a.sigmf-data")
    content = {"global": core({"datatype": "cf32_le", "sample_rate": 1e6} | fields), "captures": [*map(core, captures)]}
    (folder / "a.sigmf-meta").write_text(json.dumps(content))
    return open_recording(folder / "a.sigmf-meta")


@pytest.mark.parametrize("offset", [0, 50_000])
def test_gaps_and_retunes_are_found_and_told(offset, tmp_path, caplog):
    recording = recorded(
        tmp_path,
        {"sample_start": offset, "global_index": 70_000, "frequency": 915e6},
        {"sample_start": offset + 1000, "global_index": 71_800, "frequency": 915e6},
        {"sample_start": offset + 2000, "global_index": 72_800, "frequency": 917e6},
        {"sample_start": offset + 3000, "global_index": 0, "frequency": 917e6},
        offset=offset,
    )
    assert np.array_equal(recording.read(), RAMP)
    assert recording.metadata.breaks == (Break(1000, 800), Break(2000, 0, 917e6), Break(3000, None))
    gaps, retunes = caplog.messages
    assert "2 place(s): before sample 1000 (800 lost), 3000" in gaps
    assert "from 915 MHz in 1 place(s): at sample 2000 (to 917 MHz)" in retunes


@pytest.mark.parametrize(
    "second",
    [
        {"sample_start": 1000},
        {"sample_start": 1000, "frequency": "915e6", "global_index": 1000},
        {"sample_start": 4000, "global_index": 9000},
    ],
)
def test_a_segment_that_changes_nothing_is_no_break(second, tmp_path, caplog):
    assert recorded(tmp_path, {"sample_start": 0, "frequency": 915e6}, second).metadata.breaks == ()
    assert not caplog.messages


def test_a_frequency_that_is_not_a_number_is_no_frequency(tmp_path, caplog):
    first, second = {"sample_start": 0, "frequency": "n/a"}, {"sample_start": 9, "frequency": 1e9}
    assert recorded(tmp_path, first, second).metadata.frequency_hz is None
    assert "was retuned in 1 place(s)" in caplog.text


def test_a_bare_segment_of_our_own_is_a_gap(tmp_path, caplog):
    recording = recorded(tmp_path, {"sample_start": 0}, {"sample_start": 1000}, recorder="sdr-link")
    assert recording.metadata.breaks == (Break(1000, None),)
    assert "lost samples" in caplog.text


def test_breaks_are_written_as_the_reference_library_reads_them(tmp_path):
    breaks = (Break(500, 30), Break(1000, None), Break(2000, 0, 917e6), Break(3000, 7))
    write_recording(tmp_path / "a.sigmf-meta", [RAMP], Metadata(1e6, 915e6, breaks=breaks))
    theirs = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    theirs.validate()
    assert [(capture.get("core:global_index"), capture["core:frequency"]) for capture in theirs.get_captures()] == [
        (None, 915e6),
        (530, 915e6),
        (None, 915e6),
        (2030, 917e6),
        (3037, 917e6),
    ]
    assert open_recording(tmp_path / "a.sigmf-meta").metadata.breaks == breaks


def test_another_format_says_that_it_cannot_mark_them(tmp_path, caplog):
    write_recording(tmp_path / "a.wav", [RAMP], Metadata(1e6, breaks=[Break(500, 30)]))
    assert "cannot mark" in caplog.text


def test_gnu_radios_time_and_frequency_tags(tmp_path, caplog):
    """GNU Radio 3.10's own File Meta Sink wrote these headers, for segments of at most 1,000 samples.

    Its stream's time jumped 800 samples at 1,200 and 50 at 3,000, and was reset at 3,500. There was a tag holding a
    vector at 1,500, and a new frequency at 2,700.
    """
    RAMP.tofile(tmp_path / "a.cfile")
    shutil.copy(Path(__file__).parent / "written/gnuradio-3.10.hdr", tmp_path / "a.cfile.hdr")
    recording = open_recording(tmp_path / "a.cfile")
    breaks = Break(1200, 800), Break(2700, 0, 917e6), Break(3000, 50), Break(3500, None)
    assert recording.metadata == Metadata(25e6, 915e6, breaks=breaks)
    assert "before sample 1200 (800 lost), 3000 (50 lost), 3500." in caplog.text
    assert np.array_equal(recording.read(), RAMP)
