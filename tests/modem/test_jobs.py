"""Several threads give the packets of one."""

import threading
import time

import numpy as np
import pytest

from sdr_link import LinkError, Receiver, demodulate, load_profile, modulate
from sdr_link.channel import Carrier
from sdr_link.modem.rx.search import ChannelSearch
from signals import RATE, changed_profile, noise, on_air


def everything(receiver, blocks, *, with_signals=False):
    """What each call gave, and the near misses."""
    feed = (lambda block: [each.packet for each in receiver.feed_receptions(block)]) if with_signals else receiver.feed
    calls = [*map(feed, blocks), receiver.flush()]
    return [[vars(packet) for packet in packets] for packets in calls], list(receiver.near_misses)


@pytest.fixture
def own_steps(monkeypatch):
    """For each step of a search, whether the caller's thread took it."""
    steps, step, caller = [], ChannelSearch.step, threading.current_thread()

    def noted(*arguments):
        steps.append(threading.current_thread() is caller)
        return step(*arguments)

    monkeypatch.setattr(ChannelSearch, "step", noted)
    return steps


@pytest.fixture(scope="module")
def mixed_stream():
    """Clean, short, weak, mirrored, cut and covered bursts, rooms, lost headers, silence and NaN."""
    rng, default, parts = np.random.default_rng(1), load_profile("default"), []
    faults = [{}, {"room_s": 150e-9}, {"esn0_db": 3}, {"carriers": (Carrier(10, 2e6),)}, {"esn0_db": -3}]
    for number in range(40):
        payload = rng.bytes(int(rng.choice([10, 300, 1715])))
        burst = on_air(payload, default, seed=number, **{"esn0_db": 20} | faults[number % 5])
        parts.append(burst[:1200] if number % 13 == 5 else burst.conj() if 20 < number < 25 else burst)
        parts.append(noise(rng, int(rng.choice([0, 500, 60_000])), 1e-3))
    stream = np.concatenate(parts)
    stream[rng.integers(len(stream), size=5)] = np.nan
    return stream


@pytest.mark.parametrize(("jobs", "cuts", "with_signals"), [(2, [], False), (5, [], True), (3, [7, 400_000], False)])
def test_each_call_gives_the_same_to_the_last_digit(jobs, cuts, with_signals, mixed_stream, own_steps):
    blocks = np.split(mixed_stream, cuts)
    shared = everything(Receiver("default", sample_rate=RATE, jobs=jobs), blocks, with_signals=with_signals)
    own_count = sum(own_steps)
    own_steps.clear()
    assert shared == everything(Receiver("default", sample_rate=RATE), blocks)
    assert sum(map(len, shared[0])) > 25
    assert own_count < 0.75 * len(own_steps)


@pytest.mark.parametrize("esn0_db", [None, 2, 20], ids=["idle", "failing", "clean"])
def test_the_caller_takes_little_more_than_its_share_of_the_steps(esn0_db, default, rng, own_steps):
    bursts = [on_air(rng.bytes(1700), default, seed=seed, esn0_db=esn0_db or -40) for seed in range(4)]
    stream = np.concatenate(bursts * 8)
    packets = demodulate(stream, default, sample_rate=RATE, jobs=4)
    assert len(packets) == (32 if esn0_db else 0)
    assert np.mean(own_steps) < 0.45


def test_channels_keep_their_order(rng):
    bursts = [
        modulate([rng.bytes(size) for size in rng.integers(0, 800, 3)], "fdm3", sample_rate=RATE) for _ in range(30)
    ]
    stream = np.concatenate([np.pad(burst, (2000, 0)) for burst in bursts])
    stream += noise(rng, len(stream), 1e-4)
    packets = demodulate(stream, "fdm3", sample_rate=RATE, jobs=3)
    assert packets == demodulate(stream, "fdm3", sample_rate=RATE)
    assert len(packets) == 90


def test_foreign_frames_are_shared_too(default, rng, own_steps):
    known = [(re, 0.0) for re in np.sign(default.framing.layout.template[:192].real)]
    foreign = changed_profile(code_rate=None, frame={"kind": "foreign", "template": known + [None] * 300})
    burst = on_air(rng.bytes(200), default, esn0_db=20)
    stream = np.concatenate([burst, noise(rng, 15_000, 1e-4)] * 12)
    packets = demodulate(stream, foreign, sample_rate=RATE, jobs=2)
    assert not all(own_steps)
    assert packets == demodulate(stream, foreign, sample_rate=RATE)
    assert len(packets) == 12


@pytest.mark.parametrize(("error", "in_a_scout"), [(MemoryError, True), (KeyboardInterrupt, False)])
def test_an_exception_ends_every_thread_and_the_next_block_starts_afresh(error, in_a_scout, default, monkeypatch):
    step, caller, taken = ChannelSearch.step, threading.current_thread(), []

    def failing(*arguments):
        taken.append(1)
        if (threading.current_thread() is not caller) == in_a_scout:
            raise error
        time.sleep(0.01)
        return step(*arguments)

    receiver = Receiver(default, sample_rate=RATE, jobs=2)
    with monkeypatch.context() as patch:
        patch.setattr(ChannelSearch, "step", failing)
        with pytest.raises(error):
            receiver.feed(np.zeros(20_000_000, np.complex64))
        for thread in threading.enumerate():
            if thread.name.startswith("scout"):
                thread.join(60)
                assert not thread.is_alive()
    assert len(taken) < 100  # of 1,200
    assert [packet.payload for packet in receiver.feed(on_air(b"next", default)) + receiver.flush()] == [b"next"]


@pytest.mark.parametrize("jobs", [0, -1, 1.5, "2", 10**6])
def test_a_bad_count_is_told_the_range(jobs):
    with pytest.raises(LinkError, match="from 1 to 1,024"):
        Receiver("default", sample_rate=RATE, jobs=jobs)
