import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from sdr_link import LinkError
from sdr_link.radios import open_radio


@pytest.mark.parametrize(
    ("address", "words"), [("driver=absent", "module for absent"), ("driver=emulator", "no device answers")]
)
def test_a_refused_address(address, words, soapy, cli):
    assert cli("receive", "--radio", "usrp-b200", "--address", address).refused(address, words)


def test_a_missing_library(soapy, cli, monkeypatch):
    monkeypatch.setenv("SDR_LINK_SOAPY_LIBRARY", "./absent.so")
    assert cli("receive", *soapy.flags).refused("./absent.so", "soapysdr-module-uhd")
    assert [radio["installed"] for radio in cli("radios", "--json").json if radio["driver"] == "soapy"] == [False] * 4


def test_a_rounded_rate_is_adopted(soapy, cli):
    run = cli("loopback", *soapy.become("usrp2").flags, "--sample-rate", "24M", "--packets", 1, "--json")
    assert (run.json[0]["sample_rate"], run.json[0]["delivered"]) == (25e6, 1)
    assert "25 MS/s, not 24 MS/s" in run.err


def test_a_rate_rounded_below_the_signal_is_refused(soapy, cli):
    assert cli("loopback", *soapy.become("usrp2").flags, "--profile", "fdm3", "--sample-rate", "22.2M").refused(
        "20 MS/s"
    )
    assert not soapy.has_sent


def test_an_lo_offset_is_held_within_the_filter(soapy, pixels, cli):
    send = ("send", "picture.png", *soapy.become("usrp2").flags, "--lo-offset")
    assert "offset" not in cli(*send, "10M").err
    run = cli(*send, "-15M")
    assert "It is 12.1875 MHz instead" in run.err  # (40 − 15.625) / 2
    assert "--bandwidth" not in run.err
    assert "give the sender 11.25M or less" in run.err
    assert [event for event in soapy.events if "offset" in event] == ["offset 10000000.0", "offset -12187500.0"]


@pytest.mark.parametrize(
    ("flag", "value", "words"), [("--rx-antenna", "RX1", "TX/RX, RX2"), ("--rx-gain", "auto", "no automatic")]
)
def test_what_the_device_lacks(flag, value, words, soapy, cli):
    assert cli("receive", *soapy.flags, flag, value).refused(words)
    assert soapy.events[-1] == "unmade"


def test_an_oscillator_that_never_locks(soapy, pixels, cli):
    soapy.inject("unlocked", at_once=True)
    assert cli("send", "picture.png", *soapy.flags).refused("does not lock")
    assert not soapy.has_sent


@pytest.mark.parametrize(("fault", "underflows"), [("underflow", 1), ("no_status", 0)])
def test_bursts_go_out_whole_and_padded(fault, underflows, soapy):
    soapy.become("").inject(fault, at_once=True)
    with open_radio("usrp-b200", address=soapy.address, sample_rate=1e6, transmit=True) as radio:
        radio.transmit([np.full(1000, 0.5), np.full(777, 0.5)])
    edges = np.flatnonzero(np.diff(np.fromfile(soapy.air, np.complex64) != 0))
    assert np.diff(edges).tolist() == [1000, 2048, 777]
    assert radio.underflows == underflows


def test_a_stream_left_open_is_stopped_before_the_device_goes(soapy):
    with open_radio("usrp-b200", address=soapy.address, sample_rate=1e6, receive=True) as radio:
        blocks = radio.receive()
        next(blocks)
    assert soapy.events[-3:] == ["rx idle", "rx closed", "unmade"]
    assert next(blocks, None) is None
    with pytest.raises(LinkError, match="must be open"):
        radio.receive()


# What the real UHD showed, in test_uhd.py. These guard it where that cannot run.


@pytest.mark.parametrize(
    ("kind", "flags", "choices"),
    [
        ("b200", "--profile default", "25 MS/s.*master clock 50 MHz / 2, wire sc16, 512 receive frames"),
        ("b200", "--profile narrow", "4 MS/s.*master clock 48 MHz / 12"),
        ("b200", "--profile wide", "50 MS/s.*master clock 50 MHz / 1"),
        ("b200", "--profile wide --lo-offset 10M", "master clock 61.44 MHz / 1"),
        ("usrp2", "--profile narrow", "4.16667 MS/s.*master clock 100 MHz / 24, wire sc16"),
        ("usrp2", "--profile wide", "master clock 100 MHz / 2, wire sc16 out, sc8 in"),
    ],
)
def test_clock_divisor_wire_and_buffers_are_chosen(kind, flags, choices, soapy, cli):
    run = cli("loopback", *soapy.become(kind).flags, *flags.split(), "--packets", 2, "--json")
    assert (run.json[0]["delivered"], run.json[0]["overflows"], run.json[0]["underflows"]) == (2, 0, 0)
    assert re.search(choices, run.err)
    assert "tx wire sc8" not in soapy.events


@pytest.mark.parametrize("divisor", [13, 17, 21, 26, 27, 33, 52, 66])
def test_an_n210_is_not_clipped_where_uhd_doubles_its_samples(divisor, soapy, pixels, cli):
    run = cli(
        "send", "picture.png", *soapy.become("usrp2").flags, "--profile", "narrow", "--sample-rate", 1e8 / divisor
    )
    assert (run.status, "burst" in soapy.events, "clipped burst" in soapy.events) == (0, True, False)
    assert ("odd divisor" in run.err) == bool(divisor % 2)


@pytest.mark.parametrize(
    ("kind", "flags", "words"),
    [
        ("b200", "--set master_clock_hz=70M", "5 MHz to 61.44 MHz"),
        ("b200", "--frequency 40M", "70 MHz to 6 GHz"),
        ("b200", "--set master_clock_hz=16M --sample-rate 25M", "with that master_clock_hz"),
        ("usrp2", "--set master_clock_hz=70M", "fixed at 100 MHz"),
        ("usrp2", "--frequency 390M", "400 MHz to 4.4 GHz"),
        ("usrp2", "--profile wide --set stream_arguments=WIRE=sc16", "only as sc8"),
        ("hackrf", "--profile narrow", "second radio"),
        ("hackrf", "--profile wide", "--profile fast"),
        ("hackrf", "--lo-offset 1M", "Leave --lo-offset out"),
    ],
)
def test_what_a_device_cannot_do(kind, flags, words, soapy, cli):
    assert cli("loopback", *soapy.become(kind).flags, *flags.split()).refused(words)
    assert not soapy.has_sent


def test_a_serial_that_matches_nothing(soapy, cli):
    assert cli("receive", *soapy.flags[:-1], soapy.address + ",serial=1").refused("No USRP answers", "uhd_find_devices")


def test_the_drivers_log_shows_only_under_debug_and_its_advice_once(soapy, pixels, start):
    quiet, loud = (start("send", "picture.png", *soapy.become("usrp2").flags, *debug) for debug in ([], ["--debug"]))
    assert quiet.finish() == loud.finish() == 0
    assert ("emulated radio" in quiet.err, "emulated radio" in loud.err) == (False, True)
    assert (quiet.err.count("rmem_max"), "Target sock" in quiet.err) == (1, False)


def test_sending_to_a_dead_radio_is_no_success(soapy, pixels, cli):
    soapy.become("usrp2").inject("deaf", at_once=True)
    run = cli("send", "picture.png", *soapy.flags)
    assert run.refused("did not confirm")
    assert "Sent" not in run.err


def test_a_burst_that_an_underflow_spoilt_is_sent_again(soapy):
    soapy.inject("underflow", at_once=True)
    with open_radio("usrp-b200", address=soapy.address, sample_rate=1e6, transmit=True) as radio:
        radio.transmit([np.full(1000, 0.5)])
    assert (soapy.events.count("burst"), radio.underflows) == (2, 0)


def test_no_capture_opens_with_samples_of_the_one_before(soapy):
    with open_radio("usrp-b200", address=soapy.address, sample_rate=1e6, receive=True) as radio:
        for _ in range(2):
            blocks = radio.receive()
            assert abs(next(block for block in blocks if len(block.samples)).samples).max() < 0.1
            blocks.close()


def test_a_second_program_cannot_take_over_a_usrp(soapy, pixels, cli):
    address = soapy.become("usrp2").address + f",addr=192.0.2.1:{soapy.air.parent.name}"
    with open_radio("usrp-n210", address=address, sample_rate=25e6, receive=True):
        assert cli("send", "picture.png", "--radio", "usrp-n210", "--address", address).refused("Another sdr-link")
    assert soapy.events.count("made") == 1
    assert cli("send", "picture.png", "--radio", "usrp-n210", "--address", address).status == 0


def test_loopback_blames_overflows_and_not_the_cables(soapy, cli):
    soapy.inject("lossy", at_once=True)
    (result,) = cli("loopback", *soapy.flags, "--packets", 2, "--json").json
    assert (result["delivered"], "overflows" in result["advice"], "cable" in result["advice"]) == (0, True, False)


@pytest.mark.parametrize("profile", ["default", "narrow"])
@pytest.mark.parametrize("kind", ["hackrf", "lime"])
def test_other_makers_configs_carry_a_picture(kind, profile, soapy, pixels, cli, start):
    receiver = start("receive", *soapy.become(kind).flags, "--profile", profile, "--files", 1, "--timeout", 100)
    receiver.wait_for("Listening")
    run = cli("send", "picture.png", *soapy.flags, "--profile", profile)
    assert (run.status, "ran out" in run.err, "radio set" in run.err) == (0, False, False)
    assert receiver.finish() == 0
    assert np.array_equal(Image.open(Path("received/picture.png")), pixels)
    assert soapy.is_silent
