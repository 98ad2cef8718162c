"""Scenario files for the lab's tests."""

import yaml

from sdr_link.lab.scenario import load_scenario, scenario_path
from sdr_link.lab.sweep import run_scenario

SMALL = {
    "version": 1,
    "title": "Small",
    "chain": {"symbol_rate": 1e6, "source": {"bits": 2000}},
    "stop": {"errors": 50, "max_blocks": 4},
    "figures": [
        {
            "title": "BER",
            "draw": "ber",
            "curves": {"modulation": ["bpsk", "16qam"]},
            "against": {"channel.esn0_db": [0, 4, 8]},
        }
    ],
}


def write(path, settings=SMALL, **replaced):
    path.write_text(yaml.safe_dump(settings | replaced, sort_keys=False))
    return path


def shipped(name):
    return yaml.safe_load(scenario_path(name).read_text())


def sweep(folder, name, draw, key, values, blocks, changes):
    """Return the points of one curve on the link of a shipped scenario."""
    figure = {"title": "t", "draw": draw, "set": changes, "against": {key: values}}
    stop = {"min_blocks": blocks, "max_blocks": blocks}
    numbers = run_scenario(
        load_scenario(write(folder / "s.yaml", shipped(name), figures=[figure], stop=stop))
    ).as_json()
    (curve,) = numbers["curves"] + numbers["statistics"]
    return curve["points"]
