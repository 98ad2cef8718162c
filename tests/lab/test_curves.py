"""The shipped scenarios' links against formulas that are written out here, apart from the lab's own."""

from dataclasses import fields
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

import scenarios
from sdr_link.channel import Channel
from sdr_link.lab.modem_link import Faults
from sdr_link.lab.moments import Moments

Q = norm.sf
ESN0, EBN0 = "channel.esn0_db", "channel.ebn0_db"


@pytest.fixture
def sweep(tmp_path):
    return partial(scenarios.sweep, tmp_path)


def snr(point):
    return 10 ** (point["x"] / 10)


def assert_on(point, expected, theory_within=1e-3):
    """Four standard deviations, on a point with enough errors to show a tenth of a decibel or two."""
    assert point["errors"] > 100
    assert abs(point["errors"] - expected * point["trials"]) < 4 * np.sqrt(point["trials"] * expected * (1 - expected))
    if theory_within:
        assert point["theory"] == pytest.approx(expected, rel=theory_within)


def qam_ser(order, esn0):
    return 1 - (1 - 2 * (1 - order**-0.5) * Q(np.sqrt(3 * esn0 / (order - 1)))) ** 2


def qam_ber(order, esn0):
    """Cho and Yoon's sum for Gray labels."""
    side, total = int(order**0.5), 0
    for k in range(1, side.bit_length()):
        i = np.arange(side - side // 2**k)
        weights = (-1) ** (i * 2 ** (k - 1) // side) * (2 ** (k - 1) - np.floor(i * 2 ** (k - 1) / side + 0.5))
        total += 2 / side * weights @ Q((2 * i + 1) * np.sqrt(3 * esn0 / (order - 1)))
    return total / (side.bit_length() - 1)


def test_bpsk_in_white_noise(sweep):
    for point in sweep("qam-awgn", "ber", ESN0, [0, 6], 1, {"modulation": "bpsk"}):
        assert_on(point, Q(np.sqrt(2 * snr(point))))


@pytest.mark.parametrize(("order", "levels_db"), [(4, [2, 9]), (16, [6, 15]), (64, [12, 20])])
def test_qam_in_white_noise(sweep, order, levels_db):
    changes, bits = {"modulation": f"{order}qam"}, order.bit_length() - 1
    for point in sweep("qam-awgn", "ser", ESN0, levels_db, 1, changes):
        assert_on(point, qam_ser(order, snr(point)))
    for point in sweep("qam-awgn", "ber", EBN0, [db - 3 - bits / 2 for db in levels_db], 1, changes):
        assert_on(point, qam_ber(order, bits * snr(point)))


def turned_qpsk_ber(phase_rad, esn0):
    return np.mean([Q(np.sqrt(2 * esn0) * np.sin(np.pi / 4 + side * phase_rad)) for side in (-1, 1)])


def test_phase_offsets(sweep):
    degrees = partial(sweep, "qam-offsets", "ber", "channel.phase_deg", [5, 10, 20, 45], 1)
    for point in degrees({"modulation": "bpsk", ESN0: 4}):
        assert_on(point, Q(np.sqrt(2 * 10**0.4) * np.cos(np.radians(point["x"]))))
    for point in degrees({"modulation": "qpsk", ESN0: 8}):
        assert_on(point, turned_qpsk_ber(np.radians(point["x"]), 10**0.8))
    for point in degrees({"modulation": "16qam", ESN0: 15}) + degrees({"modulation": "64qam", ESN0: 21}):
        assert_on(point, point["theory"], None)


def test_a_carrier_offset_sweeps_the_phase(sweep):
    for point in sweep("qam-offsets", "ber", "channel.cfo_hz", [0.1, 1, 10], 1, {ESN0: 8}):
        assert_on(point, turned_qpsk_ber(2 * np.pi * point["x"] * np.linspace(0, 0.1, 5000), 10**0.8))


def test_passband_16qam(sweep):
    for point in sweep("passband-16qam", "ser", ESN0, [0, 8, 14], 200, {}):
        q = Q(np.sqrt(snr(point) / 5))
        assert_on(point, 3 * q - 9 / 4 * q**2)


@pytest.mark.parametrize(("users", "user"), [(3, 1), (3, 2), (3, 3), (5, 5)])
def test_zero_phase_fdm_meets_2pam_theory(sweep, users, user):
    changes = {"carrier.users": users, "receiver.user": user, "receiver.separation.zero_phase": True}
    for point in sweep("fdm-pam", "ber", EBN0, [0, 4], 6, changes):
        assert_on(point, Q(np.sqrt(2 * snr(point))), 0.01)


def test_integers_tend_to_their_limit(sweep):
    changes = {"samples_per_symbol": 400, "channel.band.taps": 41, "source.bits": 8000}  # the same link, sampled slower
    middle, limit = sweep(
        "correlator-integers", "squared-error-variance", "channel.noise_variance", [400, 1e12], 10, changes
    )
    assert limit["theory"] == pytest.approx(1.6702e8, rel=1e-4)
    for point in (middle, limit):
        assert abs(point["value"] - point["theory"]) < point["high"] - point["low"] < 0.15 * point["theory"]


@pytest.mark.parametrize("taps", [[1, 0.25], [1, -0.25, 0.125], [0.1, 1, -0.25]])
def test_equalisers_rank_by_mean_squared_error(sweep, taps):
    changes = {"channel.taps": taps, "source.bits": 200_000, "samples_per_symbol": 2}
    dfe, mmse, zf = (
        sweep("qam-equalizers", "mse", ESN0, [6], 6, changes | {"receiver.equaliser": name})[0]
        for name in ("mmse-dfe", "mmse", "zf")
    )
    assert dfe["value"] < mmse["value"] < zf["value"]
    assert dfe["theory"] < mmse["theory"] < zf["theory"]
    enhancement = np.mean(1 / np.abs(np.fft.fft(taps, 256)) ** 2)
    assert zf["value"] == pytest.approx(np.sum(np.square(taps)) / 10**0.6 / 2 * enhancement, rel=0.01)


def test_taps_are_sampled_as_typed(sweep):
    (point,) = sweep("qam-equalizers", "ber", ESN0, [10], 1, {"channel.taps": [1, 0.9]})
    assert_on(point, Q(np.sqrt(20 / 1.81) * np.array([0.1, 1.9])).mean())


@pytest.mark.parametrize("detector", ["costas", "decision-directed"])
def test_both_loops_lock(sweep, detector):
    changes = {"receiver.loop.detector": detector, "channel.cfo_hz": 30}
    (point,) = sweep("qam-carrier-loops", "ber", ESN0, [6], 2, changes)
    assert point["value"] == pytest.approx(Q(np.sqrt(10**0.6)), rel=0.1)  # 0.15 with the 30 degrees left in
    for point in sweep("qam-carrier-loops", "loop-frequency", "channel.cfo_hz", [1, 30], 2, changes | {ESN0: 30}):
        assert point["value"] == pytest.approx(point["x"], abs=0.1)


def test_compensated_converters_meet_theory(sweep):
    (raw,) = sweep("qam-converters", "ber", ESN0, [7], 1, {"receiver.sampling_delay_symbols": 0})
    (mended,) = sweep("qam-converters", "ber", ESN0, [7], 4, {"receiver.equaliser": "mmse"})
    assert raw["value"] > 0.3
    assert_on(mended, Q(np.sqrt(10**0.7)), 0.1)


@pytest.mark.parametrize("equaliser", ["mmse", "mmse-dfe"])
def test_the_end_to_end_chain_comes_within_a_decibel_of_white_noise(sweep, equaliser):
    (point,) = sweep("qam-end-to-end", "ber", ESN0, [14], 2, {"modulation": "16qam", "receiver.equaliser": equaliser})
    assert qam_ber(16, 10**1.4) < point["high"] < qam_ber(16, 10**1.3)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("qam-awgn", {"modulation": "8psk", "channel.phase_deg": 7, "channel.taps": [1, "0.2j"]}),
        ("qam-awgn", {"modulation": "4pam", "pulse": {"shape": "rect"}, "receiver.sampling_delay_symbols": 0.25}),
        ("qam-awgn", {"channel.paths": [{"delay_s": 0.4e-6, "gain": "0.5j"}, {"delay_s": 0, "gain": 1}]}),
        (
            "qam-converters",
            {"converters.adc_cutoff_hz": 6e6, "carrier": {"frequency_hz": 20e6}, "channel.phase_deg": 15},
        ),
        ("passband-16qam", {"channel.taps": [1, 0.4], "receiver.equaliser": "zf", "source.bits": 40_000}),
        ("passband-16qam", {"pulse": {"shape": "sine", "frequency_hz": 100}, "channel.band": {"width_hz": 200}}),
        ("fdm-pam", {"receiver.user": 2, "receiver.separation.half_width_hz": 8, "channel.delay_samples": 31}),
        ("fdm-pam", {"channel.noise_filter": {"cutoff_of_nyquist": 0.5}}),
    ],
)
def test_theory_follows_a_changed_scenario(sweep, name, changes):
    (point,) = sweep(name, "ser", ESN0, [4], 4, changes)
    assert_on(point, point["theory"], None)


@pytest.mark.parametrize(("profile", "levels_db"), [("default", [3, 9]), ("classic", [3, 10]), ("fast", [9, 17])])
def test_the_modem_fails_below_its_sensitivity_and_not_above(sweep, profile, levels_db):
    below, above = sweep("link-sensitivity", "per", ESN0, levels_db, 4, {"profile": profile})
    assert (below["errors"], above["errors"], above["trials"]) == (4, 0, 4)


def test_a_missed_packet_has_half_its_bits_wrong(sweep):
    near, far = sweep("link-sensitivity", "ber", ESN0, [15, -20], 2, {})
    assert (near["errors"], far["value"]) == (0, pytest.approx(0.5, abs=0.02))


def test_every_fault_of_the_channel_can_be_swept():
    assert set(Faults.model_fields) == {field.name for field in fields(Channel)}


@pytest.mark.parametrize("burst", [1, 50])
def test_intervals_cover_the_truth_even_if_errors_come_in_bursts(burst, rng):
    covered = 0
    for _ in range(300):
        tally = Moments()
        for block in rng.random((30, 20)) < 0.1:
            tally = tally.including(block.repeat(burst))
        covered += tally.rate().low <= 0.1 <= tally.rate().high
    assert 0.92 < covered / 300 < 0.995
