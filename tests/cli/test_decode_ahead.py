import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from clusters import cluster
from sdr_link import load_profile
from sdr_link.recordings import Metadata, open_recording, write_recording
from signals import noise, on_air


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

    def outcome(*more):
        run = cli("decode", "in", "-o", "out", *options, *more)
        saved = {path.name: path.read_bytes() for path in Path("out").iterdir() if path.is_file()}
        shutil.rmtree("out")
        return (
            run.status,
            run.out,
            re.findall("^(?:error|No intact|Decoding|Too weak|The cluster).*", run.err, re.MULTILINE),
            saved,
        )

    serial = outcome()
    assert serial[-1]["big.bin"] == content
    with workers(kind) as flags:
        assert outcome(*flags) == serial


@pytest.mark.parametrize(("name", "sample_rate"), [("default", 30.72e6), ("fdm3", 25e6)])
def test_the_parts_of_one_recording_give_the_same_packets(name, sample_rate, cli, rng, monkeypatch):
    monkeypatch.setattr("sdr_link.cli.decode_ahead.PART_SAMPLES", 30_001)
    profile = load_profile(name)
    payloads = [[rng.bytes(700) for _ in range(profile.channel_count)] for _ in range(12)]
    bursts = [on_air(each, profile, sample_rate, seed=rng, esn0_db=15, gain_db=-6) for each in payloads]
    write_recording("long.sigmf-meta", bursts, Metadata(sample_rate, profile=name))
    serial, shared = (cli("decode", "long.sigmf-meta", "--json", *more).json for more in ([], ["--jobs", 2]))
    assert len(serial) == 12 * profile.channel_count
    assert [packet.pop("payload_sha256") for packet in shared] == [packet.pop("payload_sha256") for packet in serial]
    assert shared == [pytest.approx(packet, abs=0.5) for packet in serial]
    one = cli("decode", "long.sigmf-meta", "--channel", 1, "--jobs", 2, "--report", "page.html")
    assert len(one.out.splitlines()) == 1 + 12
