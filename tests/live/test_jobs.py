"""The live page on the jobs that serve it."""

import logging
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from browser import ADDRESS
from radios.conftest import pluto, wait_until  # noqa: F401 (fixtures)
from sdr_link import LinkError, Receiver, workflows
from sdr_link.diagnosis.monitor import Monitor
from sdr_link.radios import load_config, open_radio
from sdr_link.workflows.live.page import LivePage
from viewer import Viewer


@pytest.fixture
def watching(caplog, wait_until):  # noqa: F811
    """Run a job on another thread until the block ends, with a viewer on its page."""

    @contextmanager
    def watch(job, **arguments):
        stop = []
        with caplog.at_level(logging.INFO, "sdr_link"), ThreadPoolExecutor(1) as pool:
            future = pool.submit(job, live=0, stop=lambda: bool(stop), **arguments)
            try:
                wait_until(lambda: ADDRESS.search(caplog.text) or future.done())
                with Viewer(ADDRESS.search(caplog.text)[0]) as viewer:
                    yield viewer, future
            finally:
                stop.append(True)
        future.result()
        assert "missed something" not in caplog.text

    return watch


@pytest.mark.parametrize("command", ["loopback"])
def test_a_port_in_use_is_refused_before_the_radio_is_opened(cli, pluto, command):  # noqa: F811
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert cli(command, *pluto.flags, "--live", port).refused(f"port {port}", "in use", "or 0")
    assert pluto.is_untouched


@pytest.mark.parametrize("flags", [["--live=-1"], ["--live", 65536], ["--live", 0, "--report", "page.html"]])
def test_bad_flags(cli, flags):
    assert cli("demo", *flags).refused("--live")


def test_each_gain_of_a_loopback_gets_its_own_score(watching):
    scores = []
    with watching(workflows.loopback, radio="simulated", packets=100_000, on_score=scores.append) as (viewer, _):
        assert [slider["name"] for slider in viewer.wait_for("setup")["sliders"]] == ["rx_gain_db"]
        assert viewer.wait_for("verdict")["faults"] == []
        viewer.say('{"rx_gain_db": 25}')
        viewer.wait_for("verdict", lambda verdict: "clipping" in [fault["kind"] for fault in verdict["faults"]])
        assert "RX gain 25 dB" in viewer.topics["setup"]["title"]
        viewer.say('{"rx_gain_db": -3}')
        viewer.wait_for("setup", lambda setup: "RX gain -3 dB" in setup["title"])
    assert [(score.rx_gain_db, score.tx_gain_db, score.clipped_samples > 0) for score in scores] == [
        (0, 0, False),
        (25, 0, True),
    ]


def test_a_sweep_keeps_the_gain_to_itself(watching):
    with watching(workflows.loopback, radio="simulated", packets=100_000, sweep_rx=[0, 3]) as (viewer, _):
        assert viewer.wait_for("setup")["sliders"] == []
        assert viewer.say('{"rx_gain_db": 25}') is None


def test_a_gain_that_the_radio_refuses_goes_back(tmp_path, monkeypatch, caplog):
    def refuse_loud(direction, gain_db):
        if gain_db > 10:
            raise LinkError("Too loud.")

    config = load_config("simulated").changed(address=str(tmp_path), sample_rate=25e6)
    with open_radio(config, receive=True) as radio, LivePage(0) as page, Viewer(page.url) as viewer:
        monkeypatch.setattr(radio, "check_gain", refuse_loud)
        page.watch(Receiver("default", sample_rate=25e6), radio)
        viewer.say('{"rx_gain_db": 20}')
        page.follow_gain()
        assert viewer.say("{}")["values"] == {"rx_gain_db": 0}
        assert radio.config.rx_gain_db == 0 and "Too loud." in caplog.text


def test_a_fault_of_the_page_is_told_once_and_ends_nothing(monkeypatch, caplog):
    faults = []
    monkeypatch.setattr(Monitor, "frame", lambda _: faults.append(1) or 1 / 0)
    monkeypatch.setattr("sdr_link.report.live.server._PATIENCE_S", 0.05)
    with LivePage(0, is_hurried=False) as page, Viewer(page.url) as viewer:
        page.watch(Receiver("default", sample_rate=25e6), "A test")
        while len(faults) < 2:
            viewer.say("{}")
    assert caplog.text.count("ZeroDivisionError") == 1
