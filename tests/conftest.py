import os

import numpy as np
import pytest
from hypothesis import settings

from runs import Run
from sdr_link import load_profile
from sdr_link.cli import main
from trials import SHARED

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failed_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failed_if_skipped((yield))


def _failed_if_skipped(report):
    """In CI everything is installed, so a test that skips is one that nobody would notice had stopped running."""
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("SDR_LINK_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"A skip is a failure here. {report.longrepr[2]}"
    return report


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def default():
    return load_profile("default")


@pytest.fixture
def classic():
    return load_profile("classic")


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "classic").is_dir():
        pytest.skip("needs the shared captures and emulators: set SDR_LINK_SHARED to their folder")
    return SHARED


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Run(stopped.value.code, *capsys.readouterr())

    return run
