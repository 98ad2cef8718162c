import numpy as np
import pytest

from sdr_link import LinkError
from sdr_link.radios import open_radio


@pytest.mark.parametrize(
    ("address", "words"), [("driver=absent", "no match"), ("driver=emulator", "no device answers")]
)
def test_a_refused_address(address, words, soapy, cli):
    assert cli("receive", "--radio", "usrp-b200", "--address", address).refused(address, words)


def test_a_missing_library(soapy, cli, monkeypatch):
    monkeypatch.setenv("SDR_LINK_SOAPY_LIBRARY", "./absent.so")
    assert cli("receive", *soapy.flags).refused("./absent.so", "soapysdr-module-uhd")
    assert [radio["installed"] for radio in cli("radios", "--json").json if radio["driver"] == "soapy"] == [False] * 2


def test_a_rounded_rate_is_adopted(soapy, cli):
    run = cli("loopback", *soapy.flags, "--sample-rate", "24M", "--packets", 1, "--json")
    assert (run.json[0]["sample_rate"], run.json[0]["delivered"]) == (25e6, 1)
    assert "25 MS/s, not 24 MS/s" in run.err


def test_a_rate_rounded_below_the_signal_is_refused(soapy, cli):
    assert cli("loopback", *soapy.flags, "--profile", "fdm3", "--sample-rate", "22.2M").refused("20 MS/s")
    assert not soapy.has_sent


def test_an_lo_offset_takes_room_from_the_filter(soapy, pixels, cli):
    send = ("send", "picture.png", *soapy.flags, "--set", "stream_arguments=WIRE=sc8", "--lo-offset")
    assert "too narrow" not in cli(*send, "10M").err
    assert {"offset 10000000.0", "wire sc8"} <= set(soapy.events)
    assert "passes 10 MHz, which is too narrow" in cli(*send, "-15M").err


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
    soapy.inject(fault, at_once=True)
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
