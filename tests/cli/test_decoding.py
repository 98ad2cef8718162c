import json
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import pytest

from clusters import cluster
from sdr_link import demodulate, load_profile
from sdr_link.dsp.constellations import NAMED
from sdr_link.recordings import Metadata, open_recording, write_recording
from signals import changed_profile, noise, on_air, shaped


@contextmanager
def workers(kind):
    if kind == "processes":
        yield ["--jobs", 2]
        return
    with cluster(Path.cwd(), workers=1) as (head, _):
        yield ["--scheduler", head.scheduler_address]


@pytest.mark.parametrize(("kind", "options"), [("processes", ["--report", "out/page.html"]), ("cluster", ["--json"])])
def test_workers_change_nothing_about_what_is_printed_and_saved(kind, options, cli, default, rng):
    Path("big.bin").write_bytes(content := rng.bytes(12_000))
    assert cli("encode", "big.bin", "-o", "whole.sigmf-meta", "--repair", 0).status == 0
    whole = open_recording("whole.sigmf-meta").read()
    cut = len(whole) // 2
    for name, iq in {"a": whole[: cut + 25_000], "b": whole[cut:], "c": noise(rng, 30_000, 0.01)}.items():
        write_recording(f"in/{name}.sigmf-meta", [iq], Metadata(25e6))
    if "--json" in options:
        weak = on_air(rng.bytes(1000), default, esn0_db=3, gain_db=-12)
        write_recording("in/d.sigmf-meta", [np.tile(weak, 2)], Metadata(25e6))
    Path("in/e.wav").write_text("damaged")

    serial = outcome(cli, "in", *options)
    assert serial[-1]["big.bin"] == content
    with workers(kind) as flags:
        status, out, *rest = outcome(cli, "in", *options, *flags)
    assert (status, rounded(out), *rest) == (serial[0], rounded(serial[1]), *serial[2:])


def rounded(text):
    """These workers load the kernels that this process may have just compiled, and can round a last digit otherwise."""
    return re.sub(r"\d+\.\d{8,}", lambda number: f"{float(number[0]):.6g}", text)


def outcome(cli, *arguments):
    run = cli("decode", "-o", "out", *arguments)
    saved = {path.name: path.read_bytes() for path in Path("out").iterdir() if path.is_file()}
    shutil.rmtree("out")
    return run.status, run.out, re.sub("Compiling.*\n", "", run.err), saved


@pytest.fixture
def short_parts(monkeypatch):
    """Workers see this only if they are forked, and other tests may leave threads that would prevent that."""
    if sys.platform != "linux":
        pytest.skip("needs fork")
    monkeypatch.setattr("sdr_link.workflows.decoding.parts.PART_SAMPLES", 30_001)
    monkeypatch.setattr("sdr_link.recordings.binary.BLOCK_SAMPLES", 7_001)
    monkeypatch.setattr("sdr_link.workflows.decoding.workers.can_fork", lambda: True)


@pytest.mark.parametrize(
    ("name", "sample_rate", "offset_hz"), [("default", 30.72e6, 0), ("fdm3", 25e6, 0), ("classic", 50e6, 7e6)]
)
def test_the_parts_of_one_recording_give_its_packets(name, sample_rate, offset_hz, short_parts, cli, rng):
    profile, faults = load_profile(name), {"esn0_db": 15, "gain_db": -6, "cfo_hz": offset_hz}
    size_bytes = profile.max_payload_bytes if name == "classic" else 700
    payloads = [[rng.bytes(size_bytes) for _ in range(profile.channel_count)] for _ in range(12)]
    iq = np.concatenate([on_air(each, profile, sample_rate, seed=rng, **faults) for each in payloads])
    write_recording("long.sigmf-meta", [iq], Metadata(sample_rate, profile=name))
    flags = "long.sigmf-meta", "--json", "--offset", offset_hz
    serial = outcome(cli, *flags, "--jobs", 1)
    assert outcome(cli, *flags, "--jobs", 2) == serial

    centred = iq * np.exp(-2j * np.pi * offset_hz / sample_rate * np.arange(len(iq)))
    in_one_pass = [packet.as_json() for packet in demodulate(centred, profile, sample_rate=sample_rate)]
    assert len(in_one_pass) == 12 * profile.channel_count
    assert list(map(json.loads, serial[1].splitlines())) == [pytest.approx(each, abs=0.5) for each in in_one_pass]


def test_workers_pass_on_warnings_and_signals(short_parts, cli, default, rng):
    too_long = on_air(rng.bytes(3000), changed_profile(max_duration_s=2e-3), esn0_db=20)
    iq = np.concatenate([too_long, *(on_air(rng.bytes(900), default, seed=n, esn0_db=20 - n) for n in range(3))])
    iq[-5] = np.nan
    iq.tofile("long.cf32")
    flags = "long.cf32", "--sample-rate", "25M", "--channel", 1, "--report", "out/page.html"
    serial = outcome(cli, *flags, "--jobs", 1)
    assert "Skipped a burst" in serial[2]
    assert "1 NaN" in serial[2]
    assert b"header not understood" in serial[3]["page.html"]
    assert outcome(cli, *flags, "--jobs", 2) == serial


def test_workers_bring_back_the_symbols_of_a_foreign_frame(short_parts, cli, rng):
    sent = rng.choice(NAMED["qpsk"], 300)
    np.tile(shaped(sent, 4, 0.35), 20).astype(np.complex64).tofile("theirs.cf32")
    template = [[float(s.real), float(s.imag)] for s in sent[:64]] + [None] * 236
    settings = {"version": 1, "name": "theirs", "symbol_rate": 1e6, "pulse": {"rolloff": 0.35}, "constellation": "qpsk"}
    Path("theirs.yaml").write_text(json.dumps(settings | {"frame": {"kind": "foreign", "template": template}}))
    flags = "theirs.cf32", "--sample-rate", "4M", "--profile", "theirs.yaml"
    serial = outcome(cli, *flags, "--jobs", 1)
    assert len(serial[3]) == 2 * 20
    assert outcome(cli, *flags, "--jobs", 2) == serial


@pytest.mark.parametrize(
    ("cores", "sample_count", "flags", "started"),
    [(2, 70_000, [], [2]), (64, 70_000, [], [8]), (1, 70_000, [], []), (2, 30_000, [], []), (2, 70_000, [1], [])],
)
def test_workers_start_only_for_a_long_recording_and_spare_cores(
    cores, sample_count, flags, started, short_parts, cli, rng, monkeypatch
):
    counts = []
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(cores))
    monkeypatch.setattr(
        "sdr_link.workflows.decoding.workers.open_executor", lambda n, *_, **__: counts.append(n) or nullcontext()
    )
    noise(rng, sample_count).tofile("noise.cf32")
    assert cli("decode", "noise.cf32", "--sample-rate", "25M", *(f"--jobs={n}" for n in flags)).status == 1
    assert counts == started


def test_ctrl_c_ends_the_workers_too(default, tmp_path):
    psutil = pytest.importorskip("psutil")
    np.tile(on_air(bytes(10), default, esn0_db=20), 3000).tofile(tmp_path / "long.cf32")
    program = "from sdr_link.workflows.decoding import parts; parts.PART_SAMPLES = 99_999; import sdr_link.__main__"
    command = [sys.executable, "-c", program, "decode", "long.cf32", "--sample-rate=25M", "--jobs=2"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            children = psutil.Process(child.pid).children()
            child.send_signal(signal.SIGINT)
            _, said = child.communicate(timeout=60)
        finally:
            child.kill()
    assert (child.returncode, b"Traceback" in said) == (130, False)
    assert len(children) >= 2
    assert not psutil.wait_procs(children, timeout=10)[1]
