from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from false_alarms import busy_band
from scenarios import shipped, write
from sdr_link import LinkError
from sdr_link.channel import Carrier, Channel, Hopper
from sdr_link.channel.neighbours import Neighbours
from sdr_link.dsp.samples import power
from sdr_link.lab.scenario import load_scenario
from sdr_link.radios import load_config
from sdr_link.recordings import open_recording
from trials import AIR_ROWS, make_trial

LEAD_S, BURST_S = 400e-6, 760e-6


def added(rate=25e6, seed=1, burst_s=BURST_S, **faults):
    """What the neighbours add to a burst that is received at a power of 1."""
    sent = np.pad(np.full(round(burst_s * rate), 0.1), round(LEAD_S * rate))
    return Channel(gain_db=20, **faults).apply(sent, sample_rate=rate, symbol_rate=1e6, seed=seed) - 10 * sent


def hops(samples):
    edges = np.flatnonzero(np.diff(abs(samples) > 1e-5, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def band_hz(samples, rate=25e6):
    """The frequencies below which lie 1%, half and 99% of the power."""
    below = np.fft.fftshift(power(np.fft.fft(samples))).cumsum()
    return (np.searchsorted(below / below[-1], [0.01, 0.5, 0.99]) / len(samples) - 0.5) * rate


def test_a_carrier_is_steady_at_its_level_and_frequency():
    carrier = added(carriers=(Carrier(20, -2e6),))
    assert power(carrier) == pytest.approx(100, rel=1e-3)
    assert band_hz(carrier)[1] == pytest.approx(-2e6, abs=1e3)


def test_a_hop_has_its_level_time_duration_width_and_frequency():
    noise = added(hoppers=(Hopper(10, 3e6, 100e-6),))
    (hop,) = hops(noise)
    assert (hop.start / 25e6, (hop.stop - hop.start) / 25e6) == pytest.approx((LEAD_S + 100e-6, 366e-6))
    assert power(noise[hop]).mean() == pytest.approx(10, rel=1e-3)
    assert band_hz(noise[hop])[::2] == pytest.approx([2.51e6, 3.49e6], abs=30e3)
    assert stats.kstest(power(noise[hop][::25]) / 10, "expon").pvalue > 1e-3


@pytest.mark.parametrize(("rate", "carrier_hz", "hopper_hz"), [(25e6, 6e6, 6e6), (4e6, 2e6, 1.5e6)])
def test_random_frequencies_fill_their_range_and_stay_in_what_is_sampled(rate, carrier_hz, hopper_hz):
    for faults, reach_hz in (
        ({"carriers": (Carrier(0),)}, carrier_hz),
        ({"hoppers": (Hopper(0, None, 0),)}, hopper_hz),
    ):
        middles_hz = [band_hz(added(rate, seed, 400e-6, **faults), rate)[1] for seed in range(100)]
        assert max(np.abs(middles_hz)) < reach_hz + 100e3
        assert stats.kstest(middles_hz, stats.uniform(-reach_hz, 2 * reach_hz).cdf).pvalue > 1e-3


def test_one_random_hop_is_centred_anywhere_on_the_burst():
    middles = []
    for seed in range(200):
        noise = added(4e6, seed, hoppers=(Hopper(0),))
        (hop,) = (hop for hop in hops(noise) if hop.stop > LEAD_S * 4e6 and hop.start < (LEAD_S + BURST_S) * 4e6)
        middles.append(((hop.start + hop.stop) / 2 / 4e6 - LEAD_S) / BURST_S)
    assert stats.kstest(middles, "uniform").pvalue > 1e-3


def test_hops_keep_coming_at_new_frequencies():
    noise = added(burst_s=20e-3, hoppers=(Hopper(0, start_s=0),))
    assert np.diff([hop.start for hop in hops(noise)]) / 25e6 == pytest.approx([1.25e-3] * 16)
    assert np.std([band_hz(noise[hop])[1] for hop in hops(noise)]) > 2e6


def test_the_stream_does_not_depend_on_its_blocks():
    def stream(cuts):
        senders = [Carrier(0)] * 2, [Hopper(0)] * 2
        neighbours = Neighbours(*senders, sample_rate=25e6, burst_power=1, rng=np.random.default_rng(1))
        return np.concatenate([neighbours.process(np.zeros(stop - start)) for start, stop in pairwise(cuts)])

    assert abs(stream([0, 100_000]) - stream([0, 0, 1, *range(777, 100_000, 4001), 100_000])).max() < 1e-4


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Carrier(2e6, 20), "carrier's level_dbc is 2000000.0"),
        (lambda: Carrier(None), "level_dbc is None"),
        (lambda: Carrier(0, np.nan), "frequency_hz is nan"),
        (lambda: Hopper(0, start_s=100), "hopper's start_s is 100"),
        (lambda: Channel(hoppers=(Hopper(0),) * 257), "257 hoppers"),
        (lambda: Channel(hoppers=Hopper(0)), "Give a tuple"),
        (lambda: Channel(carriers=(20,)), r"like Carrier\(10\)"),
        (lambda: added(4e6, carriers=(Carrier(0, 3e6),)), "±2 MHz"),
        (lambda: added(4e6, hoppers=(Hopper(0, 1.8e6),)), "±1.5 MHz"),
        (lambda: added(0.5e6, hoppers=(Hopper(0),)), "from 1 MS/s"),
    ],
)
def test_bad_neighbours(make, words):
    with pytest.raises(LinkError, match=words):
        make()


def test_the_flags_do_what_the_fields_do(cli):
    cli("encode", "--text", "hello", "-o", "tx.sigmf-meta")
    flags = "--room 150n --carrier -3 --carrier -2M:20 --hopper 10 --hopper 1M:5@-50us --gain -30 --seed 1"
    assert cli("impair", "tx.sigmf-meta", "-o", "rx.sigmf-meta", *flags.split()).status == 0
    carriers, hoppers = (Carrier(-3), Carrier(20, -2e6)), (Hopper(10), Hopper(5, 1e6, -50e-6))
    sent = open_recording("tx.sigmf-meta")
    expected = Channel(room_s=150e-9, carriers=carriers, hoppers=hoppers, gain_db=-30).apply(
        sent.read(), sample_rate=sent.sample_rate, symbol_rate=12.5e6, seed=1
    )
    assert np.array_equal(open_recording("rx.sigmf-meta").read(), expected)


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--room 150", "--room is 150"),
        ("--room hall", "not a time"),
        ("--carrier 2M", "not a level"),
        ("--carrier 10@5u", "not a level"),
        ("--carrier 2.45G:10", "outside"),
        ("--hopper 500", "level_dbc is 500"),
        ("--hopper 10@soon", "not a time"),
    ],
)
def test_bad_flags(flag, words, cli):
    cli("encode", "--text", "hello", "-o", "tx.sigmf-meta")
    assert cli("impair", "tx.sigmf-meta", "-o", "rx.sigmf-meta", *flag.split()).refused(words)


def recorded(cli, setting, duration_s=0.02):
    flags = f"--radio simulated --address air --set snr_db=100 --set seed=1 --set {setting} --duration {duration_s}"
    assert cli("record", "-o", "air.sigmf-meta", *flags.split()).status == 0
    return open_recording("air.sigmf-meta").read()


def test_the_simulated_radio_hears_neighbours_when_nothing_is_sent(cli):
    burst_power = 0.25 * 10**-1.2
    assert power(recorded(cli, "carriers=2M:0,-1M:0")).mean() == pytest.approx(2 * burst_power, rel=0.01)
    assert power(recorded(cli, "hoppers=0")).mean() == pytest.approx(366 / 1250 * burst_power, rel=0.03)


def test_the_simulated_radio_has_a_room(cli):
    heard = []
    for setting in ("room_s=0", "room_s=400n"):
        cli("send", "--text", "hello", "--radio", "simulated", "--address", "air")
        heard.append(recorded(cli, setting, 1e-3))
    likeness = abs(np.correlate(heard[0][:6000], heard[1][:6000], "same")).max() / power(heard[0]).sum()
    assert power(heard[1]).sum() == pytest.approx(power(heard[0]).sum(), rel=0.1)
    assert likeness < 0.9


def test_a_config_takes_mappings_and_short_forms(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("version: 1\ndriver: simulated\nhoppers: [{level_dbc: 3, start_s: 1e-4}, 2M:10, -6]\n")
    hoppers = load_config(path).changed(snr_db=20).hoppers
    assert [hopper.build() for hopper in hoppers] == [Hopper(3, None, 1e-4), Hopper(10, 2e6), Hopper(-6)]


def test_a_scenario_refuses_a_neighbour_outside_its_rate_as_it_loads(tmp_path):
    modem = {"profile": "narrow", "channel": {"carriers": [{"level_dbc": 0, "frequency_hz": "3M"}]}}
    with pytest.raises(LinkError, match="±2 MHz"):
        load_scenario(write(tmp_path / "s.yaml", shipped("link-rooms"), modem=modem))


@pytest.mark.parametrize("row", AIR_ROWS.values(), ids=AIR_ROWS)
def test_each_row_of_the_air_table_makes_a_repeatable_trial(row):
    assert np.array_equal(make_trial(row, row.esn0_db, 1).received, make_trial(row, row.esn0_db, 1).received)


def test_the_busy_band_has_the_length_asked_for(rng):
    assert sum(map(len, busy_band(1_000_001, rng))) == 1_000_001
