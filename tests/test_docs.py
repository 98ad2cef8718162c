"""The docs' commands and code run, and their links lead somewhere."""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image
from scipy.io import savemat

from clusters import cluster
from radios.conftest import far_pluto, pluto, soapy, soapy_plugin, start  # noqa: F401 (fixtures)
from sdr_link import workflows
from sdr_link.dsp.constellations import NAMED
from sdr_link.lab.scenario import scenario_path
from sdr_link.recordings import Metadata, write_recording
from sdr_link.support.units import parse_hz
from signals import on_air, shaped

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMAND = re.compile(r"^ *(?:- run: )?((?:\w[^|\n]*\| )?sdr-link .*)", re.MULTILINE)
CODE = re.compile(r"^```(?:sh|yaml)\n(?s:.*?)^```|(?<=\n\n)(?: {4}.*\n)+", re.MULTILINE)
EMULATED = {"usrp-b200": "b200", "usrp-n210": "usrp2"}  # by the module emulator; test_uhd.py has the real UHD


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    return COMMAND.findall("\n".join(CODE.findall(page.read_text("utf-8"))))


def each_page_with(code):
    return pytest.mark.parametrize("page", [page for page in PAGES if code(page)], ids=lambda page: page.name)


@pytest.fixture
def files(cli, default, rng):
    """The files that the docs suppose a reader to have."""
    Image.fromarray(rng.random((140, 98)) < 0.5).save("picture.png")
    Image.linear_gradient("L").save("photo.jpg")
    Path("notes.bin").write_bytes(rng.bytes(5000))
    iq = on_air(b"hello", default, esn0_db=20, gain_db=-6)
    for name in ("bench.sigmf-meta", "captures/bench.sigmf-meta", "usrp_samples.cs16"):
        write_recording(name, [iq], Metadata(25e6))
    workflows.verify("captures", update=True)
    shutil.move("usrp_samples.cs16", "usrp_samples.dat")
    savemat("bench.mat", {"rx": iq, "tx": iq})

    sent = rng.choice(NAMED["qpsk"], 300) * 2**0.5
    Path("theirs.yaml").write_text(blocks(ROOT / "docs/foreign.md", "yaml")[0])
    Path("template.csv").write_text("".join(f"{s.real},{s.imag}\n" for s in sent[:50]) + "nan,nan\n" * 250)
    shaped(sent, 4, 0.35).astype(np.complex64).tofile("theirs.cf32")


class Reader:
    """Types a page's commands. Radios are emulated and clusters are local; what would take long is shortened."""

    def __init__(self, request, stack):
        self._fixture, self._stack, self._listener = request.getfixturevalue, stack, None

    def type(self, line):
        line, _, comment = line.partition("  # ")
        if " -o -" in line or "send -" in line.replace("--", ""):  # a real pipe needs real processes
            self._run_in_a_shell(line)
            return
        feeder, _, line = line.rpartition("| ")
        line, _, redirected_to = line.partition(" > ")
        words = shlex.split(line)[1:]
        if feeder:
            self._pipe_a_burst(words)
        if "--scheduler" in words:
            head, _ = self._stack.enter_context(cluster(Path.cwd(), workers=1))
            replace_value(words, "--scheduler", head.scheduler_address)
        if words[0] == "simulate" and len(words) > 1 and "--show" not in words:
            words[1] = shortened_scenario(words[1])
            words += [] if "--scheduler" in words else ["--jobs", "1"]
        if is_hardware := "--radio" in words and value(words, "--radio") not in ("simulated", "replay"):
            self._plug_in(value(words, "--radio"), words)
        if words[0] == "receive" and (is_hardware or "--two-way" in words):  # in the other terminal
            self._listener = self._fixture("start")(*words, "--timeout", 100)
            self._listener.wait_for("Listening")
            return
        if words[0] == "link":  # alone, so it finds nobody; tests/link has both ends
            words, comment = [*words, "--timeout", "0.1"], "exits 1"
        run = self._fixture("cli")(*words)
        assert run.status == (1 if comment.strip() == "exits 1" else 0), f"{line}: {run.err}"
        if redirected_to:
            Path(redirected_to.strip()).write_text(run.out, "utf-8")
        if self._listener:
            self._see_the_picture_arrive()

    def is_done(self):
        return self._listener is None

    def _plug_in(self, radio, words):
        bench = self._fixture("pluto") if radio == "pluto" else self._fixture("soapy").become(EMULATED[radio])
        replace_value(words, "--address", bench.address)
        if words[0] == "receive" and "--two-way" in words:
            replace_value(words, "--address", self._fixture("far_pluto").address)
        if "--rx-address" in words:
            replace_value(words, "--rx-address", self._fixture("far_pluto").address)
        if words[0] == "loopback":
            words += ["--packets", "1"]
        if words[0] == "send" and radio == "pluto":
            words += ["--set", "hold_s=1"]  # the emulator shares the cores with other tests

    def _see_the_picture_arrive(self):
        listener, self._listener = self._listener, None
        assert listener.finish() == 0, listener.err
        assert np.array_equal(Image.open("received/picture.png"), Image.open("picture.png"))
        shutil.rmtree("received")

    def _run_in_a_shell(self, line):
        assert "--radio" not in line.replace("--radio simulated", "")
        environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        subprocess.run(["bash", "-o", "pipefail", "-c", line], env=environment, check=True, timeout=200)
        if " > " in line:
            assert Path(line.rpartition(" > ")[2]).read_bytes() == Path("notes.bin").read_bytes()

    def _pipe_a_burst(self, words):
        path, rate = Path(f"piped.{value(words, '--format')}"), parse_hz(value(words, "--sample-rate"))
        write_recording(path, [on_air(b"hello", self._fixture("default"), rate, esn0_db=20, gain_db=-6)], Metadata())
        self._fixture("monkeypatch").setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))


def value(words, flag):
    return words[words.index(flag) + 1]


def replace_value(words, flag, new):
    """A command that lacks the flag fails here, and is never run."""
    words[words.index(flag) + 1] = new


def shortened_scenario(name):
    settings = yaml.safe_load(scenario_path(name).read_text("utf-8"))
    figure = settings["figures"][0] | {"against": {"channel.esn0_db": [0, 4]}}
    path = Path(name).with_suffix(".yaml")
    path.write_text(yaml.safe_dump(settings | {"figures": [figure], "stop": {"errors": 10, "max_blocks": 1}}))
    return str(path)


def test_the_code_of_every_page_is_found():
    """Otherwise a change of markup would leave the tests below with nothing to run."""
    with_commands = {"README", "lab", "pluto", "foreign", "radios", "recordings", "report", "transfers", "tutorial"}
    assert {page.stem for page in PAGES if commands(page)} >= with_commands | {"inspect", "two-way", "usrp", "verify"}
    assert {page.stem for page in PAGES if blocks(page, "python")} >= {"lab", "python", "radios", "tutorial"}
    for page in PAGES:
        set_apart = re.findall(r"^(?: {4})?sdr-link \w+ .*--.*", page.read_text("utf-8"), re.MULTILINE)
        assert {line.strip() for line in set_apart} <= set(commands(page))


@each_page_with(commands)
def test_commands(page, files, request):
    with ExitStack() as stack:
        reader = Reader(request, stack)
        for line in commands(page):
            reader.type(line)
        assert reader.is_done()


@each_page_with(lambda page: blocks(page, "python"))
def test_python(page, files):
    exec("\n".join(blocks(page, "python")), {})


@each_page_with(Path.exists)
def test_links(page):
    for target, heading in re.findall(r'(?:\]\(|src=")(?!http)([^)"#]*)#?([^)"]*)', page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
