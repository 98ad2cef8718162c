import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import make_captures
import sdr_link
from sdr_link.recordings import Metadata, open_recording, write_recording
from signals import RATE, noise, on_air

CAPTURES = Path(__file__).parents[2] / "captures"
EXPECTED = Path("mine/default.expected.json")


@pytest.fixture
def mine(cli):
    Path("mine").mkdir()
    for name in ("default", "damaged", "noise"):
        for path in CAPTURES.glob(f"{name}.*"):
            shutil.copy(path, "mine")


def rewrite(name, change):
    path = f"mine/{name}.sigmf-meta"
    write_recording(path, [change(open_recording(path).read())], Metadata(RATE))


def test_the_captures_are_small_labelled_and_as_expected(cli):
    assert cli("verify", CAPTURES).status == 0
    assert sum(path.stat().st_size for path in CAPTURES.iterdir()) < 3e6
    assert {path.stem for path in CAPTURES.glob("*.sigmf-meta")} == set(make_captures.CAPTURES)
    assert all("Simulated" in path.read_text() for path in CAPTURES.glob("*.sigmf-meta"))


@pytest.mark.parametrize("name", ["fdm3", "damaged", "noise"])
def test_the_script_makes_captures_that_verify(name, cli):
    make_captures.make(Path("made"), name, make_captures.CAPTURES[name])
    assert cli("verify", "made").status == 0


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("default", lambda iq, other: other, "payload_sha256 is"),
        ("default", lambda iq, other: np.concatenate([iq[:9000], 0 * iq[9000:]]), "crc_ok is false, not true"),
        ("default", lambda iq, other: iq * np.exp(2j * np.pi * 1e4 / RATE * np.arange(len(iq))), "cfo_hz is 2"),
        ("default", lambda iq, other: 0 * iq, "is missing"),
        ("noise", lambda iq, other: other, "is not expected"),
    ],
)
def test_a_changed_capture_fails_until_it_is_accepted(name, change, words, mine, cli, default):
    rewrite(name, lambda iq: change(iq, on_air(b"other", default, esn0_db=28)))
    run = cli("verify", "mine")
    assert (run.status, run.out.count("DIFFERS")) == (1, 1)
    assert words in run.out
    assert cli("verify", "mine", "--update").status == 0
    assert cli("verify", "mine").status == 0


def test_other_wrong_bits_and_slightly_other_estimates_pass(mine, cli, rng):
    rewrite("damaged", lambda iq: np.concatenate([iq[:6000], noise(rng, 10_000, 0.01), iq[16_000:]]))
    rewrite("default", lambda iq: np.roll(iq, 2) + noise(rng, len(iq), 1e-6))
    before = EXPECTED.read_bytes()
    assert cli("verify", "mine").status == 0
    assert "updated" not in cli("verify", "mine", "--update").out
    assert EXPECTED.read_bytes() == before


def test_a_result_written_by_hand_checks_only_what_it_names(mine, cli):
    result = {"version": 1, "tolerances": {"start_sample": 1000}, "packets": [{"start_sample": 0, "crc_ok": True}]}
    EXPECTED.write_text(json.dumps(result), "utf-16")
    assert cli("verify", "mine").status == 0
    rewrite("default", lambda iq: np.pad(iq, (2000, 0)))
    cli("verify", "mine", "--update")
    assert json.loads(EXPECTED.read_text())["tolerances"]["start_sample"] == 1000


@pytest.mark.parametrize("missing", ["noise.expected.json", "noise.sigmf-meta"])
def test_half_of_a_pair_is_a_difference(missing, mine, cli):
    Path("mine", missing).unlink()
    run = cli("verify", "mine")
    assert run.status == 1
    assert f"{missing} is missing" in run.out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "line 1"),
        ("[]", "no version"),
        ('{"version": 2}', "newer sdr-link"),
        ('{"version": 1, "packets": [{"start_sample": 0, "snr": 3}]}', "snr_db"),
        ('{"version": 1, "packets": [], "tolerances": {"snr_db": NaN}}', "snr_db"),
    ],
)
def test_a_bad_result_is_kept_and_does_not_stop_the_rest(text, words, mine, cli):
    EXPECTED.write_text(text)
    run = cli("verify", "mine", "--update")
    assert run.refused(EXPECTED.name, words)
    assert "2 ok" in run.out
    assert EXPECTED.read_text() == text


def test_nothing_to_verify_is_not_a_pass(cli):
    assert cli("verify", ".").refused("no .sigmf-meta")
    assert cli("verify", "missing").refused("does not exist")


def test_one_capture_with_json_and_junit(cli):
    for name in ("good", "a & 'b'", "broken"):
        sdr_link.encode(name.encode(), f"mine/{name}.sigmf-meta")
    cli("verify", "mine", "--update")
    sdr_link.encode(b"other", "mine/a & 'b'.sigmf-meta")
    Path("mine/broken.expected.json").write_text("{")
    for name in ("mine/good.sigmf-meta", "mine/good.sigmf-data", "mine/good.expected.json", "mine/good"):
        assert cli("verify", name).out.splitlines() == ["ok       mine/good", "1 ok."]

    run = cli("verify", "mine", "--json", "--junit", "out/verify.xml")
    (result,) = run.json
    assert (run.status, result["passed"]) == (2, False)
    assert [capture["outcome"] for capture in result["captures"]] == ["differs", "failed", "ok"]
    suite = ElementTree.parse("out/verify.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert [[child.tag for child in case] for case in suite] == [["failure"], ["error"], []]
    assert cli("verify", "mine", "--junit", "mine/good.sigmf-meta").refused("overwrite")
