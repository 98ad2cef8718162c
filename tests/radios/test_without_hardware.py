"""Configs, the listener, and the commands on the replay and simulated radios."""

import json
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from sdr_link import LinkError, modulate
from sdr_link.modem.rx.block_decoder import BlockDecoder
from sdr_link.modem.rx.burst import Burst
from sdr_link.radios import Block, Listener, Meter, config_names, load_config, open_radio
from sdr_link.recordings import Metadata, open_recording, write_recording
from signals import RATE, on_air

REPLAY = ("--radio", "replay", "--address", "air.sigmf-meta")
SIMULATED = ("--radio", "simulated")


def test_the_built_in_configs_are_safe(cli):
    assert config_names() == ["hackrf", "lime", "pluto", "replay", "simulated", "usrp-b200", "usrp-n210"]
    for config in map(load_config, config_names()):
        assert config.address is None
        assert 2.42e9 < config.frequency_hz < 2.48e9
    assert [line.split()[0] for line in cli("radios").out.splitlines()[1:8]] == config_names()


def test_a_config_reads_units_and_finds_its_capture_beside_it(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("version: 1\ndriver: Replay\naddress: a.cf32\nsample_rate: 2 MS/s\ntx_gain_db: −3 dB\n", "utf-16")
    config = load_config(path).changed(rx_gain_db="AUTO")
    assert (config.sample_rate, config.tx_gain_db, config.rx_gain_db) == (2e6, -3, "auto")
    assert config.address == str(tmp_path / "a.cf32")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("driver: pluto", "version must be 1"),
        ("version: 2\ndriver: pluto\nnew_key: 1", "newer sdr-link"),
        ("version: 1\ndriver: uhd", "soapy"),
        ("version: 1\ndriver: pluto\ntx_gain: -3", "tx_gain_db"),
        ("version: 1\ndriver: pluto\nlo_offset_hz: 1M", "lo_offset_hz"),
        ("version: 1\ndriver: pluto\nrx_gain_db: loud", "rx_gain_db: give a number of dB, or auto"),
    ],
)
def test_a_bad_config(text, words, tmp_path):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(LinkError, match=f"bad.yaml.*{words}"):
        load_config(tmp_path / "bad.yaml")


@pytest.mark.parametrize("flags", [REPLAY, SIMULATED])
def test_a_picture_and_a_long_file_cross(flags, pixels, cli, rng):
    assert cli("send", "picture.png", *flags, "--count", 2).status == 0
    run = cli("receive", *flags, "--json", "--packets", 2, "--timeout", 100)
    assert (run.status, len(run.json)) == (0, 2)
    assert [path.name for path in Path("received").iterdir()] == ["picture.png"]
    assert np.array_equal(Image.open("received/picture.png"), pixels)

    Path("long.bin").write_bytes(rng.bytes(6000))
    assert cli("send", "long.bin", *flags).status == 0
    assert cli("receive", *flags, "--packets", 2).status == 1  # half of it
    assert cli("receive", *flags, "--packets", 4 if flags is REPLAY else 2).status == 0
    assert Path("received/long.bin").read_bytes() == Path("long.bin").read_bytes()


@pytest.mark.parametrize("pace", [[], ["--realtime"]])
def test_a_replay_gives_what_decode_does(pace, pixels, cli):
    cli(
        "send",
        "picture.png",
        *REPLAY,
        "--profile",
        "classic",
        "--sample-rate",
        "30M",
        "--count",
        3,
        "--frequency",
        "915M",
    )
    run = cli("receive", *REPLAY, *pace, "--json", "--buffer-samples", 5000, "--record", "copy.sigmf-meta")
    assert len(run.json) == 3
    assert run.json == cli("decode", "air.sigmf-meta", "--json").json
    copy, original = open_recording("copy.sigmf-meta"), open_recording("air.sigmf-meta")
    assert np.array_equal(copy.read(), original.read())
    assert copy.metadata == original.metadata


def test_realtime_is_no_faster_than_the_air(cli):
    write_recording("air.sigmf-meta", [np.ones(3000, np.complex64)], Metadata(10e3))
    started = time.monotonic()
    assert cli("record", *REPLAY, "--realtime", "-o", "part.cf32", "--duration", 0.25).status == 0
    assert time.monotonic() - started >= 0.25
    assert Path("part.cf32").stat().st_size == 2500 * 8


def test_nothing_on_the_air_is_a_no(pixels, cli):
    cli("send", "picture.png", *SIMULATED, "--frequency", "915M")
    run = cli("receive", *SIMULATED, "--timeout", 0.2)
    assert (run.status, run.out) == (1, "")
    assert "No intact packet" in run.err


def test_ctrl_c_ends_receiving_and_keeps_everything(pixels, cli, start, wait_until):
    cli("send", "picture.png", *SIMULATED, "--profile", "narrow")
    receiver = start("receive", *SIMULATED, "--profile", "narrow", "--record", "air.sigmf-meta")
    wait_until(Path("received/picture.png").exists)
    receiver.send_signal(signal.SIGINT)
    assert receiver.finish() == 0
    assert "1 intact" in receiver.err
    assert "Simulated" in json.loads(Path("air.sigmf-meta").read_text())["global"]["core:description"]
    assert cli("decode", "air.sigmf-meta").status == 0


def test_a_sweep_finds_the_gains_between_noise_and_clipping(cli):
    run = cli("loopback", *SIMULATED, "--packets", 2, "--sweep-tx", "-30:-10:20", "--sweep-rx", "0:30:30", "--json")
    (result,) = run.json
    weak, _, good, clipped = result["sweep"]
    assert (weak["delivered"], weak["detected"], good["delivered"]) == (0, 2, 2)
    assert 0.01 < weak["ber"] < 0.4
    assert good["snr_db"] - weak["snr_db"] == pytest.approx(20, abs=2)
    assert (good["cfo_hz"], good["clock_ppm"]) == pytest.approx((48e3, 20), rel=0.1)
    assert clipped["clipped_samples"] > good["clipped_samples"] == 0
    assert (run.status, result["recommended"]) == (0, {"tx_gain_db": -10, "rx_gain_db": 0})
    assert not list(Path().iterdir())


@pytest.mark.parametrize("profile", ["classic", "fdm3"])
def test_loopback_on_a_replay(profile, cli):
    run = cli("loopback", *REPLAY, "--profile", profile, "--packets", 7)
    assert run.status == 0
    assert run.out.splitlines()[1].split()[2:4] == ["7", "7"]


def test_a_slow_consumer_costs_samples_that_are_counted(tmp_path, wait_until):
    write_recording(tmp_path / "ramp.cf32", [np.arange(20_480, dtype=np.complex64)], Metadata())
    settings = {"address": str(tmp_path / "ramp.cf32"), "sample_rate": 1e6, "buffer_samples": 1024, "realtime": True}
    with open_radio("replay", receive=True, **settings) as radio, Listener(radio, 4096) as listener:
        wait_until(lambda: listener.is_stopped)
        kept = np.concatenate([block.samples for block in listener])
    assert np.array_equal(kept, np.arange(4096))
    assert listener.dropped_samples == 20_480 - 4096


@pytest.mark.parametrize("profile", ["default", "classic"])
def test_a_burst_cut_by_a_gap_is_left_out(profile, request, rng):
    profile = request.getfixturevalue(profile)
    payload = rng.bytes(profile.max_payload_bytes)
    burst, decoder = on_air(payload, profile, esn0_db=25), BlockDecoder(profile, RATE)
    blocks = [Block(np.tile(burst, 3)[9000:-9000], after_gap=True)] * 2
    receptions = [reception for block in blocks for reception in decoder.feed(block)] + decoder.cut()
    assert [reception.packet.payload for reception in receptions] == [payload] * 2


def test_the_meter():
    meter = Meter()
    meter.add(np.array([1, -1j, 0, np.nan], np.complex64))
    meter.add(np.zeros(16, np.complex64))
    assert (meter.clipped_samples, meter.peak_dbfs, meter.level_dbfs) == (2, 0, pytest.approx(-10))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("send picture.png --radio nope", "pluto, replay"),
        ("send picture.png --radio replay", "--address"),
        ("send missing.png --radio simulated", "does not exist"),
        ("send picture.png --radio simulated --count 2 --forever", "one of them"),
        ("send picture.png --radio simulated --address picture.png", "not a folder"),
        ("send picture.png --radio simulated --tx-gain nan", "tx_gain_db"),
        ("send picture.png --radio simulated --sample-rate 1M", "too low"),
        ("send picture.png --radio simulated --sample-rate 0", "sample_rate"),
        ("send picture.png --radio simulated --realtime", "realtime"),
        ("send picture.png --radio simulated --set snr_db", "--set"),
        ("send picture.png --radio simulated --set snr=3", "snr_db"),
        ("send picture.png --radio replay --address out.xyz --forever", ".sigmf-meta"),
        ("send air.sigmf-data --radio replay --address air.sigmf-meta", "overwrite"),
        ("receive --radio replay --address missing.sigmf-meta", "does not exist"),
        ("receive --radio replay --address air.sigmf-meta --record air.sigmf-data", "overwrite"),
        ("receive --radio simulated -o picture.png/in", "Cannot write"),
        ("receive --radio simulated --timeout nan", "--timeout"),
        ("record --radio simulated -o out.cf32 --duration 0", "--duration"),
        ("record --radio simulated -o out.xyz --duration 1", ".sigmf-meta"),
        ("record --radio replay --address air.sigmf-meta -o air.sigmf-meta --duration 1", "overwrite"),
        ("loopback --radio replay --address air.sigmf-meta", "overwrite"),
        ("loopback --radio replay --address air.sigmf-data", "overwrite"),
        ("loopback --radio simulated --sweep-tx 0:10:0", "FROM:TO:STEP"),
        ("loopback --radio simulated --sweep-rx 0:10:1e-9", "larger step"),
        ("loopback --radio simulated --rx-radio simulated", "--rx-address"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(command, words, pixels, cli, default):
    write_recording("air.sigmf-meta", [modulate(b"hello", default, sample_rate=RATE)], Metadata(RATE))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cli(*command.split()).refused(words)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_loopback_recommends_a_faster_mode_on_a_better_link_and_reports(cli):
    names = []
    for gain_db in (-22, 0):
        run = cli(
            "loopback", "--radio", "simulated", "--packets", 3, "--tx-gain", gain_db, "--json", "--report", "page.html"
        )
        names.append(run.json[0]["recommended_profile"])
        assert f"{run.json[0]['delivered']} of 3 delivered" in Path("page.html").read_text(encoding="utf-8")
    order = [None, "robust", "default", "fast", "wide"]
    assert order.index(names[0]) < order.index(names[1])


def test_three_pictures_cross_fdm3_at_once_and_one_can_be_picked(cli, rng):
    pictures = {f"{name}.png": rng.random((140, 98)) < 0.5 for name in "abc"}
    for name, pixels in pictures.items():
        Image.fromarray(pixels).save(name)
    radio = ["--radio", "replay", "--address", "air.sigmf-meta"]
    assert cli("send", *pictures, "--profile", "fdm3", *radio).status == 0
    assert cli("receive", *radio, "-o", "all", "--report", "page.html").status == 0
    assert all(np.array_equal(Image.open(f"all/{name}"), pixels) for name, pixels in pictures.items())
    assert "9 packets decoded" in Path("page.html").read_text(encoding="utf-8")
    assert {packet["channel"] for packet in cli("receive", *radio, "-o", "one", "--channel", 2, "--json").json} == {2}
    assert [path.name for path in Path("one").iterdir()] == ["b.png"]
    assert cli("send", "a.png", "b.png", "--profile", "fdm3", *radio).refused("3 input")


def test_a_coarse_clock_loses_no_burst(cli, monkeypatch):
    monkeypatch.setattr("time.time_ns", lambda: 1)
    cli("send", "--text", "tick", "--count", 50, *SIMULATED)
    assert len(cli("receive", *SIMULATED, "--packets", 50, "--timeout", 20, "--json").json) == 50


@pytest.mark.parametrize(
    ("flags", "verdict"),
    [
        ("--frequency 915M", "No signal"),
        ("--profile narrow --sample-rate 25M", "Add --profile narrow"),
        ("--frequency 2.457G", "Give --frequency 2.457"),
        ("--tx-gain -31", "Too weak"),
    ],
)
def test_receive_says_why_nothing_arrived(flags, verdict, pixels, cli):
    cli("send", "picture.png", *SIMULATED, *flags.split())
    run = cli("receive", *SIMULATED, "--timeout", 0.5)
    assert (run.status, verdict in run.err) == (1, True), run.err


def test_receive_waits_for_whole_files(cli, rng):
    for name in "abc":
        Path(name).write_bytes(rng.bytes(5000))
        cli("send", name, *SIMULATED, "--count", 2)
    assert cli("receive", *SIMULATED, "--files", 2, "--timeout", 100).status == 0
    assert sorted(path.name for path in Path("received").iterdir()) == ["a", "b"]
    run = cli("receive", *SIMULATED, "--files", 5, "--timeout", 1)
    assert (run.status, "of 5 files" in run.err) == (1, True)


def test_a_burst_cut_by_a_gap_costs_no_further_rounds(default, rng, monkeypatch):
    """A Pluto's every capture ends in one. Fitting it took longer than a capture lasts."""
    monkeypatch.setattr(Burst, "_attempts", lambda *_, **__: pytest.fail("it was fitted"))
    burst, decoder = on_air(rng.bytes(1700), default, esn0_db=25), BlockDecoder(default, RATE)
    assert len([*decoder.feed(Block(np.tile(burst, 2)[:-9000], after_gap=True)), *decoder.cut()]) == 1


def test_a_rate_far_above_the_senders_is_refused(pixels, cli):
    cli("send", "picture.png", *SIMULATED)
    assert cli("record", *SIMULATED, "--sample-rate", "1000G", "--duration", 1e-6, "-o", "air.cf32").refused("limit")
