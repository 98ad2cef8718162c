import numpy as np
import pytest
from scipy import stats

from sdr_link import LinkError, modulate
from sdr_link.channel import Channel, Echo
from sdr_link.channel.rooms import draw_room
from sdr_link.dsp.samples import power
from trials import AIR_ROWS, make_trial

RATES = {"sample_rate": 25e6, "symbol_rate": 12.5e6}


@pytest.fixture
def burst(rng):
    return modulate(rng.bytes(1000), "default", sample_rate=25e6)


@pytest.mark.parametrize("room_ns", [50, 150, 400])
def test_the_echoes_are_rayleigh_with_an_exponential_profile(room_ns, rng):
    rooms = 4000
    delays_s, _ = draw_room(room_ns / 1e9, rng)
    gains = np.array([draw_room(room_ns / 1e9, rng)[1] for _ in range(rooms)])
    assert delays_s * 1e9 == pytest.approx(np.arange(0, 7 * room_ns + 1, 10))
    profile = np.exp(-delays_s * 1e9 / room_ns)
    assert power(gains).mean(axis=0) == pytest.approx(profile / profile.sum(), rel=5 / np.sqrt(rooms))
    # The first echo is no direct path, and the gain at one frequency fades as each echo does.
    for fading in (gains[:, 0] * np.sqrt(profile.sum()), gains.sum(axis=1)):
        assert stats.kstest(abs(fading), stats.rayleigh(scale=0.5**0.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize("room_s", [150e-9, 400e-9])
def test_the_measured_delay_spread(room_s, rng):
    channel, rate = Channel(room_s=room_s, delay_samples=50), 100e6
    profile = sum(power(channel.apply([1], sample_rate=rate, symbol_rate=rate, seed=rng)) for _ in range(400))
    delays_s = (np.arange(len(profile)) - 50) / rate
    spread_s = np.sqrt(np.cov(delays_s, aweights=profile, ddof=0))
    assert spread_s == pytest.approx(0.977 * room_s, rel=0.03)  # that of an exponential cut at seven times its mean


@pytest.mark.parametrize("rate", [4e6, 25e6, 30.72e6])
def test_one_filter_does_what_the_echoes_do_singly(rate):
    sent = modulate(b"hello", "narrow", sample_rate=rate)
    faults, rates = {"delay_samples": 100, "tail_samples": 100}, {"sample_rate": rate, "symbol_rate": 1e6}
    in_room = Channel(room_s=150e-9, **faults).apply(sent, seed=5, **rates)
    echoes = (Echo(0, -1), *map(Echo, *draw_room(150e-9, np.random.default_rng(5))))  # the first cancels the main path
    singly = Channel(echoes=echoes, **faults).apply(sent, **rates)
    assert abs(in_room - singly * np.linalg.norm(sent) / np.linalg.norm(singly)).max() < 1e-4


@pytest.mark.parametrize("seed", range(5))
def test_level_and_esn0_are_those_of_the_burst_as_received(burst, seed):
    clean, noisy = (
        Channel(room_s=50e-9, gain_db=-20, esn0_db=db).apply(burst, seed=seed, **RATES) for db in (None, 10)
    )
    received_power = power(clean).sum() / len(burst)
    assert received_power == pytest.approx(power(burst).mean() / 100, rel=1e-3)
    assert received_power / (power(noisy - clean).mean() / 2) == pytest.approx(10, rel=4 / np.sqrt(len(burst)))


def test_each_burst_of_a_recording_draws_a_room_and_keeps_its_power(burst):
    spaced = np.pad(burst, 64)
    channel = Channel(room_s=150e-9, delay_samples=1000)
    bursts = channel.apply(np.tile(spaced, 8), seed=1, **RATES)[1000:][: 8 * len(spaced)].reshape(8, -1)
    assert power(bursts).sum(axis=1) == pytest.approx(power(burst).sum(), rel=1e-3)
    likeness = abs(bursts @ bursts.conj().T) / power(burst).sum()
    assert np.triu(likeness, 1).max() < 0.95


@pytest.mark.parametrize("sent", [[], [0, 0], [1]])
@pytest.mark.parametrize("room_s", [1e-300, 10e-6])
def test_rooms_at_their_limits(sent, room_s):
    assert power(Channel(room_s=room_s).apply(sent, seed=1, **RATES)).sum() == pytest.approx(sum(sent), rel=1e-4)


def test_a_delay_given_in_nanoseconds_is_refused():
    with pytest.raises(LinkError, match="room_s is 150"):
        Channel(room_s=150)


def test_the_row_of_taps_draws_their_count():
    channels = [make_trial(AIR_ROWS["default/taps"], 30, seed).channel for seed in range(40)]
    assert {len(channel.echoes) + 1 for channel in channels} == set(range(2, 9))
    assert {round(echo.delay_s * 12.5e6, 6) for channel in channels for echo in channel.echoes} == set(range(1, 8))
