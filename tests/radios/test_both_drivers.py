"""Every exit and every fault, through the real pyadi-iio and the real SoapySDR."""

import json
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import sigmf
from PIL import Image

from sdr_link import LinkError, modulate
from sdr_link.link.link_test import LinkTest
from sdr_link.radios import Listener, open_radio
from sdr_link.transfer.outbox import payloads_for
from signals import write_profile
from thorough import thorough

STOP_SIGNALS = pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
VAGUE_FOR_IIO = [None, "ip:", "usb:", "ip: ", "ip::30431", "ip:[]", "usb:1", "local:", "pluto", "ip:\n"]
VAGUE_FOR_SOAPY = [None, "serial=31A", "driver=", "driver=uhd", "driver=uhd,type=b200,serial="]


@pytest.mark.parametrize(
    ("radio", "address", "finder"),
    [("pluto", address, "iio_info -s") for address in VAGUE_FOR_IIO]
    + [("usrp-n210", address, "SoapySDRUtil --find") for address in VAGUE_FOR_SOAPY],
)
def test_an_address_that_would_start_a_search_is_refused(radio, address, finder, monkeypatch):
    for loader in ("sdr_link.radios.pluto_library.import_library", "sdr_link.radios.soapy_library.load_library"):
        monkeypatch.setattr(loader, lambda: pytest.fail("the address got as far as the library"))
    with (
        pytest.raises(LinkError, match=f"explicit address.*{finder}"),
        open_radio(radio, address=address, sample_rate=25e6, receive=True),
    ):
        pass


def valid_recording(path):
    recording = sigmf.sigmffile.fromfile(path)  # which checks the hash
    recording.validate()
    return recording


def test_a_picture_crosses_between_two_programs(bench, pixels, cli, start):
    receiver = start("receive", *bench.flags, "--packets", 1, "--timeout", 100, "--json", "--record", "air.sigmf-meta")
    receiver.wait_for("Listening")
    while receiver.poll() is None and not Path("received/picture.png").exists():
        assert cli("send", "picture.png", *bench.flags, "--mode", "16qam-3/4-ldpc").status == 0
    assert receiver.finish() == 0
    assert json.loads(receiver.out)["mode"] == "16qam-3/4-ldpc"
    assert np.array_equal(Image.open("received/picture.png"), pixels)
    assert bench.is_silent
    assert cli("decode", "air.sigmf-meta", "-o", "again").status == 0


@pytest.mark.parametrize(("profile", "packets"), [("default", 10), ("narrow", 4)])
def test_loopback_delivers_all(profile, packets, bench, cli):
    run = cli("loopback", *bench.flags, "--packets", packets, "--profile", profile, "--json")
    (result,) = run.json
    assert (run.status, result["sent"], result["delivered"], result["ber"]) == (0, packets, packets, 0)
    assert result["cfo_hz"] == pytest.approx(2450 * {"pluto": 50, "usrp-b200": 20}[bench.radio], rel=0.01)
    assert bench.is_silent


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, *thorough(signal.SIGQUIT, signal.SIGUSR2)])
def test_a_signal_silences_the_sender(number, bench, pixels, start, wait_until):
    sender = start("send", "picture.png", *bench.flags, "--forever")
    wait_until(lambda: bench.has_sent)
    assert not bench.is_silent
    sender.send_signal(number)
    assert sender.finish() == 0
    assert bench.is_silent


@pytest.mark.parametrize(
    "name", ["SIGTERM", "SIGRTMIN", *thorough("SIGHUP", "SIGQUIT", "SIGUSR1", "SIGALRM", "SIGXCPU")]
)
def test_a_signal_silences_a_python_program(name, bench, start, wait_until):
    program = start(
        bench.radio,
        bench.address,
        python="import itertools, sys; from sdr_link.radios import open_radio\n"
        "with open_radio(sys.argv[1], address=sys.argv[2], sample_rate=25e6, transmit=True) as radio:\n"
        "    radio.transmit(itertools.repeat([0.5j] * 20000))",
    )
    wait_until(lambda: bench.has_sent)
    program.send_signal(number := getattr(signal, name))
    assert program.finish() == 128 + number
    assert bench.is_silent


def test_an_error_in_mid_transmission_silences_the_sender(bench):
    radio = open_radio(bench.radio, address=bench.address, sample_rate=25e6, transmit=True)
    with pytest.raises(LinkError, match="would clip"), radio:
        radio.transmit([np.full(100_000, 0.5), np.full(100_000, 0.5), np.full(10, 1.01j)], hold=lambda: None)
    assert bench.has_sent
    assert bench.is_silent


def test_a_burst_outside_the_mask_is_not_sent(bench, pixels, cli):
    write_profile(Path("wild.yaml"), pulse={"rolloff": 0.25, "span_symbols": 2})
    assert cli("send", "picture.png", *bench.flags, "--profile", "wild.yaml").refused("above the mask", "not sent")
    assert cli("loopback", *bench.flags, "--profile", "wild.yaml").refused("above the mask")
    assert bench.is_untouched if bench.radio == "pluto" else not bench.events


@STOP_SIGNALS
def test_an_interrupted_recording_is_valid(number, bench, start, wait_until):
    recorder = start("record", *bench.flags, "-o", "air.sigmf-meta", "--duration", 100)
    wait_until(lambda: any(path.stat().st_size for path in Path().iterdir()))
    recorder.send_signal(number)
    assert recorder.finish() == 128 + number
    assert valid_recording("air.sigmf-meta").sample_count > 0
    assert sorted(path.name for path in Path().iterdir()) == ["air.sigmf-data", "air.sigmf-meta"]


@pytest.mark.parametrize(
    ("flag", "value", "words"),
    [
        ("--frequency", "10M", "frequency_hz of 10 MHz"),
        ("--sample-rate", "90M", "sample_rate of 90 MS/s"),
        ("--tx-gain", 95, "tx_gain_db of 95 dB"),
        ("--rx-gain", 95, "rx_gain_db of 95 dB"),
        ("--sweep-rx", "30:90:60", "rx_gain_db of 90 dB"),
    ],
)
def test_a_setting_out_of_range(flag, value, words, bench, cli):
    assert cli("loopback", *bench.flags, flag, value).refused(words, "range is")
    assert bench.is_untouched if bench.radio == "pluto" else not bench.has_sent


@pytest.mark.parametrize("fault", ["vanish", "hang"])
def test_a_radio_lost_while_receiving_leaves_a_valid_recording(fault, bench, cli):
    bench.inject(fault)
    assert cli("receive", *bench.flags, "--record", "air.sigmf-meta", "--timeout", 100).refused("Check cable")
    assert valid_recording("air.sigmf-meta").sample_count > 0


@pytest.mark.parametrize("fault", ["vanish", "hang"])
def test_a_radio_lost_while_sending(fault, bench, pixels, cli):
    bench.inject(fault)
    assert cli("send", "picture.png", *bench.flags, "--count", 20, "--profile", "narrow").refused("Check cable")
    assert bench.has_sent


def test_a_radio_that_is_silent_from_the_start_replaces_no_recording(bench, cli):
    bench.inject("hang", at_once=True)
    Path("air.cf32").write_bytes(b"earlier")
    assert cli("record", *bench.flags, "-o", "air.cf32", "--duration", 1).refused("Check cable")
    assert Path("air.cf32").read_bytes() == b"earlier"


def test_an_overflow_is_counted_and_survived(bench):
    bench.inject("overflow")
    radio = open_radio(bench.radio, address=bench.address, sample_rate=4e6, buffer_samples=1 << 16, receive=True)
    with radio, Listener(radio) as listener:
        blocks = zip(range(1000), listener, strict=False)
        assert any(radio.overflows for _ in blocks)
        listener.wait_for_reads(3)
        assert not listener.is_stopped
        assert any(len(block.samples) for _, block in blocks)


def test_what_arrived_before_a_fault_is_kept(bench, pixels, start, default, wait_until):
    """The sender is a second connection, which goes on until the picture is saved. Then the receiver's is cut."""
    burst = modulate(payloads_for(Path("picture.png"), default)[0], default, sample_rate=25e6)
    sender_address, done = bench.address, threading.Event()
    if bench.radio != "pluto":
        bench.address += ",fault=vanish,after=1000000"

    def send():
        with open_radio(bench.radio, address=sender_address, sample_rate=25e6, transmit=True) as radio:
            while not (Path("received/picture.png").exists() or done.wait(0.05)):
                radio.transmit([burst])
        if bench.radio == "pluto":
            bench.inject("vanish", at_once=True)

    (sender := threading.Thread(target=send)).start()
    wait_until(lambda: bench.has_sent)
    receiver = start("receive", *bench.flags, "--timeout", 100)
    status = receiver.finish()
    done.set()
    sender.join()
    assert (status, receiver.err.count("error:"), "Check cable" in receiver.err) == (2, 1, True)
    assert np.array_equal(Image.open("received/picture.png"), pixels)


def test_auto_gain_starts_low_and_never_clips(bench, cli, monkeypatch):
    scores, run_test = [], LinkTest.run
    monkeypatch.setattr(LinkTest, "run", lambda *arguments: scores.append(run_test(*arguments)) or scores[-1])
    (result,) = cli("loopback", *bench.flags, "--auto-gain", "--packets", 2, "--json").json
    assert (scores[0].tx_gain_db, scores[0].rx_gain_db) == {"pluto": (-89.75, -3), "usrp-b200": (0, 0)}[bench.radio]
    assert max(score.peak_dbfs for score in scores) < -6
    assert (result["delivered"], result["advice"]) == (2, "These gains are good.")
    assert result["peak_dbfs"] > -18
