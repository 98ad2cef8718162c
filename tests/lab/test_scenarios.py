import json
import pickle

import numpy as np
import pytest

from scenarios import SMALL, shipped, write
from sdr_link import LinkError
from sdr_link.lab.scenario import load_scenario, scenario_names
from sdr_link.lab.sweep import run_scenario
from sdr_link.lab.variations import changed, values
from sdr_link.report.lab import draw_figure


def test_every_shipped_scenario_loads_and_can_travel():
    assert len(scenario_names()) == 13
    for name in scenario_names():
        task = load_scenario(name).tasks[-1]
        assert pickle.loads(pickle.dumps(task)) == task


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"version": 2}, "version must be 1"),
        ({"chain.modulaton": "qpsk"}, "Did you mean 'modulation'"),
        ({"chain.modulation": "32qam"}, "modulation: give one of"),
        ({"chain.pulse.rolloff": 2}, "pulse.rolloff"),
        ({"chain.pulse.shape": "sine"}, "pulse.frequency_hz"),
        ({"chain.symbol_rate": None}, "symbol_rate"),
        ({"chain.source.bits": "1e9"}, "source.bits"),
        ({"chain.source.start_bits": 101}, "source.start_bits"),
        ({"chain.carrier.frequency_hz": 3e6}, "carrier.frequency_hz"),
        ({"chain.carrier.frequency_hz": 0}, "0 Hz has no Q"),
        ({"chain.channel.taps": [0, 0]}, "pass nothing"),
        ({"chain.channel.taps": [1, "nan"]}, "channel.taps.1"),
        ({"chain.channel.paths": [{"delay_s": 170, "gain": 1}]}, "delay_s"),
        ({"chain.channel": {"esn0_db": 1, "ebn0_db": 1}}, "only one of"),
        ({"chain.receiver.acquire": "phase"}, "source.start_symbols"),
        ({"chain.receiver.user": 2}, "receiver.user"),
        ({"modem": {}}, "either chain"),
        ({"stop.max_blocks": 0}, "stop.max_blocks"),
        ({"figures": []}, "figures is empty"),
        ({"figures.0.draw": "pie"}, "draw must be one of"),
        ({"figures.0.draw": "PER"}, "needs modem"),
        ({"figures.0.draw": "loop-frequency"}, "needs chain.receiver.loop"),
        ({"figures.0.draw": "eye"}, "against does not apply"),
        ({"figures.0.against": None}, "against must name one key"),
        ({"figures.0.against": {"channel.snr": [1]}}, "figures.0 .*unknown key 'snr'"),
        ({"figures.0.against": {"channel.esn0_db": [0, 1000]}}, "channel.esn0_db"),
        ({"figures.0.against": {"channel.esn0_db": []}}, "channel.esn0_db has no values"),
        ({"figures.0.against": {"channel.esn0_db": {"from": 0, "to": 9, "step": 0}}}, "step must lead"),
        ({"figures.0.against": {"modulation": ["qpsk"]}}, "modulation: 'qpsk' is not a number"),
        ({"figures.0.curves": ["bpsk"]}, "figures.0.curves: give a key"),
        ({"figures.0.set": {"symbol_rate.x": 1}}, "symbol_rate.x leads to no setting"),
        ({"figures": [{"title": "t", "draw": "eye", "set": {"stage": "sent"}}]}, "cannot show the stage 'sent'"),
        ({"chain": None, "modem": {"profile": "nothing"}}, "no profile"),
        ({"chain": None, "modem": {"payload_bytes": 10**6}}, "payload_bytes must be at most"),
        ({"chain": None, "modem": {"channel": {"clock_ppm": 1e9}}}, "clock_ppm"),
        ({"chain": None, "modem": {"channel": {"trace": "none.csv"}}}, "channel.trace: .*does not exist"),
    ],
)
def test_an_invalid_scenario_is_refused_by_key(tmp_path, changes, words):
    with pytest.raises(LinkError, match=words):
        load_scenario(write(tmp_path / "bad.yaml", changed(SMALL, changes)))


def test_a_range_includes_its_end():
    assert values("k", {"from": 0.8, "to": 1.1, "step": 0.1}) == [0.8, 0.9, 1.0, 1.1]
    assert values("k", {"from": "3e-9", "to": 0, "step": "-1e-9"}) == [3e-9, 2e-9, 1e-9, 0]


def test_all_users_follows_their_number(tmp_path):
    scenario = load_scenario(write(tmp_path / "s.yaml", changed(shipped("fdm-pam"), {"chain.carrier.users": 5})))
    assert [title for title, _ in scenario.figures[0].panels] == [f"user {n}" for n in range(1, 6)]


def test_a_point_stops_at_enough_errors_or_at_its_cap(tmp_path):
    noisy, _, quiet = run_scenario(load_scenario(write(tmp_path / "s.yaml"))).as_json()["curves"][0]["points"]
    assert (noisy["trials"], quiet["trials"]) == (2000, 8000)
    assert noisy["errors"] >= 50 > quiet["errors"]


def test_an_interrupted_sweep_resumes_to_the_same_numbers(tmp_path):
    scenario, folder = load_scenario(write(tmp_path / "s.yaml")), tmp_path / "points"

    def interrupt(count):
        if len(list(folder.glob("*.json"))) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_scenario(scenario, None, folder, interrupt)
    cut_short, later_version, *_ = folder.glob("*.json")
    cut_short.write_text(cut_short.read_text()[:50])
    later_version.write_text(json.dumps(json.loads(later_version.read_text()) | {"version": 2}))
    resumed = run_scenario(scenario, None, folder)
    assert resumed.resumed == 2
    assert resumed.as_json() == run_scenario(scenario).as_json()


@pytest.mark.parametrize("changes", [{"seed": 2}, {"chain.pulse.rolloff": 0.3}, {"stop.errors": 500}])
def test_points_of_a_changed_scenario_are_not_reused(tmp_path, changes):
    before, after = (
        run_scenario(load_scenario(write(tmp_path / "s.yaml", settings)), None, tmp_path / "points")
        for settings in (SMALL, changed(SMALL, changes))
    )
    assert after.resumed == 0
    assert after.as_json() != before.as_json()


def test_a_point_changes_with_the_files_that_it_names(tmp_path):
    path = write(tmp_path / "s.yaml", changed(shipped("link-sensitivity"), {"modem.channel.trace": "gain.csv"}))
    identities = set()
    for gain in (1, 2):
        (tmp_path / "gain.csv").write_text(f"time_s,gain_re,gain_im\n0,1,0\n1e-3,{gain},0\n")
        identities.add(load_scenario(path).tasks[0].identity)
    assert len(identities) == 2


def look(tmp_path, name, draw, changes, **more):
    figure = {"title": "t", "draw": draw, "set": changes, **more}
    results = run_scenario(load_scenario(write(tmp_path / "s.yaml", shipped(name), figures=[figure])))
    assert draw_figure(results, results.scenario.figures[0]).startswith(b"\x89PNG")
    (traces,) = results.pictures.values()
    return traces


def test_the_spectrum_holds_each_users_power(tmp_path):
    (trace,) = look(tmp_path, "fdm-pam", "spectrum", {"stage": "sent"})
    watts = 10 ** (trace.y / 10) * np.diff(trace.x)[0]
    by_user = [watts[np.abs(np.abs(trace.x) - carrier_hz) < 7.5].sum() for carrier_hz in (0, 20, 40)]
    assert by_user == pytest.approx([0.05] * 3, rel=0.03)


def test_the_equaliser_opens_the_eye_and_the_phase_error_settles(tmp_path):
    changes = {"source.bits": 2000}
    before, after = (
        look(tmp_path, "qam-end-to-end", "eye", changes | {"stage": s})[0] for s in ("matched", "forward-filtered")
    )
    assert np.abs(after.y[:, after.x == 0]) == pytest.approx(np.sqrt(0.5), abs=0.03)
    assert np.abs(before.y[:, before.x == 0]).min() < 0.6
    assert np.abs(look(tmp_path, "qam-end-to-end", "phase-error", changes)[0].y).max() < 2


def test_the_other_pictures(tmp_path):
    dots, ideal = look(tmp_path, "qam-offsets", "constellation", {"modulation": "bpsk", "channel.phase_deg": 30})
    assert dots.y / dots.x == pytest.approx(np.tan(np.pi / 6), abs=1e-3)
    assert ideal.x.tolist() == [1, -1]
    i, q = look(tmp_path, "correlator-pulses", "waveform", {"stage": "shaped", "source.bits": 16}, x_range=[0, 2])
    assert np.abs([i.y, q.y]) == pytest.approx(np.sqrt(0.5))
    (pulse,) = look(tmp_path, "fdm-pam", "pulse", {})
    assert pulse.x[pulse.y.argmax()] == 0
    (gain,) = look(tmp_path, "fdm-pam", "filter-gain", {"receiver.user": 2})
    assert gain.x[gain.y > -3.01][[0, -1]] == pytest.approx([10, 30], abs=0.05)
    (delay,) = look(tmp_path, "fdm-pam", "group-delay", {})
    assert delay.y[0] == pytest.approx(1 / np.sin(np.pi / 20) / (2 * np.pi * 10), rel=0.03)
    fast = {"samples_per_symbol": 400, "channel.band": None, "source.bits": 8000, "channel.noise_variance": 1e12}
    bars, triangle = look(tmp_path, "correlator-integers", "integer-errors", fast, blocks=8)
    assert bars.y == pytest.approx(triangle.y, abs=7e-4)
    assert triangle.y == pytest.approx((256 - np.abs(triangle.x)) / 256**2, abs=1e-4)
