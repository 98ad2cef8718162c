"""A scenario's numbers are refused by name when they are out of range, and its names stay text."""

import csv
import dataclasses
import io
import math

import numpy as np
import pytest
import yaml

from sdr_link import LinkError
from sdr_link.channel import Channel, Echo
from sdr_link.lab.scenario import load_scenario
from sdr_link.lab.sweep import run_scenario
from sdr_link.report.lab import LabFiles

ABSURD = [1e300, -1e300, 10**400, math.nan, math.inf]
NAMES = ["=1+1", "+1", "-1", "@A1", "a;=1", 'a; "@b', "\t=1", "a\n=1", "a\r=1", "\x1b[2J<script>"]
CHAIN_KEYS = """symbol_rate samples_per_symbol power_w source.bits source.start_symbols pulse.frequency_hz
pulse.span_symbols carrier.frequency_hz channel.delay_samples channel.cfo_hz channel.esn0_db channel.band.width_hz
receiver.user receiver.settling_symbols receiver.separation.half_width_hz"""


def load(folder, figure=None, **settings):
    figure = {"title": "f", "draw": "ber", "against": {"channel.phase_deg": [0]}} | (figure or {})
    given = {"version": 1, "title": "t", "chain": {"symbol_rate": 1e3, "source": {"bits": 64}}, "figures": [figure]}
    (folder / "s.yaml").write_text(yaml.safe_dump(given | settings))
    return load_scenario(folder / "s.yaml")


@pytest.mark.parametrize("key", CHAIN_KEYS.split())
def test_a_chain_refuses_an_absurd_number_by_name(tmp_path, key):
    for value in ABSURD:
        with pytest.raises(LinkError, match=key):
            load(tmp_path, {"set": {key: value}})


@pytest.mark.parametrize("key", ["errors", "min_blocks", "max_blocks"])
def test_a_stopping_rule_has_limits(tmp_path, key):
    for value in ABSURD:
        with pytest.raises(LinkError, match=key):
            load(tmp_path, stop={key: value})


@pytest.mark.parametrize("key", sorted({f.name for f in dataclasses.fields(Channel) if f.default != ()} - {"trace"}))
def test_a_channel_refuses_an_absurd_number_by_name(key):
    for value in [*ABSURD, np.float32("nan"), np.int64(10**18)]:
        with pytest.raises(LinkError, match=key):
            Channel(**{key: value})


def test_an_echo_is_limited_in_samples():
    with pytest.raises(LinkError, match="echo's delay"):
        Channel(echoes=(Echo(0.9, 0.5),)).apply(np.ones(8), sample_rate=1e10, symbol_rate=1e6)


def test_names_stay_text_in_the_csv_and_the_page(tmp_path):
    scenario = load(tmp_path, {"curves": [{"label": name} for name in NAMES]}, title=NAMES[-1])
    results = run_scenario(scenario)
    for name in ["", *NAMES]:
        figure = dataclasses.replace(scenario.figures[0], title=name, x_label=name)
        results = dataclasses.replace(results, scenario=dataclasses.replace(scenario, figures=(figure,)))
        text = results.as_csv()
        assert [line.isprintable() for line in text.split("\n")] == [True] * (len(NAMES) + 2)
        for delimiter in ",;":
            cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
            assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]
    LabFiles(tmp_path, "s").write(results)
    page = (tmp_path / "s.html").read_text()
    assert "\x1b" not in page and "<script" not in page


def test_a_refusal_spells_out_control_characters(tmp_path):
    with pytest.raises(LinkError) as refusal:
        load(tmp_path, {"title": "a\x1b[2J\n", "against": {"\x1b[2J": []}})
    assert str(refusal.value).isprintable()
