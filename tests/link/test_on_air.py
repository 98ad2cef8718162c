"""Both ends on radios, each on a thread of its own."""

import ctypes
import io
import json
import os
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import sdr_link
from radios.conftest import far_pluto, pluto, soapy, soapy_plugin, wait_until  # noqa: F401 (fixtures)
from sdr_link import workflows
from sdr_link.dsp.constellations import NAMED
from sdr_link.link.datagrams import MIN_QUEUE_BYTES, Relay
from sdr_link.link.turn_modulator import backoff_db
from sdr_link.link.udp import UdpPorts
from sdr_link.radios import Listener, open_radio
from sdr_link.radios.simulated import Simulated
from sdr_link.radios.simulated_air import Air, Burst
from sdr_link.recordings import Metadata, write_recording

AIR = {"radio": "simulated", "address": "air"}
FLAGS = "--radio", "simulated", "--address", "air"
PATIENCE_S = 60
CLONE_NEWNET = 0x40000000


class Job:
    """A job on its own thread, from the moment that it first tells of its progress."""

    def __init__(self, pool, job, *arguments, **options):
        self._is_stopped, is_running, self.status = threading.Event(), threading.Event(), ""

        def note(progress):
            self.status = progress.status
            is_running.set()

        self._future = pool.submit(job, *arguments, stop=self._is_stopped.is_set, progress=note, **options)
        self._future.add_done_callback(lambda _: is_running.set())
        assert is_running.wait(10 * PATIENCE_S)  # it may have kernels to compile

    def result(self):
        return self._future.result(PATIENCE_S)

    def stop(self):
        self._is_stopped.set()
        return self.result()


@pytest.fixture
def begin(cli):
    with ExitStack() as stack:

        def begin(job, *arguments, pool=None, **options):
            started = Job(pool or stack.enter_context(ThreadPoolExecutor(1)), job, *arguments, **options)
            stack.callback(started._is_stopped.set)
            return started

        yield begin


@pytest.fixture
def key(cli):
    return workflows.keygen("link.key")


def test_a_picture_arrives_exactly_and_all_airtime_is_counted(cli, begin, key, rng, monkeypatch):
    bursts, put = [], Air.put
    monkeypatch.setattr(Air, "put", lambda air, burst: (bursts.append(len(burst.samples) / 25e6), put(air, burst)))
    Image.fromarray(rng.random((900, 900)) < 0.5).save("picture.png")
    receiver = begin(sdr_link.receive, "in", two_way=True, key=key, files=1, loss=0.2, snr_db=18, **AIR)
    run = cli("send", "picture.png", "--two-way", "--key", key, "--json", *FLAGS)
    received, sent = receiver.result(), json.loads(run.out)
    assert run.status == 0
    assert [path.read_bytes() for path in received.files] == [Path("picture.png").read_bytes()]
    assert (received.is_complete, received.verdicts, sent["is_saved"]) == (True, [], True)
    assert sent["airtime_s"] == pytest.approx(sum(bursts), rel=0.02)
    assert not list(Path("air").iterdir())


def test_a_pipe_and_texts_on_two_frequencies(begin, rng):
    receiver = begin(sdr_link.receive, two_way=True, files=3, frequency="915M", rx_frequency="2.4G", **AIR)
    near = {"two_way": True, "frequency": "2.4G", "rx_frequency": "915M", **AIR}
    assert sdr_link.send(io.BytesIO(content := rng.bytes(30_000)), **near).size_bytes == 30_000
    assert all(sdr_link.send(text="héllo", **near).is_saved for _ in range(2))
    assert content in receiver.result().contents.values()
    assert receiver.result().texts == ["héllo"] * 2


def test_a_fade_of_20_db_in_mid_transfer(begin, rng, monkeypatch):
    take_burst, taken, told = Simulated._take_burst, [], []

    def fading(radio):
        if (burst := take_burst(radio)) is None:
            return None
        taken.append(radio)
        return burst * (0.1 if len(taken) > 12 else 1)

    monkeypatch.setattr(Simulated, "_take_burst", fading)
    receiver = begin(sdr_link.receive, two_way=True, files=1, snr_db=28, **AIR)
    sent = sdr_link.send(content := rng.bytes(130_000), two_way=True, progress=told.append, **AIR)
    assert receiver.result().contents == {"data.bin": content}
    assert sent.repeats > 0
    assert all(word in told[-1].status for word in ("100%", "16qam", "Mbit/s", "repeats", "left"))


def test_a_receiver_that_labours_loses_nothing_on_simulated_air(begin, rng):
    pauses_s = [0.6]

    def pause(_):
        time.sleep(pauses_s.pop() if pauses_s else 0)

    begin(sdr_link.receive, two_way=True, files=1, on_packet=pause, snr_db=40, **AIR)
    assert sdr_link.send(rng.bytes(20_000), two_way=True, mode="qpsk-3/4-ldpc", **AIR).repeats == 0


def test_an_unheard_burst_of_a_two_way_end_expires(tmp_path, monkeypatch):
    near, far = Air(tmp_path, is_two_way=True), Air(tmp_path, is_two_way=True)
    for sent_ns in (time.time_ns() - 16 * 10**9, time.time_ns()):
        with monkeypatch.context() as patch:
            patch.setattr(time, "time_ns", lambda at=sent_ns: at)
            near.put(Burst(np.ones(4, np.complex64), 1e6, 1e9))
    assert [air.take() is not None for air in (near, far, far)] == [False, True, False]


@pytest.mark.parametrize("constellation", NAMED)
def test_the_backoff_of_each_mode_is_the_transmitter_s(default, rng, constellation):
    def level_db(mode):
        payloads = (rng.bytes(default.payload_bytes(mode)) for _ in range(12))
        bursts = [sdr_link.modulate(payload, default, sample_rate=25e6, mode=mode) for payload in payloads]
        return 10 * np.log10(np.mean(np.abs(np.concatenate(bursts)) ** 2))

    mode = f"{constellation}-3/4-ldpc"
    assert backoff_db(mode) == pytest.approx(level_db("qpsk-3/4-ldpc") - level_db(mode), abs=0.3)


def test_a_sender_says_why_it_gave_up(cli, begin, key):
    send = "send", "--text", "hello" * 200, "--two-way", *FLAGS, "--json", "--timeout"
    run = cli(*send, 0.2)
    assert (run.status, json.loads(run.out)["is_saved"]) == (1, False)
    assert "Nobody answered" in run.err

    receiver = begin(sdr_link.receive, two_way=True, snr_db=5, **AIR)
    with pytest.raises(workflows.NotConfirmed, match="Leave --mode out"):
        sdr_link.send(os.urandom(500), two_way=True, mode="256qam-5/6-ldpc", timeout=1.5, **AIR)
    assert cli(*send, 0.2, "--key", key).status == 1
    received = receiver.stop()
    assert not received.is_complete
    assert received.rejected["sealed"]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("send --text hi --two-way --repair 0.2", "Leave --repair out"),
        ("send --text hi --timeout 3", "Add --two-way"),
        ("send --text hi --two-way --profile classic", "cannot carry"),
        ("send --text hi --two-way --rx-frequency 2.451G", "overlap"),
        ("receive --two-way --set loss=20", "loss"),
        ("receive --two-way --radio replay --address none.cf32", ""),
        ("link", "either --tun"),
        ("link --udp 5000", "5000:5001"),
        ("link --udp 5000:70000", "65535"),
        ("link --udp 5000:5000", "straight back"),
        ("link --tun 10.0.0.1", "prefix"),
        ("link --tun 10.0.0.0/24", "like 10.0.0.1/24"),
    ],
)
def test_bad_usage(cli, line, said):
    command, *words = line.split()
    assert cli(command, "--radio", "simulated", *words).refused(said)
    assert not list(Path().iterdir())


def test_the_simulated_radio_loses_that_share(cli):
    with open_radio("simulated", transmit=True, receive=True, sample_rate=1e6, loss=0.3, seed=1) as radio:
        radio.transmit([[0.5]] * 100)
        assert 55 < sum(radio._take_burst() is not None for _ in range(100)) < 85


def test_two_plutos_that_hear_themselves(begin, pluto, far_pluto, rng):  # noqa: F811
    pluto.emulator.cable_to(far_pluto.emulator, has_antennas=True)
    both = {"radio": "pluto", "profile": "narrow", "two_way": True}
    receiver = begin(sdr_link.receive, files=1, address=far_pluto.address, **both)
    assert sdr_link.send(content := rng.bytes(40_000), address=pluto.address, timeout=PATIENCE_S, **both).is_saved
    assert receiver.result().contents == {"data.bin": content}
    assert pluto.is_silent
    assert far_pluto.is_silent


def test_a_half_duplex_radio_stops_receiving_to_send(cli, soapy):  # noqa: F811
    flags = "send", "--text", "hello", "--two-way", "--profile", "narrow", *soapy.become("hackrf").flags
    assert cli(*flags, "--timeout", 0.3).status == 1
    streams = [event for event in soapy.events if event.endswith(("active", "idle"))]
    assert streams[:5] == ["rx active", "rx idle", "tx active", "tx idle", "rx active"]
    assert cli(*flags, "--rx-frequency", "900M").refused("half duplex")


def test_what_a_listener_discards_is_a_gap_of_known_length(cli):
    write_recording("a.sigmf-meta", [np.ones(1_000_000, np.complex64)], Metadata(4e6))
    radio = open_radio("replay", receive=True, address="a.sigmf-meta", realtime=True, buffer_samples=50_000)
    with radio, Listener(radio) as listener:
        listener.discard()
        blocks = [block for block in listener if len(block.samples)]
    assert blocks[0].after_gap
    assert blocks[0].lost_samples + sum(len(block.samples) for block in blocks) == 1_000_000


@pytest.fixture
def host(cli):
    """Make a thread with a network namespace of its own, which holds only loopback."""
    with ExitStack() as stack:

        def enter():
            if ctypes.CDLL(None).unshare(CLONE_NEWNET) or not os.access("/dev/net/tun", os.W_OK):
                pytest.skip("needs root, for network namespaces and /dev/net/tun")
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)

        def host():
            pool = stack.enter_context(ThreadPoolExecutor(1))
            pool.submit(enter).result()
            pool.socket = lambda *kind: stack.enter_context(pool.submit(made, *kind).result())
            return pool

        def made(*kind):
            made = socket.socket(socket.AF_INET, *kind)
            made.settimeout(PATIENCE_S)
            return made

        yield host


def udp_socket(pool, port):
    bound = pool.socket(socket.SOCK_DGRAM)
    bound.bind(("127.0.0.1", port))
    return bound


def test_ping_and_tcp_between_two_namespaces(host, begin, key, rng):
    near, far = host(), host()
    icmp, client = near.socket(socket.SOCK_RAW, socket.IPPROTO_ICMP), near.socket()
    server = far.socket()
    server.bind(("", 5001))
    server.listen()
    links = [
        begin(workflows.link, pool=pool, tun=f"10.0.0.{n}/24", key=key, loss=0.1, **AIR)
        for n, pool in ((1, near), (2, far))
    ]
    for number in range(20):
        icmp.sendto(b"\x08\0" + (0xF7FF - number).to_bytes(2) + number.to_bytes(4), ("10.0.0.2", 0))
    assert [int.from_bytes(icmp.recv(100)[24:28]) for _ in range(20)] == list(range(20))
    client.connect(("10.0.0.2", 5001))
    client.sendall(content := rng.bytes(30_000))
    client.shutdown(socket.SHUT_WR)
    with server.accept()[0] as connection:
        connection.settimeout(PATIENCE_S)
        assert connection.makefile("rb").read() == content
    assert all(linked.sessions == 1 and not linked.dropped for linked in [link.stop() for link in links])
    assert "sdr0" not in dict(near.submit(socket.if_nameindex).result()).values()


def test_udp_and_different_keys(host, begin, key, caplog, wait_until):  # noqa: F811
    near, far = host(), host()
    client, server = udp_socket(near, 5001), udp_socket(far, 5001)
    first = begin(workflows.link, pool=near, udp="5000:5001", key=key, **AIR)
    stranger = begin(workflows.link, pool=far, udp="5000:5001", key=workflows.keygen("other.key"), **AIR)
    client.sendto(b"early", ("127.0.0.1", 5000))
    wait_until(lambda: all("forged" in job.status for job in (first, stranger)))
    assert caplog.text.count("different key") == 2
    assert (stranger.stop().sessions, stranger.result().received) == (0, 0)

    begin(workflows.link, pool=far, udp="5000:5001", key=key, **AIR)
    for datagram in (b"", bytes(60_000)):
        client.sendto(datagram, ("127.0.0.1", 5000))
    assert [server.recv(70_000) for _ in range(3)] == [b"early", b"", bytes(60_000)]
    server.sendto(b"back", ("127.0.0.1", 5000))
    assert client.recv(100) == b"back"


def test_a_full_queue_drops_and_counts(host, wait_until):  # noqa: F811
    near = host()
    client, ports = udp_socket(near, 5001), UdpPorts("5000:5001")
    with ExitStack() as stack:
        near.submit(stack.enter_context, ports).result()
        assert ports._socket.getsockname() == ("127.0.0.1", 5000)
        relay = stack.enter_context(Relay(ports))
        for _ in range(100):
            client.sendto(bytes(1000), ("127.0.0.1", 5000))
            time.sleep(1e-4)
        wait_until(lambda: relay.dropped + len(relay._queue) == 100)
        assert sum(map(len, relay.messages())) < MIN_QUEUE_BYTES


def test_a_link_warns_without_a_key_and_says_what_tun_needs(host, cli, monkeypatch):
    near = host()
    run = near.submit(cli, "link", "--udp", "5000:5001", "--timeout", 0.1, *FLAGS).result()
    assert run.status == 1
    assert "anyone in range" in run.err

    def without_capability():
        """Each thread has its own."""
        header, nothing = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
        assert ctypes.CDLL(None).capset(header, nothing) == 0
        return workflows.link(tun="10.0.0.1/24", **AIR)

    with pytest.raises(sdr_link.LinkError, match="CAP_NET_ADMIN"):
        near.submit(without_capability).result()
