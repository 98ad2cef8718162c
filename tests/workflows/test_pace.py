import time

import numpy as np
import pytest

from sdr_link import Receiver, load_profile, workflows
from sdr_link.radios import Listener, open_radio
from sdr_link.recordings import Metadata, write_recording
from sdr_link.workflows.pace import Pace, too_slow
from signals import RATE, on_air


@pytest.mark.parametrize(
    ("profile", "rate", "read_rate", "words"),
    [
        ("default", 25e6, 15e6, ["15 MS/s", "60% of the radio's 25 MS/s", "--profile narrow, at 4 MS/s"]),
        ("narrow", 4e6, 2e6, ["50%", "up to 350 ksym/s, at 1.4 MS/s"]),
        ("default", 25e6, 3e6, ["12%", "up to 1 Msym/s, at 2.1 MS/s"]),
    ],
)
def test_advice_is_for_a_rate_that_was_reached(profile, rate, read_rate, words):
    advice = too_slow(read_rate, rate, load_profile(profile))
    assert [each for each in words if each not in advice] == []


@pytest.mark.parametrize("is_slow", [False, True])
def test_only_a_reader_that_falls_behind_is_told_and_only_once(is_slow, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("sdr_link.workflows.pace._LEAST_S", 0.05)
    write_recording(path := tmp_path / "a.sigmf-meta", [np.zeros(600_000, np.complex64)], Metadata(1e6))
    with (
        open_radio("replay", receive=True, address=str(path), realtime=True, buffer_samples=5000) as radio,
        Listener(radio, max_queued_samples=20_000 if is_slow else 10**6) as listener,
    ):
        for _ in Pace(listener, Receiver(load_profile("narrow"), sample_rate=4e6)).timed(listener):
            time.sleep(0.02 * is_slow)
    assert caplog.text.count("This computer reads") == is_slow


def test_a_backlog_is_joined_and_shared_with_the_same_packets(tmp_path, default, rng):
    stream = np.concatenate(
        [on_air(rng.bytes(1700), default, seed=seed, esn0_db=20, gain_db=-6) for seed in range(4)] * 10
    )
    write_recording(path := tmp_path / "a.sigmf-meta", [stream], Metadata(RATE))
    replay = {"radio": "replay", "address": str(path), "realtime": True, "buffer_samples": 4096}
    alone, shared = (workflows.receive(jobs=jobs, **replay).packets for jobs in (1, 2))
    assert alone == shared and len(alone) == 40

    radio = open_radio("replay", receive=True, address=str(path), realtime=True, buffer_samples=4096)
    with radio, Listener(radio) as listener:
        listener.joined_samples = 100_000
        listener.wait_for_reads(10**6)
        blocks = [block.samples for block in listener]
    assert max(map(len, blocks)) == 102_400
    assert np.array_equal(np.concatenate(blocks), stream)
