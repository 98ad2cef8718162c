import numpy as np
import pytest

from sdr_link import LinkError
from sdr_link.channel import Channel, Echo, GainTrace, Spur, StartupSwing

N = np.arange(100_000)
TONE = (0.5 * np.exp(2j * np.pi * 0.05 * N)).astype(np.complex64)
INSIDE = slice(200, 99_000)


def through(signal=TONE, seed=1, **faults):
    return Channel(**faults).apply(signal, sample_rate=25e6, symbol_rate=5e6, seed=seed)


def line_dbc(samples, frequency):
    return 20 * np.log10(abs(np.mean(samples * np.exp(-2j * np.pi * frequency * N))) / 0.5)


def test_no_fault_no_change():
    assert np.array_equal(through(), TONE)


def test_esn0_follows_its_definition_whatever_the_silence_and_gain():
    padded = np.pad(TONE, 50_000)
    added = through(padded, esn0_db=10, gain_db=-20) - padded / 10
    assert 0.05**2 / (np.mean(abs(added) ** 2) * 5e6 / 25e6) == pytest.approx(10, rel=0.01)


def test_a_seed_repeats_the_noise():
    assert np.array_equal(through(esn0_db=3), through(esn0_db=3))
    assert not np.array_equal(through(esn0_db=3), through(esn0_db=3, seed=2))


def test_delay_clock_carrier_and_echo_act_on_a_tone_as_theory_says():
    received = through(delay_samples=7.25, clock_ppm=80, cfo_hz=-1e5, phase_rad=1, echoes=(Echo(-100e-9, 0.3j),))
    frequency = 0.05 * (1 + 80e-6)
    expected = 0.5 * np.exp(2j * np.pi * (frequency * (N - 7.25) - 0.004 * N) + 1j)
    expected *= 1 + 0.3j * np.exp(2j * np.pi * frequency * 2.5)
    assert abs(received[INSIDE] - expected[INSIDE]).max() < 1e-4


def test_dc_spur_and_image_levels():
    received = through(dc_dbc=-18, spurs=(Spur(2.5e6, -20),), iq_gain_db=0.5, iq_phase_deg=3)
    gain, cosine = 10 ** (0.5 / 20), np.cos(np.radians(3))
    image_db = 10 * np.log10((1 + gain**2 - 2 * gain * cosine) / (1 + gain**2 + 2 * gain * cosine))
    assert [line_dbc(received, 0), line_dbc(received, 0.1)] == pytest.approx([-18, -20], abs=0.01)
    assert line_dbc(received, -0.05) - line_dbc(received, 0.05) == pytest.approx(image_db, abs=0.01)


def test_clipping_and_quantisation(rng):
    assert abs(through(clip_level=0.3).view(np.float32)).max() == pytest.approx(0.3)
    signal = rng.uniform(-0.9, 0.9, 200_000).view(complex)
    assert np.mean(abs(through(signal, adc_bits=8) - signal) ** 2) == pytest.approx(2 / 128**2 / 12, rel=0.02)
    assert through([2 - 2j], adc_bits=8)[0] == 127 / 128 - 1j


def test_phase_noise_decorrelates_at_its_linewidth():
    wander = through(np.ones(1_000_000), phase_noise_hz=1e5)
    assert abs(np.mean(wander[50:] * wander[:-50].conj())) == pytest.approx(np.exp(-np.pi * 1e5 * 50 / 25e6), abs=0.02)


def test_startup_formula_resembles_a_real_usrp(shared):
    time_s = np.linspace(0, 120e-6, 200)
    measured = GainTrace.from_csv(shared / "channels/usrp-2018-startup.csv")(time_s)
    assert np.unwrap(np.angle(measured / StartupSwing()(time_s))).std() < 0.15


def test_trace_starts_with_the_burst_and_keeps_its_last_slope(tmp_path):
    (tmp_path / "t.csv").write_text("time_s,gain_re,gain_im\n0,1,0\n4e-6,0,2\n")
    received = through(np.pad(np.ones(201), (30, 0)), trace=GainTrace.from_csv(tmp_path / "t.csv"))
    assert received[[30, 80, 130, 230]] == pytest.approx([1, 1.5 * np.exp(0.25j * np.pi), 2j, -2], abs=1e-6)


@pytest.mark.parametrize("rows", ["0,1,0", "0,1,0\n0,1,0", "0,1,0\n1,nan,0", "0,1\n1,1", ""])
def test_bad_trace(rows, tmp_path):
    (tmp_path / "t.csv").write_text(rows)
    with pytest.raises(LinkError, match=r"t\.csv"):
        GainTrace.from_csv(tmp_path / "t.csv")


@pytest.mark.parametrize("fault", [{"esn0_db": np.nan}, {"delay_samples": -1}, {"adc_bits": 0}, {"cfo_hz": np.inf}])
def test_bad_setting(fault):
    with pytest.raises(LinkError, match=next(iter(fault))):
        Channel(**fault)


def test_a_trace_names_its_row_that_is_not_finite(tmp_path):
    (tmp_path / "t.csv").write_text("time_s,gain_re,gain_im\n0,1,0\n1e-6,nan,0\n2e-6,1,0\n")
    with pytest.raises(LinkError, match="row 2 of its numbers"):
        GainTrace.from_csv(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *((field, np.nan) for field in ("amplitude_rad", "period_s", "decay_s", "offset_rad")),
        *((field, value) for field in ("period_s", "decay_s") for value in (0, 1e-320)),
        ("amplitude_rad", np.inf),
        ("offset_rad", -np.inf),
        ("amplitude_rad", 1j),
        ("period_s", "104us"),
        ("decay_s", None),
    ],
)
def test_bad_swing_names_its_field(field, value):
    with pytest.raises(LinkError, match=f"swing's {field} is"):
        StartupSwing(**{field: value})


@pytest.mark.parametrize(
    "fields",
    [
        {"amplitude_rad": 0},
        {"amplitude_rad": np.float32(-3)},
        {"period_s": np.inf, "decay_s": np.inf},
        {"amplitude_rad": 1e9, "period_s": 1e-15, "decay_s": 1e-15, "offset_rad": -1e9},
    ],
)
def test_swing_at_its_limits_only_turns_the_phase(fields):
    assert np.abs(through(np.ones(100), trace=StartupSwing(**fields))) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("time_s", "gain", "message"),
    [
        ([0, np.nan], [1, 1], r"time_s\[1\] is nan"),
        ([0, np.inf], [1, 1], r"time_s\[1\] is inf"),
        ([0, 1], [complex(1, np.nan), 1], r"gain\[0\] is"),
        ([0, 1, 2], [1, 1], "gain has 2 .* time_s has 3"),
        ([0], [1], "time_s has 1"),
        ([], [], "time_s has 0"),
        ([0, 1, 1], [1, 1, 1], "time_s must rise, but 1 follows 1"),
        (np.array([2, 1], np.uint8), [1, 1], "time_s must rise, but 1 follows 2"),
        ([0, 1j], [1, 1], "time_s is not .* real numbers"),
        ([0, 1], 1, "gain is not"),
        ([0, 1], [[1, 0], [1, 0]], "gain is not"),
        ([0, 1], [1, [1, 0]], "gain is not"),
        ([0, 1], ["1", "1"], "gain is not"),
    ],
)
def test_bad_trace_built_directly_names_its_field(time_s, gain, message):
    with pytest.raises(LinkError, match=message):
        GainTrace(time_s, gain)


def test_trace_may_be_built_from_lists():
    assert GainTrace([0, 2], [1, 3])(np.array([1.0])) == pytest.approx([2])


def test_a_time_that_stands_twice_is_a_step():
    assert GainTrace([0, 1, 1, 2], [1, 1, 3, 3])(np.array([0.9, 1.1])) == pytest.approx([1, 3])
