"""What the live page is told of a stream."""

import io
import weakref
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from sdr_link import Packet, Receiver, load_profile
from sdr_link.analysis.recent import RecentBlocks
from sdr_link.diagnosis import present
from sdr_link.diagnosis.monitor import Monitor
from sdr_link.dsp.samples import decibels, mean_power
from sdr_link.modem.advice import sensitivity_db
from sdr_link.modem.rx.packet import Reception
from sdr_link.report.landscapes import draw_landscape
from sdr_link.transfer.destinations import Memory
from sdr_link.transfer.inbox import Inbox
from sdr_link.transfer.outbox import Content, payloads_for
from sdr_link.workflows.live import allowance, gallery
from signals import RATE, noise, on_air

PAYLOAD = bytes(range(250)) * 6
AROUND = {"delay_samples": 40_000.3, "tail_samples": 30_000, "gain_db": -12}


def monitored(samples, profile="default", *, tells_of_packets=True):
    receiver = Receiver(profile, sample_rate=RATE)
    monitor = Monitor(receiver, radio_hz=2.45e9)
    for block in [*np.array_split(samples, 7), samples[:0]]:
        monitor.add_samples(block)
        for reception in receiver.feed_receptions(block):
            if tells_of_packets:
                monitor.add_reception(reception)
    return monitor


def verdicts_of(monitor):
    return monitor.present.diagnose(monitor.present.specimen())


def test_a_frame_measures_the_burst_and_not_the_silence(default):
    samples = on_air(PAYLOAD, default.in_mode("16qam-1/2-ldpc"), esn0_db=25, cfo_hz=70e3, **AROUND)
    monitor = monitored(samples)
    frame = monitor.frame()
    spectrum, packet = frame.spectrum, frame.close_up
    burst_dbfs = decibels(mean_power(samples[42_000:50_000]))
    assert decibels(np.sum(10 ** (spectrum.level_dbfs / 10))) == pytest.approx(burst_dbfs, abs=0.5)
    assert spectrum.meter.level_dbfs == pytest.approx(burst_dbfs, abs=0.5)
    assert spectrum.mask_dbfs[128] == pytest.approx(burst_dbfs - decibels(128), abs=2)  # half of the bins are in band
    assert (frame.counts.intact, frame.counts.damaged, frame.counts.payload_bytes) == (1, 0, len(PAYLOAD))
    assert frame.goodput_bps == pytest.approx(8 * len(PAYLOAD) * frame.packets_per_s) and frame.packets_per_s > 0
    assert packet.margin_db == pytest.approx(25 - sensitivity_db("16qam-1/2-ldpc"), abs=1)
    assert packet.cfo_hz == pytest.approx(70e3, abs=100)
    assert len(packet.points) == 16 and abs(packet.symbols[:, None] - packet.points).min(axis=1).mean() < 0.1
    assert np.ptp(monitor.new_channel().gain_db) < 2
    assert monitor.frame().spectrum is monitor.frame().close_up is monitor.new_channel() is None


@pytest.mark.parametrize(
    ("faults", "outcome", "kinds"),
    [
        ({"esn0_db": 20}, "intact", []),
        ({"esn0_db": 3.5}, "failed", ["too weak"]),
        ({"esn0_db": 30, "clip_level": 0.12}, "intact", ["clipping"]),
        ({"esn0_db": 20, "cfo_hz": 3e6}, "intact", ["off frequency"]),
    ],
)
def test_verdicts(default, faults, outcome, kinds):
    monitor = monitored(on_air(PAYLOAD, default, **faults, **AROUND))
    assert monitor.present.specimen().outcome == outcome
    verdicts = verdicts_of(monitor)
    assert [verdict.kind for verdict in verdicts] == kinds and "recording" not in str(verdicts)
    assert monitor.present.specimen() is None


def test_a_failure_goes_before_an_intact_packet_only_while_it_is_recent(default, monkeypatch):
    monitor = monitored(np.concatenate([on_air(PAYLOAD, default, esn0_db=db, **AROUND) for db in (3.5, 20)]))
    monkeypatch.setattr(present, "_PRESENT_S", 1000)
    assert monitor.present.specimen().outcome == "failed"
    monkeypatch.setattr(present, "_PRESENT_S", 1e-4)
    assert monitor.present.specimen().outcome == "intact"


def test_a_lost_header_is_counted(default, rng):
    samples = on_air(PAYLOAD, default, esn0_db=20, **AROUND)
    samples[40_420:41_000] = noise(rng, 580, mean_power(samples[42_000:50_000]))
    monitor = monitored(samples)
    assert (monitor.frame().counts.headers_lost, monitor.present.specimen().outcome) == (1, "header lost")


@pytest.mark.parametrize(("esn0_db", "kinds"), [(-40, ["no signal"]), (20, [])], ids=["noise", "a repeat"])
def test_when_no_packet_is_told_of_the_loudest_stretch_is_judged(default, rng, monkeypatch, esn0_db, kinds):
    monkeypatch.setattr(present, "_QUIET_S", 0)
    monkeypatch.setattr(present, "_PRESENT_S", 0)
    samples = on_air(PAYLOAD, default, esn0_db=esn0_db, **AROUND)
    monitor = monitored(samples, tells_of_packets=False)
    monitor.frame()
    monitor.add_samples(samples[:30_000])
    monitor.frame()
    assert [verdict.kind for verdict in verdicts_of(monitor)] == kinds


def test_old_blocks_are_let_go_and_a_short_burst_is_found(rng):
    recent, blocks = RecentBlocks(), []
    for _ in range(100):
        recent.add(block := np.zeros(100_001, np.complex64))
        blocks.append(weakref.ref(block))
    assert sum(block() is not None for block in blocks) < 50
    blocks[-2]()[-300:] = block[:300] = 1
    assert np.count_nonzero(recent.loudest(range(recent.sample_count)).samples) > 450


def test_an_allowance_keeps_slow_work_to_its_shares(monkeypatch):
    clocks = {"process_time": 0, "thread_time": 0, "idle": 0}
    fake = type("Clocks", (), {name: staticmethod(lambda name=name: clocks[name]) for name in clocks})
    monkeypatch.setattr(allowance, "time", fake)
    bucket = allowance.Allowance(fake.idle, busy_share=0.01, idle_share=0.5)
    for clock, share in (("process_time", 0.01), ("idle", 0.5)):
        before_s = clocks["thread_time"]
        for _ in range(10_000):
            clocks[clock] += 0.1
            if bucket.balance_s >= 0:
                with bucket.spending():
                    clocks["thread_time"] += 0.3
        assert clocks["thread_time"] - before_s == pytest.approx(1000 * share, abs=0.4)


class Shown(gallery.Gallery):
    """Behind an inbox."""

    def __init__(self):
        super().__init__()
        self._inbox = Inbox(Memory())

    def receive(self, payloads, crc_ok=True):
        for payload in payloads:
            packet = replace(Packet(payload, True, 0, 20, 0, 0, 10), crc_ok=crc_ok)
            self.add(self._inbox.deliver(Reception(packet, False, 0, None), load_profile()), [payload], "packet")

    def pixels(self):
        return np.asarray(Image.open(io.BytesIO(self.new_picture()[1])).convert("RGB"))


def jpeg():
    draw_landscape(1).to_image().convert("RGB").reduce(2).save(file := io.BytesIO(), "JPEG")
    return file.getvalue()


@pytest.mark.parametrize("make", [lambda: draw_landscape(1).to_png(), jpeg], ids=["two-level", "photo"])
def test_a_picture_fills_in(default, make):
    sent = np.asarray(Image.open(io.BytesIO(data := make())).convert("RGB"))
    payloads = list(payloads_for(Content("", "hills.img", data), default, repair=0.5))
    half, shown = len(payloads) // 3, Shown()
    shown.receive(2 * payloads[:half])
    assert shown.arriving.name.startswith("hills") and shown.arriving.parts == half and not shown.listed
    is_right = (shown.pixels() == sent).all(axis=(1, 2))
    assert is_right[: len(sent) // 5].all() and not is_right[-len(sent) // 5 :].any()
    assert shown.new_picture() is None
    shown.receive(payloads[half + 1 :])  # the repair makes up for the one that is lost, and the rest come late
    assert np.array_equal(shown.pixels(), sent) and shown.arriving is None and len(shown.listed) == 1


def test_the_list_is_bounded_and_holds_only_what_is_whole(default):
    shown = Shown()
    for number in range(100):
        shown.receive(payloads_for(Content.text(f"{number} " * 2000), default))
    shown.receive(payloads_for(Content.text("damaged"), default), crc_ok=False)
    assert [each.number for each in shown.listed] == list(range(100, 100 - gallery.MAX_LISTED, -1))
    assert shown.listed[0].text == ("99 " * 2000)[: gallery.MAX_SHOWN_CHARACTERS] + "…"
    assert shown.new_picture() is None
