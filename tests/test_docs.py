"""The docs' commands and code run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer
from PIL import Image
from scipy.io import savemat

from sdr_link.cli import app
from sdr_link.dsp.constellations import NAMED
from sdr_link.recordings import Metadata, write_recording
from signals import on_air, shaped

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_MORE_THAN_FILES = re.compile(r"--radio (?!simulated|replay)|--scheduler|\| sdr-link|^sdr-link simulate \w")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture
def bench(cli, default, rng):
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


@each_page
def test_commands(page, bench, cli):
    """One that names a real radio is only parsed. Scenarios have tests of their own."""
    commands = typer.main.get_command(app).commands
    for line in re.findall(
        rf"^ *((?:\w.*\| )?sdr-link (?:{'|'.join(commands)})\b[^#>\n]*)", page.read_text("utf-8"), re.M
    ):
        name, *arguments = shlex.split(line.rpartition("sdr-link ")[2])
        if NEEDS_MORE_THAN_FILES.search(line):
            assert commands[name].make_context(name, arguments).params, line
        else:
            run = cli(name, *arguments)
            assert run.status == 0, f"{line}: {run.err}"


@each_page
def test_python(page, bench):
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
