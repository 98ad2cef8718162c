import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from link.bench import RUNGS, Air, End, Receiver, Sender
from sdr_link.link import packets
from sdr_link.link.buffers import WINDOW_BYTES, ReceiveBuffer
from sdr_link.link.packets import OFFSET_MODULUS, Data, Role, Status
from sdr_link.link.window import Window
from sdr_link.transfer.destinations import Folder, Memory


def saved(sender):
    return lambda: sender.upload.is_saved


def linked(rng, **channel):
    air = Air([End(rng), End(rng)], rng, **channel)
    assert air.run(20, lambda: all(end.endpoint.is_linked for end in air.ends))
    return air


def size_bytes(end):
    """Of all that its session holds."""
    state = vars(end.endpoint.session) | {"rate": None, "_setup": None, "rung": None}
    return len(pickle.dumps(state | {"_in_flight": list(state["_in_flight"])}))


def goodput(rng, size=2_000_000, rungs=RUNGS, **channel):
    """In bits a second of airtime."""
    sender, receiver = Sender(rng, rng.bytes(size), rungs=rungs), Receiver(rng, Memory())
    if not Air([sender, receiver], rng, **channel).run(15, saved(sender)):
        return 0
    return 8 * size / (sender.endpoint.counts.airtime_s + receiver.endpoint.counts.airtime_s)


@pytest.mark.parametrize("seed", range(30))
def test_a_file_survives_loss_repeats_delay_reordering_and_restarts(seed, tmp_path):
    rng = np.random.default_rng(seed)
    content, options = (
        rng.bytes(rng.integers(300_000)),
        {"key": rng.choice([None, b"k" * 32]), "takes_turns": seed % 3 > 0},
    )
    starts = lambda: Sender(rng, content, **options), lambda: Receiver(rng, Folder(tmp_path), **options)
    air = Air(
        [start() for start in starts], rng, rng.uniform(0, 25), loss=rng.uniform(0, 0.5), repeat=rng.uniform(0, 0.3)
    )
    air.delay_s, air.jitter_s = rng.uniform(0, 0.2), rng.choice([0, 0.002, 0.3])
    for which in rng.integers(2, size=rng.integers(5)):
        air.run(rng.exponential(1.5))
        air.ends[which] = starts[which]()
    has_ended = air.run(600, saved(air.ends[0]))
    assert has_ended
    assert {path.read_bytes() for path in tmp_path.glob("*.bin")} == {content}


@pytest.mark.parametrize(("takes_turns", "jitter_s"), [(True, 0), (True, 0.1), (False, 0), (False, 0.1)])
def test_messages_come_once_and_in_order_both_ways(rng, takes_turns, jitter_s):
    ends = [End(rng, takes_turns=takes_turns) for _ in range(2)]
    air = Air(ends, rng, 8, loss=0.3, repeat=0.2, jitter_s=jitter_s)
    sent = [[rng.bytes(size) for size in rng.choice([0, 1, 100, 1500, 65535], 60)] for _ in ends]
    for pair in zip(*sent, strict=True):
        for end, message in zip(ends, pair, strict=True):
            end.unsent.append(message)
        air.run(rng.exponential(0.05))
    assert air.run(200, lambda: [end.received for end in reversed(ends)] == sent)
    assert [end.endpoint.counts.sessions for end in ends] == [1, 1]


def test_memory_does_not_grow_while_the_far_end_is_gone(rng):
    air = linked(rng)
    near = air.ends[0]
    near.unsent += [bytes(1000)] * 5000
    air.loss = 1
    air.run(40)
    size_before = size_bytes(near)
    air.run(200)
    assert size_bytes(near) <= size_before + 20 < 200_000
    assert len(near.unsent) > 4800


def test_a_resumed_transfer_sends_only_the_rest(rng, tmp_path):
    content = rng.bytes(3_000_000)
    first = Sender(rng, content)
    Air([first, Receiver(rng, Folder(tmp_path))], rng).run(9, lambda: first.endpoint.counts.confirmed_bytes > 2e6)
    second = Sender(rng, content)
    assert Air([second, Receiver(rng, Folder(tmp_path))], rng).run(9, saved(second))
    assert first.endpoint.counts.confirmed_bytes + second.endpoint.counts.confirmed_bytes < 3.3e6
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]


def test_a_journal_that_was_tampered_with_is_a_stated_failure(rng, tmp_path, monkeypatch):
    monkeypatch.setattr("sdr_link.transfer.inbox._MAX_REMEMBERED", 0)  # as after thousands of other failures
    first = Sender(rng, content := rng.bytes(1_000_000))
    Air([first, Receiver(rng, Folder(tmp_path))], rng).run(9, lambda: first.endpoint.counts.confirmed_bytes)
    (journal,) = tmp_path.iterdir()
    journal.write_bytes(journal.read_bytes()[:-1] + bytes([journal.read_bytes()[-1] ^ 1]))
    second = Sender(rng, content)
    assert Air([second, Receiver(rng, Folder(tmp_path))], rng).run(9, lambda: second.upload.failure)
    assert "hash" in second.upload.failure
    assert not second.upload.is_saved
    assert not list(tmp_path.glob("*.bin"))


@pytest.mark.parametrize("trouble", [{"esn0_db": 5}, {"loss": 1}], ids=["fade", "outage"])
def test_a_20_db_fade_or_an_outage_of_5_s_is_survived(rng, trouble):
    sender, receiver = Sender(rng, rng.bytes(12_000_000)), Receiver(rng, Memory())
    air, counts = Air([sender, receiver], rng, 25), sender.endpoint.counts
    air.run(9, lambda: counts.confirmed_bytes > 1e6)
    before = counts.confirmed_bytes
    vars(air).update(trouble)
    air.run(5 if "loss" in trouble else 1)
    assert "loss" in trouble or counts.confirmed_bytes > before + 1.5e6  # over what was on its way
    air.esn0_db, air.loss = 25, 0
    assert air.run(15, saved(sender))
    assert sender.endpoint.session.rung is RUNGS[-1]
    assert counts.sessions == 1


@pytest.mark.parametrize(
    "channel",
    [
        {"esn0_db": 4.4},  # on a threshold
        {"esn0_db": 15, "loss": 0.4},  # which no mode cures
        {"esn0_db": 25, "shortfall_db": 9},  # which a lower one does
        {"esn0_db": 18, "fading_db": 4},
    ],
    ids=str,
)
def test_the_modes_chosen_come_near_the_best_fixed_one(rng, channel):
    reach_db = channel["esn0_db"] - channel.get("shortfall_db", 0) + 1
    candidates = [rung for rung in RUNGS if rung.sensitivity_db < reach_db][-3:]
    assert goodput(rng, **channel) > 0.85 * max(goodput(rng, rungs=[rung], **channel) for rung in candidates) > 0


@pytest.mark.parametrize("esn0_db", [6.4, 9.1, 11.8])
def test_a_mode_that_only_seems_in_reach_costs_a_short_file_little(rng, esn0_db):
    best = [rung for rung in RUNGS if rung.sensitivity_db < esn0_db - 1.3][-1]
    most = 8 * best.room_bytes / best.airtime_s(best.room_bytes)
    assert goodput(rng, 250 * best.room_bytes, esn0_db=esn0_db, shortfall_db=1.3) > 0.85 * most


@pytest.mark.parametrize("delay_s", [0.01, 0.8])
def test_timers_follow_the_round_trip(rng, delay_s):
    air = linked(rng, delay_s=delay_s)
    air.run(40)
    near, far = air.ends
    assert 2 * delay_s < near.endpoint.session.round_trip.timeout_s() < 3 * delay_s + 0.07
    near.unsent.append(b"ping")
    air.loss = 1
    air.run(9, lambda: not near.unsent)
    air.loss = 0
    assert air.run(8 * delay_s + 0.15, lambda: far.received)


def test_half_duplex_ends_wait_for_each_other_to_listen(rng):
    ends = [End(rng, turnaround_s=0.15) for _ in range(2)]
    for end in ends:
        end.unsent += [bytes(50_000)] * 100
    air = Air(ends, rng)
    assert air.run(8, lambda: all(len(end.received) == 100 for end in ends))
    assert air.collisions < 0.05 * len(air.log)


def test_one_status_acknowledges_many_bursts_and_the_airtime_adds_up(rng):
    sender, receiver = Sender(rng, rng.bytes(2_000_000)), Receiver(rng, Memory())
    assert Air([sender, receiver], rng).run(9, saved(sender))
    assert sender.endpoint.counts.bursts > 30 * receiver.endpoint.counts.bursts
    assert sender.endpoint.counts.far_airtime_s == pytest.approx(receiver.endpoint.counts.airtime_s, abs=2e-6)


def test_a_second_sender_waits_for_the_first(rng):
    contents, destination = [rng.bytes(1_000_000) for _ in range(2)], Memory()
    senders = [Sender(rng, content) for content in contents]
    air = Air([*senders, Receiver(rng, destination)], rng, 5)
    assert air.run(20, lambda: any(sender.upload.is_saved for sender in senders))
    air.ends.remove(next(sender for sender in senders if sender.upload.is_saved))
    assert air.run(20, saved(air.ends[0]))
    assert sorted(destination.contents.values()) == sorted(contents)


def test_a_second_receiver_does_not_take_a_session_over(rng):
    sender = Sender(rng, rng.bytes(3_000_000))
    air = Air([sender, Receiver(rng, Memory())], rng, 5)
    assert air.run(9, lambda: sender.endpoint.counts.confirmed_bytes)
    air.ends.append(Receiver(rng, Memory()))
    assert air.run(20, saved(sender))
    assert sender.endpoint.counts.sessions == 1


def test_an_end_does_not_link_to_itself_or_to_a_misfit(rng):
    air = Air([End(rng, Role.IP)], rng)
    air.run(5)
    air.ends.append(End(rng, Role.UDP))
    air.run(5)
    assert [(end.endpoint.session, end.endpoint.misfit) for end in air.ends] == [(None, Role.UDP), (None, Role.IP)]


def test_a_receiver_falls_silent_when_its_sender_has_gone(rng):
    sender, receiver = Sender(rng, b"hello"), Receiver(rng, Memory())
    air = Air([sender, receiver], rng)
    assert air.run(9, saved(sender))
    air.ends.remove(sender)
    air.run(40)
    sent = len(air.log)
    air.run(40)
    assert len(air.log) == sent


def test_a_recording_of_a_sealed_session_changes_nothing(rng):
    key = rng.bytes(32)
    air = Air([End(rng, key=key), End(rng, key=key)], rng)
    air.ends[0].unsent.append(b"open the door")
    assert air.run(9, lambda: air.ends[1].received)
    recording = list(air.log)
    for restarts in (False, True):
        if restarts:
            air.ends = [End(rng, key=key), End(rng, key=key)]
        air.run(5)
        far = air.ends[1]
        session, far.received = far.endpoint.session, []
        for payload in recording:
            air.loss = 1  # so that it is not too busy for a stranger
            air.run(1.5)
            air.loss = 0
            far.hear(payload, 30, air.now)
            air.run(0.1)
        assert (far.endpoint.session, far.received) == (session, [])
        assert far.endpoint.counts.stale if restarts else far.gate.rejected["replayed"]


NUMBERS = st.integers(0, 300) | st.integers(0, (1 << 32) - 1)


@given(st.lists(st.tuples(st.integers(0, 2), NUMBERS, NUMBERS, st.binary(max_size=80), st.floats()), max_size=30))
def test_arbitrary_packets_never_raise(forgeries):
    """Most are given the session's IDs, or they would not get far."""
    rng = np.random.default_rng(1)
    for air in (Air([Sender(rng, rng.bytes(200_000)), Receiver(rng, Memory())], rng, 0), linked(rng)):
        air.run(9, lambda ends=air.ends: all(end.endpoint.session for end in ends))
        for kind, number, other, data, esn0_db in forgeries:
            for end in air.ends:
                ids = end.endpoint.session.peer, end.endpoint.session.own
                heard = Window(other, int.from_bytes(data[:32]))
                status = Status(*ids, number, bytes(6), Role(1 + other % 4), heard=heard).pack()
                spoilt = status[: (place := other % len(status))] + data + status[place + len(data) :]
                payload = [data, Data(*ids, number, other, data).pack(), spoilt][kind]
                end.take(end.endpoint.receive(payload, esn0_db, air.now))
            air.run(0.02)
        assert all(size_bytes(end) < 3 * WINDOW_BYTES for end in air.ends)


def test_offsets_wrap():
    buffer = ReceiveBuffer()
    buffer._start = OFFSET_MODULUS - 3
    late, early = (
        packets.unpack(Data(bytes(6), bytes(6), 1, OFFSET_MODULUS + n, data).pack())
        for n, data in ((1, b"llo"), (-3, b"\0\5he"))
    )
    assert [buffer.add(each.offset, each.data) for each in (late, early, early)] == [[], [b"hello"], []]
    assert not buffer.fits(WINDOW_BYTES + 4, 1)


def test_the_packets_are_as_specified():
    a, b = b"AAAAAA", b"BBBBBB"
    assert Data(a, b, 1, 2, b"x").pack() == b"\xa7L\x16AAAAAABBBBBB\0\0\0\1\0\0\0\2x"
    assert packets.Welcome(a, b, Role.IP, 0.25).pack() == b"\xa7L\x18AAAAAABBBBBB\3\0\xfa"
    status = Status(a, b, 9, b"CCCCCC", Role.SENDER, True, False, -1.5, 0.001, 0.000258, Window().adding(7).adding(4))
    fields = "00000009 434343434343 01 01 ff6a 0001 0000000000000102 00000007" + "00" * 31 + "09"
    assert status.pack() == b"\xa7L\x17AAAAAABBBBBB" + bytes.fromhex(fields)
    assert packets.unpack(status.pack()) == status


def test_a_repeat_carries_its_bytes_in_another_order():
    first, again = (packets.Data(bytes(6), bytes(6), number, 0, b"abcde") for number in (1, 7))
    assert [each.pack()[-5:] for each in (first, again)] == [b"bcdea", b"cdeab"]
    assert [packets.unpack(each.pack()) for each in (first, again)] == [first, again]
