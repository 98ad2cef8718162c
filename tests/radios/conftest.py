"""Emulated radios behind the real libiio and libSoapySDR. Nothing here can reach a real device."""

import subprocess
import sys
import time
from pathlib import Path

import pytest
from PIL import Image

from pluto_emulator import Emulator
from sdr_link.radios import driver_status
from sdr_link.radios.soapy_library import load_library

PATIENCE_S = 120


def lacking(packages):
    pytest.skip(f"needs system packages: apt-get install --no-install-recommends {packages}")


class Bench:
    """What the tests of both drivers need to know of an emulated radio."""

    @property
    def flags(self):
        return ["--radio", self.radio, "--address", self.address]


class PlutoBench(Bench):
    radio = "pluto"

    def __init__(self, emulator):
        self.emulator, self.device, self.address = emulator, emulator.pluto, emulator.address

    def inject(self, fault, *, at_once=False):
        self.emulator.fault, self.emulator.fault_after = fault, 0 if at_once else 6

    @property
    def has_sent(self):
        return self.device.buffers_sent > 0

    @property
    def is_silent(self):
        return not self.device.is_radiating

    @property
    def is_untouched(self):
        return not self.device.writes and not self.has_sent


class SoapyBench(Bench):
    def __init__(self, folder):
        self.air, self._log = folder / "air.bin", folder / "events.log"
        self.become("b200")

    def become(self, kind):
        """One of the emulator's types, or "" for a radio of no known make."""
        self.radio = {"usrp2": "usrp-n210", "hackrf": "hackrf", "lime": "lime"}.get(kind, "usrp-b200")
        self.address = self.healthy_address = f"driver=emulator,type={kind},air={self.air},log={self._log}"
        return self

    def inject(self, fault, *, at_once=False):
        self.address = f"{self.healthy_address},fault={fault},after={0 if at_once else 150_000}"

    @property
    def events(self):
        return self._log.read_text().splitlines() if self._log.exists() else []

    @property
    def has_sent(self):
        return "burst" in self.events

    @property
    def is_silent(self):
        events = self.events
        last_gain = [event for event in events if event.startswith("tx gain")][-1]
        is_idle = events.count("tx active") == events.count("tx idle")
        return (
            is_idle and last_gain in ("tx gain 0", "tx gain -12") and "tx closed" in events and events[-1] == "unmade"
        )


@pytest.fixture
def pluto():
    if not driver_status("pluto")[0]:
        lacking("libiio0")
    with Emulator() as emulator:
        yield PlutoBench(emulator)


@pytest.fixture
def far_pluto(pluto):
    """A second unit, cabled to the first both ways."""
    with Emulator() as emulator:
        pluto.emulator.cable_to(emulator)
        yield PlutoBench(emulator)


@pytest.fixture(scope="session")
def soapy_plugin(tmp_path_factory):
    """Build the plug-in, and make it the only module that SoapySDR can load, here and in child processes."""
    folder, source = tmp_path_factory.mktemp("soapy"), Path(__file__).parents[2] / "tools/soapy_emulator.cpp"
    plugin = folder / "libemulator.so"
    try:
        subprocess.run(
            ["g++", "-E", "-x", "c", "-"], input=b"#include <SoapySDR/Device.h>", capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        lacking("g++ libsoapysdr-dev")
    subprocess.run(["g++", "-std=c++17", "-O1", "-shared", "-fPIC", source, "-o", plugin, "-lSoapySDR"], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
        patch.setenv("SOAPY_SDR_ROOT", str(tmp_path_factory.mktemp("no-modules")))
        assert load_library().modules() == [plugin]
        yield


@pytest.fixture
def soapy(soapy_plugin, tmp_path_factory):
    return SoapyBench(tmp_path_factory.mktemp("bench"))


@pytest.fixture(params=["pluto", "soapy"])
def bench(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def pixels(cli, rng):
    pixels = rng.random((140, 98)) < 0.5
    Image.fromarray(pixels).save("picture.png")
    return pixels


@pytest.fixture
def wait_until():
    def wait(condition):
        give_up_at = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < give_up_at
            time.sleep(0.01)

    return wait


class Child(subprocess.Popen):
    def wait_for(self, word):
        assert any(word in line for line in self.stderr)

    def finish(self):
        self.out, self.err = self.communicate(timeout=PATIENCE_S)
        return self.returncode


@pytest.fixture
def start(cli):
    """Start the command, or some Python, as a program of its own, in the folder of `cli`."""
    children = []

    def start(*arguments, python=None):
        command = [sys.executable, *(["-c", python] if python else ["-m", "sdr_link"]), *map(str, arguments)]
        children.append(Child(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return children[-1]

    yield start
    for child in children:
        with child:
            child.kill()
