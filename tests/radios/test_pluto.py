import socket

import numpy as np
import pytest
import sigmf

import pluto_emulator
from sdr_link.radios import open_radio
from sdr_link.recordings import open_recording


def test_a_refused_address(pluto, cli):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"ip:127.0.0.1:{unused.getsockname()[1]}"
        assert cli("receive", "--radio", "pluto", "--address", address).refused("No Pluto answers", address)


@pytest.mark.parametrize(
    ("removal", "remedy"),
    [
        ("sys.modules['adi'] = None", ".[pluto]"),
        ("import ctypes.util; ctypes.util.find_library = lambda name: None", "libiio0"),
    ],
)
def test_a_missing_library(removal, remedy, pluto, start):
    child = start("receive", *pluto.flags, python=f"import sys; {removal}; from sdr_link.cli import main; main()")
    assert child.finish() == 2
    assert remedy in child.err
    assert len(child.err.splitlines()) == 1


def test_libiio_adds_no_errors_of_its_own(pluto, start):
    pluto.inject("vanish")
    child = start("record", *pluto.flags, "-o", "air.cf32", "--duration", 10)
    assert child.finish() == 2
    assert child.err.lower().count("error") == 1


@pytest.mark.parametrize(("fault", "words"), [("busy", "other program"), ("timeout", "stopped answering")])
def test_a_refused_buffer_leaves_it_silent(fault, words, pluto, pixels, cli):
    pluto.inject(fault, at_once=True)
    assert cli("send", "picture.png", *pluto.flags).refused(words)
    assert pluto.is_silent


@pytest.mark.parametrize("sample_rate", [1e6, 25e6])
def test_settings_are_applied_and_read_back(sample_rate, pluto, caplog, wait_until):
    settings = {"sample_rate": sample_rate, "frequency_hz": "915M", "tx_gain_db": -20.1, "rx_gain_db": -9}
    with open_radio("pluto", address=pluto.address, transmit=True, receive=True, **settings) as radio:
        assert pluto.device.settings[pluto_emulator.RATE] == sample_rate
        assert pluto.device.settings[pluto_emulator.RX_GAIN] == -1
        assert (radio.config.frequency_hz, radio.config.tx_gain_db, radio.config.rx_gain_db) == (915e6 - 2, -20, -1)
        assert radio.has_gaps == (sample_rate == 25e6)
    assert caplog.messages == ["The radio set rx_gain_db to -1 dB, not -9 dB."]
    wait_until(lambda: not pluto.emulator.sockets)


def test_a_receiver_leaves_the_transmitter_to_others(pluto, cli):
    assert cli("record", *pluto.flags, "-o", "air.cf32", "--duration", 0.001, "--rx-gain", "auto").status == 0
    for key in (pluto_emulator.TX_GAIN, pluto_emulator.TX_LO, pluto_emulator.TX_LO_DOWN, pluto_emulator.GAIN_MODE):
        assert pluto.device.settings[key] == pluto_emulator.AT_BOOT[key]


def test_a_clamped_bandwidth_is_reported_only_if_too_narrow(pluto, pixels, cli):
    send = ("send", "picture.png", *pluto.flags, "--set", "hold_s=0.01")
    assert "too narrow" not in cli(*send).err
    assert "passes 20 MHz, which is too narrow for the wide profile" in cli(*send, "--profile", "wide").err


def test_a_burst_longer_than_half_the_buffer_is_refused(pluto, pixels, cli):
    assert cli("send", "picture.png", *pluto.flags, "--buffer-samples", 30_000).refused("--buffer-samples")
    assert not pluto.has_sent


def test_captures_are_fresh_and_on_the_right_scale(pluto):
    pluto.inject("short", at_once=True)
    with open_radio("pluto", address=pluto.address, sample_rate=25e6, transmit=True, receive=True) as radio:
        blocks, levels = radio.receive(), []
        next(blocks)
        radio.transmit([np.full(128_000, 1.0)], hold=lambda: levels.append(np.median(abs(next(blocks).samples))))
    assert levels == [pytest.approx(10 ** ((-30 - 10 + 30) / 20), rel=0.15)]


def test_a_second_pluto_receives(pluto, cli):
    with pluto_emulator.Emulator() as far_away:
        run = cli("loopback", *pluto.flags, "--rx-address", far_away.address, "--packets", 1, "--json")
        assert (far_away.pluto.buffers_sent, pluto.device.buffers_read) == (0, 0)
    assert (run.status, run.json[0]["delivered"], run.json[0]["recommended"]) == (1, 0, None)
    assert "Nothing was heard" in run.json[0]["advice"]
    assert pluto.has_sent
    assert pluto.is_silent


@pytest.mark.parametrize(("rate", "starts"), [(25e6, [0, 4096, 8192]), (1e6, [0])])
def test_a_recording_marks_its_gaps(rate, starts, pluto, cli):
    flags = ("--sample-rate", rate, "--buffer-samples", 4096, "--duration", 10_000 / rate)
    assert cli("record", *pluto.flags, "-o", "air.sigmf-meta", *flags).status == 0
    recording = sigmf.sigmffile.fromfile("air.sigmf-meta")
    recording.validate()
    assert [capture["core:sample_start"] for capture in recording.get_captures()] == starts
    assert open_recording("air.sigmf-meta").sample_count == 10_000
