import csv
import json
from pathlib import Path

from scenarios import SMALL, write
from sdr_link.lab.scenario import load_scenario, scenario_names
from sdr_link.lab.variations import changed


def test_it_lists_the_scenarios_and_shows_one_to_copy(cli):
    assert [line.split()[0] for line in cli("simulate").out.splitlines()] == scenario_names()
    Path("mine.yaml").write_text(cli("simulate", "fdm-pam", "--show").out)
    assert load_scenario("mine.yaml").figures == load_scenario("fdm-pam").figures


def test_a_run_writes_a_page_and_its_numbers_and_a_second_resumes(cli):
    text = "=<script>$\\frac$ \x1b[2J 眼"
    changes = {"title": text, "figures.0.title": text, "figures.0.curves": [{"label": text}]}
    write(Path("a #1.yaml"), changed(SMALL, changes))
    first = cli("simulate", "a #1.yaml", "-o", "out", "--json", "--jobs", 1)
    assert first.status == 0
    (printed,) = first.json
    (curve,) = printed["curves"]
    assert curve["x_label"] == "Es/N0 (dB)"
    assert [point["x"] for point in curve["points"]] == [0, 4, 8]
    for point in curve["points"]:
        assert point["low"] < point["errors"] / point["trials"] < point["high"]
        assert abs(point["errors"] - point["theory"] * point["trials"]) < 4 * point["errors"] ** 0.5

    assert json.loads(Path("out/a #1.json").read_text()) == printed
    rows = list(csv.DictReader(Path("out/a #1.csv").read_text("utf-8").splitlines()))
    assert [int(row["errors"]) for row in rows] == [point["errors"] for point in curve["points"]]
    assert rows[0]["curve"].startswith("'=")
    page = Path("out/a #1.html").read_text("utf-8")
    assert page.count("data:image/png") == 1
    assert 'href="./a%20%231.csv"' in page
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "\x1b" not in page

    second = cli("simulate", "a #1.yaml", "-o", "out", "--json")
    assert second.json == first.json
    assert "3 of the 3 points" in second.err


def test_bad_input_is_refused_before_any_work(cli):
    assert cli("simulate", "qam").refused("no scenario", "qam-awgn")
    assert cli("simulate", write(Path("bad.yaml"), seed=-1)).refused("bad.yaml", "seed")
    assert cli("simulate", "qam-awgn", "--jobs", 0).refused("--jobs")
    assert cli("simulate", "qam-awgn", "--jobs", 2, "--scheduler", "").refused("--jobs", "--scheduler")
    assert cli("simulate", "qam-awgn", "-o", "bad.yaml").refused("Cannot write")
    Path("qam-awgn.csv").write_text("mine")
    assert cli("simulate", "qam-awgn", "-o", ".").refused("qam-awgn.csv", "would be lost")
    assert sorted(path.name for path in Path().iterdir()) == ["bad.yaml", "qam-awgn.csv"]
