"""The docs' commands and code run, and their links lead somewhere."""

import io
import re
import shlex
import shutil
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import typer
import yaml
from PIL import Image
from scipy.io import savemat

from clusters import cluster
from radios.conftest import pluto, soapy, soapy_plugin, start  # noqa: F401 (fixtures)
from sdr_link.cli import app
from sdr_link.dsp.constellations import NAMED
from sdr_link.lab.scenario import scenario_path
from sdr_link.recordings import Metadata, write_recording
from sdr_link.support.units import parse_hz
from signals import on_air, shaped

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMAND = re.compile(
    rf"^ *(\w.*\| )?sdr-link ((?:{'|'.join(typer.main.get_command(app).commands)})\b[^#>\n]*)(?:> (\S+))?", re.MULTILINE
)
EMULATED = {"pluto": "pluto", "usrp-b200": "soapy"}  # the fixture for each radio
MOST_SENDINGS = 50

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture
def files(cli, default, rng):
    """The files that the docs suppose a reader to have."""
    Image.fromarray(rng.random((140, 98)) < 0.5).save("picture.png")
    Image.linear_gradient("L").save("photo.jpg")
    Path("notes.bin").write_bytes(rng.bytes(5000))
    iq = on_air(b"hello", default, esn0_db=20, gain_db=-6)
    for name in ("bench.sigmf-meta", "captures/bench.sigmf-meta", "usrp_samples.cs16"):
        write_recording(name, [iq], Metadata(25e6))
    shutil.move("usrp_samples.cs16", "usrp_samples.dat")
    savemat("bench.mat", {"rx": iq, "tx": iq})

    sent = rng.choice(NAMED["qpsk"], 300) * 2**0.5
    Path("theirs.yaml").write_text(blocks(ROOT / "docs/profiles.md", "yaml")[0])
    Path("template.csv").write_text("".join(f"{s.real},{s.imag}\n" for s in sent[:50]) + "nan,nan\n" * 250)
    shaped(sent, 4, 0.35).astype(np.complex64).tofile("theirs.cf32")


class Reader:
    """Types a page's commands. Radios are emulated and clusters are local; what would take long is shortened."""

    def __init__(self, request, stack):
        self._fixture, self._stack, self._listener = request.getfixturevalue, stack, None

    def type(self, pipe, line, redirected_to):
        words = shlex.split(line)
        if pipe:
            self._pipe_a_burst(words)
        if "--scheduler" in words:
            head, _ = self._stack.enter_context(cluster(Path.cwd(), workers=1))
            replace_value(words, "--scheduler", head.scheduler_address)
        if words[0] == "simulate" and len(words) > 1 and "--show" not in words:
            words[1] = shortened_scenario(words[1])
            words += [] if "--scheduler" in words else ["--jobs", "1"]
        if "--radio" in words and (radio := value(words, "--radio")) not in ("simulated", "replay"):
            replace_value(words, "--address", self._fixture(EMULATED[radio]).address)
            if words[0] == "receive":  # in the other terminal
                self._listener = self._fixture("start")(*words, "--packets", 1, "--timeout", 100)
                self._listener.wait_for("Listening")
                return
            words += ["--packets", "1"] * (words[0] == "loopback")
        printed = self._send_until_heard(words) if "--forever" in words else self._run(words)
        if redirected_to:
            Path(redirected_to).write_text(printed, "utf-8")

    def is_done(self):
        return self._listener is None

    def _run(self, words):
        run = self._fixture("cli")(*words)
        assert run.status == 0, f"{shlex.join(words)}: {run.err}"
        return run.out

    def _send_until_heard(self, words):
        for _ in range(MOST_SENDINGS):
            if self._listener.poll() is None:
                self._run([word for word in words if word != "--forever"])
        listener, self._listener = self._listener, None
        assert listener.finish() == 0, listener.err
        assert np.array_equal(Image.open("received/picture.png"), Image.open("picture.png"))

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


@each_page
def test_commands(page, files, request):
    with ExitStack() as stack:
        reader = Reader(request, stack)
        for pipe, line, redirected_to in COMMAND.findall(page.read_text("utf-8")):
            reader.type(pipe, line, redirected_to)
        assert reader.is_done()


@each_page
def test_python(page, files):
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)


@each_page
def test_links(page):
    for target, heading in re.findall(r'(?:\]\(|src=")(?!http)([^)"#]*)#?([^)"]*)', page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
