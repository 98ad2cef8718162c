import tracemalloc

import numpy as np
import pytest

from sdr_link import Receiver, demodulate, load_profile, modulate
from sdr_link.channel import Echo
from sdr_link.modem.rx.burst import Burst
from signals import RATE, noise, on_air


@pytest.fixture(params=["default", "classic"])
def profile(request):
    return load_profile(request.param)


def bursts(profile, rng, count):
    payloads = [rng.bytes(1715) for _ in range(count)]
    return payloads, [modulate(payload, profile, sample_rate=RATE) for payload in payloads]


def payloads_in(samples, profile):
    return [packet.payload for packet in demodulate(samples, profile, sample_rate=RATE)]


@pytest.mark.parametrize("longest", [3, 1000, 70_000])
def test_blocks_of_any_size_give_identical_packets(longest, profile, rng):
    stream = np.concatenate([on_air(rng.bytes(1715), profile, esn0_db=esn0_db) for esn0_db in (12, 5, 8)])
    cuts = rng.integers(0, longest, 3 * len(stream) // longest).cumsum()
    receiver = Receiver(profile, sample_rate=RATE)
    packets = [packet for block in np.split(stream, cuts) for packet in receiver.feed(block)] + receiver.flush()
    assert len(packets) == 3
    assert packets == demodulate(stream, profile, sample_rate=RATE)


def test_packets_come_before_the_flush_and_the_receiver_goes_on_after_it(default):
    receiver, stream = Receiver(default, sample_rate=RATE), on_air(b"again", default, tail_samples=6000)
    block = stream.copy()
    assert receiver.feed(block[:1000]) == []
    block[:1000] = 0  # a radio reuses its buffer
    (first,) = receiver.feed(block[1000:])
    assert receiver.flush() == receiver.flush() == []
    (second,) = receiver.feed(stream)
    assert (first.payload, second.payload, second.start_sample) == (
        b"again",
        b"again",
        first.start_sample + len(stream),
    )


def test_memory_does_not_grow_with_the_stream(default, rng):
    receiver, block = Receiver(default, sample_rate=RATE), on_air(b"x" * 200, default, esn0_db=15, tail_samples=100_000)
    receiver.feed(block)
    tracemalloc.start()
    found = sum(len(receiver.feed(block)) for _ in range(30))
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found == 30
    assert held_bytes < 3 * block.nbytes


def test_no_gap_and_26_db_apart(profile, rng):
    payloads, sent = bursts(profile, rng, 6)
    levels = [1, 0.05, 1, 1, 0.05, 0.05]
    stream = np.concatenate(
        [level * np.exp(6j * rng.random()) * burst for level, burst in zip(levels, sent, strict=True)]
    )
    stream += noise(rng, len(stream), 0.05**2 * 0.25 * 2 / 10) + 0.06  # 10 dB for the weak ones, under stronger DC
    assert payloads_in(stream, profile) == payloads


def test_empty_packets_with_no_gap(default):
    assert payloads_in(np.tile(modulate(b"", default, sample_rate=RATE), 20), default) == [b""] * 20


@pytest.mark.parametrize("kept", [100, 300, 420, 560, 700, 1000, 5000, 15_000, 19_300, 19_550])
@pytest.mark.parametrize("level", [0.05, 20])
def test_a_cut_burst_never_costs_the_next(kept, level, profile, rng):
    payloads, (cut, first, second, third) = bursts(profile, rng, 4)
    cut *= level
    pieces = [cut[-kept:], first, cut[:kept], second, cut[: kept // 2], cut[-kept // 2 :], third, cut[:kept]]
    stream = np.concatenate(pieces)
    found = payloads_in(stream + noise(rng, len(stream), 1e-5), profile)
    assert [payload for payload in found if payload in payloads[1:]] == payloads[1:]
    assert len(found) <= 7


def test_a_flood_of_openings_gets_a_bounded_number_of_rounds(profile, rng, monkeypatch):
    fitted_symbols = []

    attempts = Burst._attempts

    def counted_attempts(burst, view, *others):
        fitted_symbols.append(len(view.layout.template))
        return attempts(burst, view, *others)

    monkeypatch.setattr(Burst, "_attempts", counted_attempts)
    payload = rng.bytes(1715)
    burst = modulate(payload, profile, sample_rate=RATE)
    flood = np.tile(burst[:800], 60)
    weak = on_air(payload, profile, esn0_db=8.5, echoes=(Echo(80e-9, 0.45),), delay_samples=2 * len(burst))
    packets = demodulate(np.append(flood + noise(rng, len(flood), 1e-3), weak), profile, sample_rate=RATE)
    assert len(packets) > 50
    assert packets[-1].payload == payload
    assert sum(fitted_symbols) < len(flood) / 2 + 8 * 10_000  # and not 60 bursts' worth


def test_ten_million_samples_of_noise_dc_and_tones_give_nothing(profile, rng):
    receiver, n, packets = Receiver(profile, sample_rate=RATE), np.arange(100_000), []
    for _ in range(100):
        block = noise(rng, len(n), rng.choice([0, 1e-4, 0.1, 1])) + rng.choice([0, 0.3, 10])
        for _ in range(rng.integers(4)):
            block += rng.choice([0.1, 1, 3]) * np.exp(1j * rng.uniform(-np.pi, np.pi) * rng.choice([1, 0.3, 0.01]) * n)
        packets += receiver.feed(block)
    assert packets + receiver.flush() == []


def test_one_profile_does_not_hear_the_other(default, classic, rng):
    assert payloads_in(np.concatenate(bursts(default, rng, 10)[1]), classic) == []
    assert payloads_in(np.concatenate(bursts(classic, rng, 10)[1]), default) == []


@pytest.mark.parametrize("level", [1e-25, 1e-9, 32768, 1e25])
def test_the_level_does_not_matter(level, profile, rng):
    received = on_air(rng.bytes(1715), profile, esn0_db=8)
    (plain,), (scaled,) = (demodulate(received * scale, profile, sample_rate=RATE) for scale in (1, level))
    assert scaled.payload == plain.payload
    assert scaled.snr_db == pytest.approx(plain.snr_db, abs=0.01)


def test_nans_and_infinities_cost_only_their_samples(default, rng):
    payload = rng.bytes(1715)
    received = on_air(payload, default, esn0_db=15)
    received[[5, 800, 9000]] = np.nan, np.inf, complex(0, np.nan)
    assert payloads_in(received, default) == [payload]


@pytest.mark.parametrize("spike", [1e3, 1e15, 3e38])
@pytest.mark.parametrize("place", [100, 900, 1200, 9000])
def test_a_wild_sample_costs_at_most_its_own_burst(spike, place, profile, rng):
    payloads, sent = bursts(profile, rng, 2)
    stream = np.pad(np.concatenate(sent), (700, 0))
    stream[place] = spike
    packets = demodulate(stream, profile, sample_rate=RATE)
    assert packets[-1].payload == payloads[1]
    assert all(np.isfinite([p.snr_db, p.cfo_hz, p.clock_ppm, p.evm_percent]).all() for p in packets)


@pytest.mark.parametrize("count", [0, 1, 5000])
def test_silence(count, profile):
    assert payloads_in(np.zeros(count, np.complex64), profile) == []


@pytest.mark.parametrize("from_end", range(40, 400, 60))
def test_a_spike_near_the_end_leaves_the_figures_finite(from_end, default, rng):
    payload = rng.bytes(200)
    received = on_air(payload, default, esn0_db=20, tail_samples=0)
    received[-from_end] = 300j
    (packet,) = demodulate(received, default, sample_rate=RATE)
    assert np.isfinite([packet.snr_db, packet.cfo_hz, packet.clock_ppm, packet.evm_percent]).all()
    assert packet.start_sample == 700
