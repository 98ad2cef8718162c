"""Rooms and neighbours. tools/sensitivity.py measures the same rows on more packets."""

from dataclasses import replace

import numpy as np
import pytest

from sdr_link import Receiver, demodulate, load_profile, modulate, recover_symbols
from sdr_link.channel import Carrier, Channel, Echo, Hopper
from sdr_link.dsp.constellations import NAMED
from sdr_link.modem.rx.synchroniser import Synchroniser
from sdr_link.recordings import open_recording
from signals import RATE, noise, on_air, shaped, symbol_errors
from trials import AIR_ROWS, OFFSETS, make_trial


def intact(samples, profile, sample_rate=RATE):
    return [packet.payload for packet in demodulate(samples, profile, sample_rate=sample_rate) if packet.crc_ok]


@pytest.mark.parametrize("row", AIR_ROWS.values(), ids=AIR_ROWS)
def test_packets_arrive_in_rooms_and_beside_neighbours(row):
    """Each row loses 3% or fewer, and so over two of these once in a hundred sets of seeds."""
    assert sum(not make_trial(row, row.esn0_db, seed).arrives() for seed in range(16)) <= 2


@pytest.mark.parametrize("name", ["default/room-400", "default/carrier+20", "default/hopper+10"])
def test_the_same_with_the_radios_offsets_and_i_and_q_swapped(name):
    row = replace(AIR_ROWS[name], faults=AIR_ROWS[name].faults | OFFSETS | {"dc_dbc": -18})
    trials = [make_trial(row, row.esn0_db + 2, seed) for seed in range(6)]
    assert all(trial.arrives() for trial in trials)
    assert all(replace(trial, received=trial.received.conj()).arrives() for trial in trials)


@pytest.mark.parametrize("name", ["room-400ns", "carrier", "hopper", "far-echoes"])
def test_somebody_elses_bad_air(name, shared):
    recording = open_recording(shared / f"cases/air/{name}_25Msps.cs16")
    assert intact(np.concatenate(list(recording.blocks())), "default") == [bytes(range(256)) * 5] * 2


def test_a_burst_is_found_when_no_path_leads(default, rng):
    for _ in range(10):
        payload = rng.bytes(300)
        echoes = tuple(Echo(80e-9 * n, np.exp(7j * rng.random())) for n in range(1, 12))
        assert intact(on_air(payload, default, esn0_db=20, echoes=echoes), default) == [payload]


def test_short_packets_follow_each_other_closely_through_a_room(default, rng):
    payloads = [rng.bytes(40) for _ in range(30)]
    sent = np.concatenate([modulate(payload, default, sample_rate=RATE) for payload in payloads])
    room = noise(rng, 60) * np.exp(-np.arange(60) / 20)
    heard = np.convolve(sent, room / np.linalg.norm(room))
    assert intact(heard + noise(rng, len(heard), 3e-3), default) == payloads


def test_a_neighbour_in_a_room(default, rng):
    faults = {"esn0_db": 20, "room_s": 150e-9, "carriers": (Carrier(15),), "hoppers": (Hopper(10),)}
    payloads = [rng.bytes(1715) for _ in range(12)]
    heard = [intact(on_air(payload, default, seed=n, **faults), default) for n, payload in enumerate(payloads)]
    assert sum(found != [payload] for found, payload in zip(heard, payloads, strict=True)) <= 1


@pytest.mark.parametrize("start", [0, 90, 180])
def test_a_wide_pulse_on_the_preamble_costs_no_packet(start, default, rng):
    payload = rng.bytes(1715)
    received = on_air(payload, default, esn0_db=15)
    received[724 + start :][:200] += noise(rng, 200, 30)
    assert intact(received, default) == [payload]


@pytest.mark.parametrize("longest", [50, 70_000])
def test_blocks_of_any_size_give_identical_packets_beside_neighbours(longest, default, rng):
    faults = {"carriers": (Carrier(20),)}, {"hoppers": (Hopper(10),)}, {"room_s": 400e-9}
    stream = np.concatenate([on_air(rng.bytes(1715), default, esn0_db=15, **each) for each in faults])
    receiver = Receiver(default, sample_rate=RATE)
    blocks = np.split(stream, rng.integers(0, longest, 3 * len(stream) // longest).cumsum())
    packets = [packet for block in blocks for packet in receiver.feed(block)] + receiver.flush()
    assert [packet.crc_ok for packet in packets] == [True] * 3
    assert packets == demodulate(stream, default, sample_rate=RATE)


@pytest.mark.parametrize(("fill", "carriers"), [(0x00, ()), (0xFF, ()), (0x00, (Carrier(15, 3e6),))], ids=str)
def test_a_plain_classic_picture_is_not_taken_for_a_neighbour(carriers, fill, classic):
    payload = bytes([fill]) * 800 + bytes([fill ^ 0x10]) + bytes([fill]) * 914
    received = on_air(payload, classic, esn0_db=15, cfo_hz=40e3, carriers=carriers)
    (packet,) = demodulate(received, classic, sample_rate=RATE)
    assert packet.payload == payload
    assert carriers or packet.snr_db == pytest.approx(15, abs=0.3)


@pytest.mark.parametrize("name", ["default", "classic"])
def test_a_noisy_oscillator_is_followed(name, rng):
    profile = load_profile(name)
    for seed in range(4):
        payload = rng.bytes(1715)
        received = on_air(payload, profile, seed=seed, esn0_db=18, phase_noise_hz=3e3)
        assert [packet.payload for packet in demodulate(received, profile, sample_rate=RATE)] == [payload]


@pytest.mark.parametrize(
    "faults", [{"room_s": 400e-9}, {"carriers": (Carrier(20),)}, {"hoppers": (Hopper(10),)}], ids=str
)
def test_a_foreign_frame_gains_too(faults, rng):
    sent = rng.choice(NAMED["qpsk"], 6000).astype(complex)
    rates = {"sample_rate": RATE, "symbol_rate": 12.5e6}
    frame = {"constellation": NAMED["qpsk"], "template": np.where(np.arange(6000) < 256, sent, np.nan)}
    for seed in range(3):
        heard = Channel(esn0_db=25, cfo_hz=50e3, delay_samples=900, **faults).apply(
            shaped(sent, 2, 0.25), **rates, seed=seed
        )
        errors = symbol_errors(recover_symbols(heard, rolloff=0.25, **rates, **frame), sent, frame)
        assert errors <= (10 if "hoppers" in faults else 0)  # one starts and stops with a click


@pytest.mark.parametrize("faults", [{}, {"room_s": 150e-9}], ids=str)
def test_what_cannot_decode_is_given_up_early(faults, default, rng, monkeypatch):
    decide, persisted = Synchroniser.decide, set()

    def noted_decide(synchroniser, **how):
        if len(synchroniser.span) > 300:  # a header may get soft rounds
            persisted.add(synchroniser.acquisition.level)
        return decide(synchroniser, **how)

    monkeypatch.setattr(Synchroniser, "decide", noted_decide)
    for seed in range(8):
        received = on_air(rng.bytes(1715), default, seed=seed, esn0_db=3.5, tail_samples=2000, **faults)
        assert not any(packet.crc_ok for packet in demodulate(received, default, sample_rate=RATE))
    assert len(persisted) <= 1  # the noise beside a burst may be low by chance


@pytest.mark.parametrize("name", ["default", "classic"])
def test_neighbours_alone_give_nothing(name, rng):
    receiver = Receiver(name, sample_rate=RATE)
    for seed in range(40):
        neighbours = {
            "carriers": tuple(Carrier(level) for level in rng.uniform(-10, 40, rng.integers(4))),
            "hoppers": tuple(Hopper(level) for level in rng.uniform(-10, 40, rng.integers(4))),
        }
        block = Channel(**neighbours).apply(noise(rng, 40_000), sample_rate=RATE, symbol_rate=12.5e6, seed=seed)
        assert receiver.feed(block) == []
    assert (receiver.flush(), list(receiver.near_misses)) == ([], [])


def test_a_burst_that_is_lost_either_way_is_not_called_mirrored(default, rng):
    receiver = Receiver(default, sample_rate=RATE)
    bursts = [
        on_air(rng.bytes(900), load_profile("fast"), seed=seed, esn0_db=35, phase_noise_hz=60e3) for seed in range(6)
    ]
    receptions = list(receiver.receptions(bursts))
    assert len(receptions) >= 3
    assert not any(reception.mirrored for reception in receptions)


@pytest.mark.parametrize("carrier", [Carrier(6, 15e3), Carrier(6, 40e3), Carrier(20, 5e3), Carrier(20, 0)], ids=str)
def test_a_carrier_that_could_pass_for_dc(carrier):
    row = replace(AIR_ROWS["default/carrier+0"], faults={"carriers": (carrier,)})
    assert all(make_trial(row, row.esn0_db, seed).arrives() for seed in range(6))
