import builtins
import re
import signal
import socket
from pathlib import Path

import numpy as np
import pytest
import sigmf

import pluto_emulator
import sdr_link
from sdr_link.link.repeats import Repeats
from sdr_link.radios import driver_status, open_radio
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
    assert pluto.is_untouched if fault == "busy" else pluto.is_silent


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
    assert pluto.is_untouched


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


def test_a_missing_libiio_as_windows_says_it(monkeypatch):
    usual_import = builtins.__import__
    monkeypatch.setattr(
        "builtins.__import__", lambda name, *rest: len(None) if name == "adi" else usual_import(name, *rest)
    )
    is_installed, remedy = driver_status("pluto")
    assert (is_installed, "Install libiio" in remedy) == (False, True)


# One radio, two commands


@pytest.fixture
def live_sender(pluto, pixels, start, wait_until):
    """It pauses for most of the time, in which it has no buffer open."""
    sender = start("send", "picture.png", *pluto.flags, "--profile", "narrow", "--forever", "--interval", 0.5)
    wait_until(lambda: pluto.has_sent)
    yield
    sender.send_signal(signal.SIGINT)
    assert sender.finish() == 0
    assert pluto.is_silent


def settings_written(pluto):
    return [key for key in pluto.device.writes if key[-1] != "raw"]  # pyadi-iio writes that before each buffer


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("send picture.png --profile narrow --frequency 915M --tx-gain -5", ["already sending"]),
        ("loopback --profile narrow", ["already sending"]),
        ("receive", ["is sending", "at 4 MS/s", "cannot have 25 MS/s", "the same --profile"]),
        ("receive --profile narrow --sample-rate 2M", ["--sample-rate 4000000"]),
        ("receive --profile narrow --xo-correction 40000100", ["crystal at 40000000"]),
    ],
)
def test_a_refused_command_leaves_a_live_sender_alone(command, words, live_sender, pluto, cli):
    written = settings_written(pluto)
    assert cli(*command.split(), *pluto.flags).refused(*words)
    assert settings_written(pluto) == written


def test_a_receiver_joins_a_live_sender_without_touching_what_they_share(live_sender, pluto, cli):
    before = len(settings_written(pluto))
    assert cli("receive", *pluto.flags, "--profile", "narrow", "--files", 1, "--timeout", 100).status == 0
    receivers = {pluto_emulator.RX_LO, pluto_emulator.RX_BANDWIDTH, pluto_emulator.RX_GAIN, pluto_emulator.GAIN_MODE}
    assert set(settings_written(pluto)[before:]) == receivers


def test_somebody_elses_program_is_left_alone_too(pluto, pixels, cli):
    import adi

    theirs = adi.Pluto(uri=pluto.address)
    theirs.tx_cyclic_buffer = True
    theirs.tx(np.full(1024, 1000j))
    written = settings_written(pluto)
    assert cli("send", "picture.png", *pluto.flags).refused("already sending")
    assert cli("receive", *pluto.flags).refused("at 30.72 MS/s", "--sample-rate 30720000")
    theirs.tx_destroy_buffer()
    assert settings_written(pluto) == written


def test_it_is_left_as_other_programs_expect(pluto, cli):
    assert cli("loopback", *pluto.flags, "--packets", 1, "--xo-correction", "40.0001M").status == 0
    assert pluto_emulator.CRYSTAL in pluto.device.writes
    assert set(pluto.device.kernel_buffers.values()) == {4}
    for key in (pluto_emulator.TX_LO_DOWN, pluto_emulator.GAIN_MODE, pluto_emulator.CRYSTAL):
        assert pluto.device.settings[key] == pluto_emulator.AT_BOOT[key]


def test_an_earlier_runs_buffers_are_not_new(pluto):
    with open_radio("pluto", address=pluto.address, sample_rate=4e6, transmit=True, receive=True) as radio:
        blocks = radio.receive()
        next(blocks)
        radio.transmit([np.full(100_000, 1.0)] * 8)
        assert any(abs(next(blocks).samples).max() > 0.1 for _ in range(6))  # and more of it waits in the queue
    with open_radio("pluto", address=pluto.address, sample_rate=4e6, receive=True) as radio:
        assert abs(next(radio.receive()).samples).max() < 0.1


def test_the_recommended_crystal_correction_takes_the_offset_away(pluto, far_pluto, cli):
    loopback = ("loopback", *pluto.flags, "--rx-address", far_pluto.address, "--packets", 3, "--json")
    (before,) = cli(*loopback).json
    assert (before["xo_correction_for"], before["xo_correction_hz"]) == ("sender", pytest.approx(40_002_000, abs=20))
    (after,) = cli(*loopback, "--xo-correction", before["xo_correction_hz"]).json
    assert (before["cfo_hz"], after["cfo_hz"]) == (pytest.approx(122_500, rel=0.01), pytest.approx(0, abs=1500))


# Repeats and speed


def test_a_text_sent_twice_on_purpose_is_shown_twice(pluto, far_pluto, cli, start):
    receiver = start("receive", *far_pluto.flags, "--files", 2, "--timeout", 100)
    receiver.wait_for("Listening")
    assert cli("send", "--text", "again", "--count", 2, "--set", "hold_s=0.6", *pluto.flags).status == 0
    assert receiver.finish() == 0
    assert receiver.out.count("Text: again") == 2
    assert re.search(r"2 intact, 0 damaged, \d+ repeats", receiver.err)


def test_the_table_of_repeats_is_bounded():
    repeats, packet = Repeats(), lambda payload, crc_ok=True: sdr_link.Packet(payload, crc_ok, 0, 0, 0, 0, 0)
    assert repeats.mark([packet(b"a"), packet(b"a")]) == [True, False]
    assert repeats.mark([packet(b"?", crc_ok=False)]) == [True]  # which may have been the same again
    assert repeats.mark([packet(b"a")]) == [False]
    for number in range(10_000):
        repeats.mark([packet(number.to_bytes(2)), packet(b"?", crc_ok=False)])
    assert len(repeats._on_air) <= 4096


def test_the_hold_follows_the_buffer_and_the_usb(pluto):
    def hold_s(**settings):
        with open_radio("pluto", address=pluto.address, sample_rate=25e6, transmit=True, **settings) as radio:
            return radio.config.hold_s

    assert hold_s() == pytest.approx(2 * (262_144 / 4e6 + 262_144 / 25e6))
    assert hold_s(buffer_samples=131_072) == pytest.approx(hold_s() / 2)
    assert hold_s(hold_s=0.5) == 0.5


def test_a_long_transfer_says_how_long_and_names_a_faster_profile(pluto, rng, caplog):
    caplog.set_level("INFO", "sdr_link")
    sdr_link.send(rng.bytes(1_000_000), radio="pluto", address=pluto.address, stop=lambda: True)
    assert re.search(r"take about 2\d s. With --profile narrow at both ends it would take 6 s", caplog.text)


@pytest.mark.parametrize(
    ("profile", "advice"), [("narrow", "Without"), ("default", "With --profile narrow at both ends and without")]
)
def test_a_slow_mode_is_named_as_the_cause(pluto, rng, caplog, profile, advice):
    caplog.set_level("INFO", "sdr_link")
    flags = {"radio": "pluto", "address": pluto.address, "profile": profile, "mode": "bpsk-1/2"}
    sdr_link.send(rng.bytes(500_000), stop=lambda: True, **flags)
    assert f" s. {advice} --mode it would take 3 s, if the link has an Es/N0 above 6 dB." in caplog.text


def test_a_pipe_crosses_in_order_although_captures_start_anywhere(pluto, far_pluto, rng, start):
    Path("sent.bin").write_bytes(rng.bytes(20_000))
    receiver = start("receive", *far_pluto.flags, "--files", 1, "--timeout", 100)
    receiver.wait_for("Listening")
    with Path("sent.bin").open("rb") as pipe:
        sdr_link.send(pipe, radio="pluto", address=pluto.address, hold_s=0.6)
    assert receiver.finish() == 0
    assert [path.read_bytes() for path in Path("received").iterdir()] == [Path("sent.bin").read_bytes()]
