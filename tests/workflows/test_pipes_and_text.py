"""Text, pipes and playback."""

import io
import json
import select
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sdr_link
from sdr_link.modem.profile import profile_names
from sdr_link.recordings import Metadata, write_recording
from sdr_link.transfer.streams import Chunk
from signals import RATE, on_air

SIMULATED = ("--radio", "simulated")
PATIENCE_S = 120


@pytest.fixture
def start(cli):
    """Start a command with pipes at both ends, or with `stdin` from another."""
    children = []

    def start(*arguments, stdin=subprocess.PIPE):
        command = [sys.executable, "-m", "sdr_link", *map(str, arguments)]
        children.append(
            subprocess.Popen(command, stdin=stdin, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0)
        )
        return children[-1]

    yield start
    for child in children:
        with child:
            child.kill()


def read_exactly(pipe, count):
    data = b""
    while len(data) < count:
        assert select.select([pipe], [], [], PATIENCE_S)[0], f"only {data!r} came"
        data += (more := pipe.read(count - len(data)))
        assert more, f"it ended after {data!r}"
    return data


def record_chunks(chunks, default):
    write_recording("air.sigmf-meta", [on_air(chunk.pack(), default, esn0_db=25) for chunk in chunks], Metadata(RATE))


@pytest.mark.parametrize("text", ["hello", "", "--debug", "Привет\n\x1b[2J\u202e", "many words " * 2000 + "é"])
def test_a_text_is_shown_with_its_control_characters_spelt_out(text, cli):
    assert cli("send", "--text", text, *SIMULATED).status == 0
    run = cli("receive", *SIMULATED, "--files", 1, "--timeout", 60)
    shown = text.replace("\n", r"\n").replace("\x1b", r"\x1b").replace("\u202e", r"\u202e")
    assert (run.status, run.out.splitlines()[-1]) == (0, f"Text: {shown}")
    assert Path("received/message.txt").read_text("utf-8") == text
    cli("encode", "--text", text, "-o", "text.sigmf-meta")
    assert cli("decode", "text.sigmf-meta", "--json").json[-1]["text"] == text


def test_a_file_is_not_taken_for_a_text(cli):
    Path("message.txt").write_text("private")
    cli("encode", "message.txt", "-o", "air.sigmf-meta")
    assert "private" not in cli("decode", "air.sigmf-meta").out


@pytest.mark.parametrize("size", [0, 1, 1737, 1738, 100_000])
@pytest.mark.parametrize("format", ["cf32", "cs8"])
def test_bytes_cross_a_pipe_of_samples(size, format, rng, tmp_path):
    content, samples, received = rng.bytes(size), io.BytesIO(), io.BytesIO()
    sdr_link.encode(io.BytesIO(content), samples, format=format)
    (path := tmp_path / f"air.{format}").write_bytes(samples.getvalue())
    assert sdr_link.decode(path, received, sample_rate=25e6).is_complete
    assert received.getvalue() == content


@pytest.mark.parametrize("profile", sorted(set(profile_names()) - {"classic", "fdm3", "robust", "fast"}))
def test_each_line_comes_out_before_the_next_goes_in(profile, start, rng):
    rate = sdr_link.load_profile(profile).usual_sample_rate
    encoder = start("encode", "-", "-o", "-", "--profile", profile)
    decoder = start(
        "decode", "-", "-o", "-", "--profile", profile, "--format", "cf32", "--sample-rate", rate, stdin=encoder.stdout
    )
    for line in (b"first\n", rng.bytes(20_000), b"first\n"):
        encoder.stdin.write(line)
        assert read_exactly(decoder.stdout, len(line)) == line
    encoder.stdin.close()
    assert (encoder.wait(PATIENCE_S), decoder.wait(PATIENCE_S), decoder.stdout.read()) == (0, 0, b"")
    assert not any(Path().iterdir())


def test_a_pipe_crosses_the_air_as_it_comes_and_its_end_ends_the_receiver(start):
    sender, receiver = start("send", "-", *SIMULATED), start("receive", "-o", "-", *SIMULATED)
    for line in (b"one\n", b"two\n"):
        sender.stdin.write(line)
        assert read_exactly(receiver.stdout, 4) == line
    sender.stdin.close()
    assert (sender.wait(PATIENCE_S), receiver.wait(PATIENCE_S)) == (0, 0)


def test_ctrl_c_stops_a_sender_whose_pipe_is_silent(start):
    sender = start("send", "-", *SIMULATED)
    assert any(b"Sending" in line for line in sender.stderr)
    sender.send_signal(signal.SIGINT)
    assert (sender.wait(PATIENCE_S), b"Fatal" in sender.stderr.read()) == (130, False)


@pytest.mark.parametrize(
    "command", ["encode big.bin -o -", "decode air.sigmf-meta -o -", "decode air.sigmf-meta --json"]
)
def test_a_closed_reader_ends_the_command_quietly(command, start, rng):
    Path("big.bin").write_bytes(rng.bytes(200_000))
    sdr_link.encode(io.BytesIO(rng.bytes(200_000)), "air.sigmf-meta")
    child = start(*command.split())
    child.stdout.close()
    assert child.wait(PATIENCE_S) == 0
    assert [line for line in child.stderr if b"rror" in line or b"Traceback" in line] == []


def test_a_gap_is_reported_and_a_repeat_left_out(cli, default):
    first, third, end = Chunk(7, 0, b"aaa"), Chunk(7, 6, b"ccc"), Chunk(7, 9, b"")
    record_chunks([first, first, third, first, end, third], default)
    result = sdr_link.decode("air.sigmf-meta", received := io.BytesIO())
    assert (received.getvalue(), result.is_complete) == (b"aaaccc", False)
    run = cli("decode", "air.sigmf-meta")
    assert (run.status, "bytes 3 to 5 are missing" in run.err) == (1, True)
    assert {path.name: path.read_bytes() for path in Path("received").iterdir()} == {
        "stream-00000007.damaged.bin": b"aaaccc"
    }


def test_an_offset_is_only_a_claim(cli, default):
    record_chunks([Chunk(1, 2**64 - 1, b"far")], default)
    run = cli("decode", "air.sigmf-meta")
    assert (run.status, "its end did not arrive" in run.err) == (1, True)
    assert [path.stat().st_size for path in Path("received").iterdir()] == [3]


def test_chunk_format_version_1():
    assert Chunk(0x01020304, 5, b"hi").pack() == b"\xa7L\x14\x01\x02\x03\x04" + (5).to_bytes(8) + b"hi"


def test_a_file_sent_twice_goes_into_a_pipe_once(cli):
    sdr_link.encode(b"once", "air.sigmf-meta", repair=1)
    sdr_link.decode("air.sigmf-meta", received := io.BytesIO())
    assert received.getvalue() == b"once"
    assert cli("decode", "air.sigmf-meta", "-o", "-", "--json").refused("both need standard output")


def test_a_capture_is_sent_as_json_or_played(cli, rng):
    sdr_link.encode(content := rng.bytes(4000), "capture.sigmf-meta", profile="fast")
    assert "--play" in cli("send", "capture.sigmf-meta", *SIMULATED, "--address", "elsewhere").err
    run = cli("send", "capture.sigmf-meta", "--play", *SIMULATED, "--sample-rate", "30M", "--json")
    assert (run.status, json.loads(run.out)["bursts"]) == (0, 2)
    assert sdr_link.receive(radio="simulated", files=1, timeout=60).contents == {"data.bin": content}

    write_recording("noise.sigmf-meta", [(rng.normal(0, 0.1, 20_000) + 0j).astype(np.complex64)], Metadata(RATE))
    assert cli("send", "noise.sigmf-meta", "--play", *SIMULATED).refused("above the mask", "not played")


def test_bytes_from_the_air_do_not_drive_a_terminal(cli):
    class Terminal(io.BytesIO):
        def isatty(self):
            return True

    sdr_link.encode(io.BytesIO("é\x1b[2J\n".encode() + b"\x9b"), "air.sigmf-meta")
    sdr_link.decode("air.sigmf-meta", terminal := Terminal())
    assert terminal.getvalue().decode() == "é\\x1b[2J\n\\x9b"
    with pytest.raises(sdr_link.LinkError, match="garble the terminal"):
        sdr_link.encode(b"a", Terminal())
