import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from clusters import cluster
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
