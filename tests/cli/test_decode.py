import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

from sdr_link.recordings import Metadata, write_recording
from signals import on_air


@pytest.fixture
def iq(default):
    return on_air(b"hello", default, esn0_db=20, gain_db=-6, cfo_hz=50e3)


def test_a_folder_gives_each_recording_once(iq, cli):
    for name in ("in/a.sigmf-meta", "in/b.wav", "in/deep/c.mat", "in/d_25Msps.cs16", "in/.hidden.wav", "in/out/e.wav"):
        write_recording(name, [iq], Metadata(25e6))
    Path("in/README.txt").write_text("Recorded on 2 March.")
    Path("in/b2.wav").write_text("damaged")
    run = cli("decode", "in", "-o", "in/out", "--json")
    assert run.refused("b2.wav")
    assert len(run.json) == 4
    assert "passed over: README.txt" in run.err
    Path("empty").mkdir()
    assert cli("decode", "empty").refused("no recordings")


def test_annotations_join_those_already_there_and_leave_the_samples(iq, cli):
    write_recording("a.sigmf-meta", [iq, iq], Metadata(25e6, 915e6))
    content, samples = json.loads(Path("a.sigmf-meta").read_text()), Path("a.sigmf-data").stat()
    theirs = {"core:sample_start": 900, "core:sample_count": 5, "core:comment": "à\xa0moi"}
    Path("a.sigmf-meta").write_text(json.dumps(content | {"annotations": [theirs]}))
    for _ in range(2):
        assert cli("decode", "a.sigmf-meta", "--annotate").status == 0

    recording = sigmf.fromfile("a.sigmf-meta")
    recording.validate()
    first, kept, second = recording.get_annotations()
    assert kept == theirs
    assert (first["core:sample_start"], second["core:sample_start"]) == (700, len(iq) + 700)
    assert first["core:sample_count"] == pytest.approx(len(iq) - 901, abs=2)
    edges_hz = first["core:freq_lower_edge"], first["core:freq_upper_edge"]
    assert edges_hz == pytest.approx(915.05e6 + np.array([-0.5, 0.5]) * 15.625e6, abs=1e3)
    assert json.loads(Path("a.sigmf-meta").read_text())["global"] == content["global"]
    assert Path("a.sigmf-data").stat().st_mtime_ns == samples.st_mtime_ns


def test_other_files_get_metadata_beside_them(iq, cli):
    write_recording("in/a.cs16", [iq], Metadata())
    wavfile.write("in/a.wav", 25_000_000, iq.view(np.float32).reshape(-1, 2))
    before = cli("decode", "in", "--sample-rate", "25M", "--json").json
    for _ in range(2):
        assert cli("decode", "in/a.cs16", "in/a.wav", "--sample-rate", "25M", "--annotate").status == 0
    assert sorted(path.name for path in Path("in").glob("*meta")) == ["a.sigmf-meta", "a.wav.sigmf-meta"]
    assert cli("decode", "in", "--json").json == before
    assert cli("decode", "in/a.cs16", "--json").json == before[:1]
    sigmf.fromfile("in/a.sigmf-meta").validate()
    assert cli("impair", "in/a.sigmf-meta", "-o", "in/a.cs16").refused("overwrite")

    write_recording("b.mat", [iq], Metadata(25e6))
    assert cli("decode", "b.mat", "--annotate").refused("cannot be annotated")


def test_clipping_is_mentioned_although_the_packet_arrives(cli, default):
    on_air(bytes(500), default, esn0_db=20, clip_level=0.3).tofile("a.cf32")
    run = cli("decode", "a.cf32", "--sample-rate", "25M")
    assert run.status == 0
    assert "Clipping" in run.err


def test_an_incomplete_transfer_is_a_no(cli, rng):
    Path("file.bin").write_bytes(rng.bytes(5000))
    cli("encode", "file.bin", "-o", "a.cf32")
    np.fromfile("a.cf32", np.complex64)[:25_000].tofile("a.cf32")
    run = cli("decode", "a.cf32", "--sample-rate", "25M")
    assert run.status == 1
    assert "incomplete" in run.err


def test_a_terminal_gets_a_progress_bar_that_stays_out_of_the_results(iq, cli, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    iq.tofile("[bold].cf32")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    assert len(cli("decode", "[bold].cf32", "--sample-rate", "25M", "--json").json) == 1
    assert "[bold].cf32" in terminal.getvalue()
    assert "100%" in terminal.getvalue()


def test_a_plain_decode_of_a_real_pipe_draws_nothing(iq, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "sdr_link", "decode", "-", "--sample-rate", "25M"]
    run = subprocess.run(command, input=iq.tobytes(), capture_output=True, cwd=tmp_path)
    assert run.returncode == 0
    assert not any(name in run.stderr for name in (b"matplotlib", b"jinja2", b"h5py", b"scipy.signal"))
