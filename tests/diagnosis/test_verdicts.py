import numpy as np
import pytest

from sdr_link import Profile, Receiver, load_profile, modulate
from sdr_link.analysis.scene import Scene
from sdr_link.channel import Channel, Echo, Spur
from sdr_link.channel.model import BENCH
from sdr_link.dsp.constellations import NAMED
from sdr_link.modem.profile import profile_names
from sdr_link.report import Report
from signals import RATE, changed_profile, noise, on_air, real_capture, shaped

PAYLOAD = np.random.default_rng(2).bytes(1715)


def verdicts(iq, profile="default", sample_rate=RATE):
    receiver = Receiver(profile, sample_rate=sample_rate)
    report = Report(receiver, "test")
    report.add_samples(iq)
    for reception in [*receiver.feed_receptions(iq), *receiver.flush_receptions()]:
        report.add_reception(reception)
    return {verdict.kind: str(verdict) for verdict in report.verdicts}


def capture(profile="default", sample_rate=RATE, **faults):
    profile, faults = load_profile(profile), {"esn0_db": 20, "delay_samples": 6000, "tail_samples": 6000} | faults
    return on_air(PAYLOAD[: profile.max_payload_bytes], profile, sample_rate, **faults)


def only(kind, found):
    assert list(found) == [kind], found
    return found[kind]


@pytest.mark.parametrize("name", profile_names())
def test_a_healthy_capture_gets_none(name):
    profile = load_profile(name)
    rate = profile.usual_sample_rate
    assert verdicts(capture(name, rate, esn0_db=30, dc_dbc=-5, spurs=(Spur(0.1e6, -25),)), name, rate) == {}
    assert verdicts(modulate(bytes(profile.max_payload_bytes), name, sample_rate=rate), name, rate) == {}


@pytest.mark.parametrize("seed", range(3))
def test_a_bench_is_healthy(seed, default):
    burst = modulate(PAYLOAD, default, sample_rate=RATE)
    assert verdicts(BENCH.apply(burst, sample_rate=RATE, symbol_rate=12.5e6, seed=seed)) == {}
    assert verdicts(capture(esn0_db=8, gain_db=-30, adc_bits=8, seed=seed)) == {}


def test_real_captures_are_healthy_and_given_no_false_symbol_rate(shared):
    for truth in sorted(shared.glob("real/*/truth.json")):
        iq, _, given = real_capture(truth.parent)
        pulse = {"shape": "rect"} if given["rolloff"] is None else {"rolloff": given["rolloff"]}
        template = [None if np.isnan(symbol) else (symbol.real, symbol.imag) for symbol in given["template"]]
        settings = {
            "version": 1,
            "name": "theirs",
            "symbol_rate": given["symbol_rate"],
            "pulse": pulse,
            "constellation": [(point.real, point.imag) for point in given["constellation"]],
            "frame": {"kind": "foreign", "template": template},
        }
        assert verdicts(iq, Profile.checked(settings, "test"), given["sample_rate"]) == {}, truth
        scene = Scene(iq, sample_rate=given["sample_rate"], samples_per_symbol=8)
        assert scene.has_signal
        assert scene.symbol_rate in (None, pytest.approx(given["symbol_rate"], rel=1e-3)), truth


@pytest.mark.parametrize("count", [1, 300, 20_000, 600_000])
def test_no_signal(count, rng):
    assert "only zeros" in only("no signal", verdicts(np.zeros(count, np.complex64)))
    only("no signal", verdicts(noise(rng, count, 1e-6) + 0.01))
    only("no signal", verdicts(np.full(count, 0.3 - 0.1j, np.complex64)))


def test_a_receivers_own_filter_and_spur_are_no_signal(rng):
    filtered = np.convolve(noise(rng, 200_000), np.sinc(np.arange(-40, 41) / 2) * np.hanning(81), "same")
    assert "tone at 2 MHz" in only("no signal", verdicts(filtered + np.exp(2j * np.pi * 0.08 * np.arange(200_000))))


@pytest.mark.parametrize("faults", [{"gain_db": 10, "adc_bits": 12}, {"clip_level": 0.05}])
def test_clipping(faults):
    only("clipping", verdicts(capture(**faults)))


@pytest.mark.parametrize(
    ("name", "esn0_db"), [("default", 4), ("default", -1), ("default", -4), ("fast", 10), ("classic", 4)]
)
def test_too_weak(name, esn0_db):
    said = only("too weak", verdicts(capture(name, esn0_db=esn0_db), name))
    assert float(said.split()[4]) == pytest.approx(esn0_db, abs=2)


def test_robust_is_advised_only_to_those_not_using_it():
    assert "--profile robust" in verdicts(capture(esn0_db=4))["too weak"]
    assert "--profile robust" not in verdicts(capture("robust", esn0_db=-1.5), "robust")["too weak"]


@pytest.mark.parametrize(
    ("cfo_hz", "rate", "flag"), [(-9e6, 50e6, "-9M"), (25e6, 100e6, "25M"), (2e6, 25e6, "2M"), (11e6, 25e6, "11M")]
)
def test_off_frequency(cfo_hz, rate, flag):
    assert f"--offset {flag}." in only(
        "off frequency", verdicts(capture("default", rate, cfo_hz=cfo_hz), "default", rate)
    )


@pytest.mark.parametrize(("rate", "flag"), [(30.72e6, "30.72M"), (20e6, "20M"), (100e6, "100M"), (26e6, "26M")])
def test_a_wrong_sample_rate(rate, flag):
    assert f"--sample-rate {flag}." in only("different symbol rate", verdicts(capture("default", rate)))


def test_somebody_elses_symbol_rate(rng):
    theirs = np.pad(shaped(rng.choice(NAMED["qpsk"], 3000), 5, 0.35), 5000)
    assert "5 Msym/s" in only("different symbol rate", verdicts(theirs + noise(rng, len(theirs), 0.01)))


@pytest.mark.parametrize(
    ("sent", "used"), [("classic", "default"), ("default", "classic"), ("fdm3", "default"), ("narrow", "fast")]
)
def test_a_different_profile(sent, used):
    assert f"--profile {sent}." in only("different profile", verdicts(capture(sent), used))


def test_an_unknown_preamble(rng):
    theirs = np.pad(shaped(rng.choice(NAMED["qpsk"], 9000), 2, 0.25), 5000)
    assert "preamble" in only("different profile", verdicts(theirs + noise(rng, len(theirs), 0.01)))


def test_traffic_that_fills_the_sample_rate_is_not_too_weak(rng):
    theirs = np.pad(noise(rng, 20_000), 2500)
    only("other traffic", verdicts(theirs + noise(rng, len(theirs), 0.01)))


def test_a_header_that_asks_for_too_much():
    longer = changed_profile(max_duration_s=2e-3)
    only("different profile", verdicts(on_air(PAYLOAD * 2, longer, esn0_db=20)))


def test_a_burst_cut_short(rng):
    iq = capture()
    assert "ends 50%" in only("burst cut short", verdicts(iq[:15_800]))
    assert "not its preamble" in only("burst cut short", verdicts(iq[9000:]))
    assert "signal stops" in only("burst cut short", verdicts(np.append(iq[:15_800], noise(rng, 20_000, 0.005))))
    assert "samples were lost" in only("burst cut short", verdicts(np.delete(iq, range(15_800, 16_101))))
    only("burst cut short", verdicts(iq[:6450]))
    assert "burst cut short" in verdicts(capture("classic")[:14_000], "classic")


@pytest.mark.parametrize(
    ("echo", "esn0_db"), [(Echo(240e-9, 0.6j), 25), (Echo(160e-9, -0.9), 9), (Echo(4e-6, 0.8), 25)]
)
def test_a_strong_echo(echo, esn0_db):
    said = only("strong echo", verdicts(capture(echoes=(echo,), esn0_db=esn0_db)))
    number, unit = said.split()[8:10]
    assert float(number) * {"ns": 1e-9, "µs": 1e-6}[unit] == pytest.approx(echo.delay_s, rel=0.1)


@pytest.mark.parametrize("level_dbc", [-5, 5, 30])
def test_a_tone_interferes(level_dbc):
    said = only("interferer", verdicts(capture(spurs=(Spur(-2e6, level_dbc),))))
    assert "2 MHz below" in said
    assert float(said.split()[10]) == pytest.approx(level_dbc, abs=2)


def test_another_burst_interferes(rng):
    iq = capture()
    iq[12_000:20_000] += noise(rng, 8000, 2.0)
    only("interferer", verdicts(iq))


def test_a_steady_narrow_signal_interferes(rng):
    iq = capture()
    theirs = shaped(rng.choice(NAMED["qpsk"], 3000), 16, 0.35)[2000 : 2000 + len(iq)]
    only("interferer", verdicts(iq + theirs * np.exp(2j * np.pi * 0.1 * np.arange(len(iq)))))


def test_plain_pictures_without_gaps_are_not_their_own_interferer():
    bursts = np.tile(modulate(bytes(800) + b"\xff" * 915, "classic", sample_rate=RATE), 3)
    assert verdicts(BENCH.apply(bursts, sample_rate=RATE, symbol_rate=12.5e6, seed=1)[2000:], "classic") == {}


def test_phase_noise():
    only("phase noise", verdicts(capture(phase_noise_hz=300e3)))


def test_a_need_is_given_only_for_a_mode_that_a_header_named():
    assert "needs about 12" in verdicts(capture("fast", esn0_db=10), "default")["too weak"]
    assert "needs" not in verdicts(capture("robust", esn0_db=-5), "default")["too weak"]


def test_clipped_noise_is_not_also_too_weak():
    only("clipping", verdicts(capture(esn0_db=3, clip_level=0.3)))


def test_a_weak_burst_from_a_saturated_amplifier_is_not_to_be_raised(rng):
    sent = modulate(PAYLOAD, "fast", sample_rate=RATE)
    iq = np.pad(sent / np.hypot(abs(sent), 0.1), 6000)
    assert "transmit gain" not in only("too weak", verdicts(iq + noise(rng, len(iq), 0.15)))


@pytest.mark.parametrize(("fault", "kind"), [({"esn0_db": 4}, "too weak"), ({"phase_noise_hz": 3e5}, "phase noise")])
def test_bursts_without_gaps(fault, kind):
    bursts = np.tile(modulate(PAYLOAD, "default", sample_rate=RATE), 3)
    iq = Channel(**{"esn0_db": 25} | fault).apply(bursts, sample_rate=RATE, symbol_rate=12.5e6, seed=1)
    only(kind, verdicts(iq))


def test_a_failure_far_from_the_loudest_stretch_is_explained(rng):
    blocks = [capture(), noise(rng, 1 << 21, 1e-6), capture(phase_noise_hz=1e5, gain_db=-20), noise(rng, 1 << 21, 1e-6)]
    receiver = Receiver("default", sample_rate=RATE)
    report = Report(receiver, "test")
    for reception in receiver.receptions(report.watch(np.array_split(np.concatenate(blocks), 9))):
        report.add_reception(reception)
    assert [verdict.kind for verdict in report.verdicts] == ["phase noise"]


@pytest.mark.parametrize(("size", "count", "gap"), [(1, 1, 200_000), (1, 40, 0), (1715, 6, 3000)])
def test_short_and_repeated_bursts_beside_a_weak_spur_are_healthy(size, count, gap, default):
    bursts = np.tile(np.pad(modulate(PAYLOAD[:size], default, sample_rate=RATE), (gap, 0)), count)
    channel = Channel(esn0_db=10, spurs=(Spur(2.147e6, -18),), dc_dbc=-10, tail_samples=gap)
    assert verdicts(channel.apply(bursts, sample_rate=RATE, symbol_rate=12.5e6, seed=1)) == {}
