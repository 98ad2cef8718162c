"""The two promises: what a release offered keeps working, and what it stored keeps opening."""

import inspect
import io
import json
import os
import pkgutil
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
import typer

import sdr_link
from sdr_link import workflows
from sdr_link.cli import app
from sdr_link.lab.scenario import load_scenario
from sdr_link.radios import load_config
from test_docs import blocks, files  # noqa: F401 (a fixture)

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def releases(shared):
    found = sorted(path.parent for path in shared.glob("released/*/surface.json"))
    assert found
    return found


@pytest.fixture(scope="module")
def checkouts(releases, tmp_path_factory):
    """Each release's own tree, from git."""
    folders = []
    for release in releases:
        archive = subprocess.run(["git", "-C", ROOT, "archive", release.name], capture_output=True)
        if archive.returncode:
            pytest.xfail(f"this checkout has no history back to {release.name}")
        folders.append(tmp_path_factory.mktemp(release.name))
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(folders[-1], filter="data")
    return folders


def parameter_faults(offered, released):
    """Each is still there: in its place if it had one. And no new one is required."""
    if not released:
        return []
    now = inspect.signature(offered).parameters
    places = [name for name, each in now.items() if each.kind <= each.POSITIONAL_OR_KEYWORD]
    placed, names = [name for name in released if name[0] != "*"], {name.lstrip("*") for name in released}
    required = {name for name, each in now.items() if each.default is each.empty and each.kind < each.VAR_KEYWORD}
    return [*(names - now.keys()), *(required - names), *["order"] * (places[: len(placed)] != placed)]


def test_every_name_parameter_and_flag_is_still_there(releases):
    commands = typer.main.get_command(app).commands
    for release in releases:
        for name, released in json.loads((release / "surface.json").read_text()).items():
            if name.startswith("command "):
                flags = {flag for parameter in commands[name.split()[1]].params for flag in parameter.opts}
                assert set(released) <= flags, name
            else:
                assert parameter_faults(pkgutil.resolve_name(name), released) == [], name


def test_an_unfinished_transfer_is_completed(releases, cli):
    for release in releases:
        folder = Path(shutil.copytree(release / "incomplete", release.name, copy_function=shutil.copyfile))
        folder.chmod(0o700)
        assert cli("decode", release / "rest.cs8", "--sample-rate", "20M", "-o", folder).status == 0
        assert [path.read_bytes() for path in folder.iterdir()] == [(release / "notes.bin").read_bytes()]


def test_its_captures_profiles_configs_and_scenarios_open(checkouts):
    kinds = {
        "sdr_link/modem/profiles": sdr_link.load_profile,
        "firmware_configs": load_config,
        "sdr_link/lab/scenarios": load_scenario,
    }
    for checkout in checkouts:
        assert workflows.verify(checkout / "captures").has_passed
        for folder, load in kinds.items():
            assert [load(path) for path in (checkout / folder).glob("*.yaml")]


@pytest.mark.usefixtures("files")
def test_its_documented_programs_run(checkouts):
    pages = [page for checkout in checkouts for page in (checkout / "docs").glob("*.md") if blocks(page, "python")]
    assert pages
    for page in pages:
        exec("\n".join(blocks(page, "python")), {})


def test_its_receiver_reads_what_is_sent_today(checkouts, cli, rng):
    for checkout in checkouts:
        folder, sent = Path(checkout.name), {"message.txt": b"hello"}
        for profile in map(sdr_link.load_profile, (path.stem for path in checkout.glob("sdr_link/modem/profiles/*"))):
            if profile.frame.kind == "packet":
                for name in (names := [f"{profile.name}-{n}.bin" for n in range(profile.channel_count)]):
                    Path(name).write_bytes(sent.setdefault(name, rng.bytes(10_000)))
                sdr_link.encode(names, folder / f"{profile.name}.sigmf-meta", profile=profile, repair=0.2)
        sdr_link.encode(output=folder / "text.sigmf-meta", text="hello")
        sdr_link.encode(output=folder / "skipped.sigmf-meta", text="no", mode="qpsk-3/4-ldpc")  # which it does not know
        program = f"import sdr_link.cli; assert sdr_link.__file__.startswith({str(checkout)!r}); sdr_link.cli.main()"
        command = [sys.executable, "-c", program, "decode", folder, "-o", "old", "--jobs", "1"]
        run = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout)}, capture_output=True, text=True)
        assert "mode (0x15) is unknown" in run.stderr
        assert {path.name: path.read_bytes() for path in Path("old").iterdir()} == sent
        shutil.rmtree("old")
