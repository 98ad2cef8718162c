import hashlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import sdr_link
from sdr_link import LinkError
from sdr_link.cli import app, main
from sdr_link.dsp.constellations import NAMED
from signals import noise, shaped, write_profile


@pytest.fixture
def pixels(cli, rng):
    pixels = rng.random((140, 98)) < 0.5
    Image.fromarray(pixels).save("picture.png")
    return pixels


def test_demo(cli):
    for flags in ([], ["--report", "page.html"]):
        run = cli("demo", "-o", "out", *flags)
        assert run.status == 0
        assert "CRC ok" in run.out
    assert np.array_equal(Image.open("out/mast.png"), Image.open("out/received/mast.png"))
    assert Image.open("out/mast.png").size == (98, 140)
    assert Image.open("out/demo.png").width > 1000
    assert "Healthy" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["demo.png", "demo.sigmf-meta", "demo.sigmf-data"])
def test_the_demo_replaces_only_its_own_files(name, cli):
    Path(name).write_text("mine")
    assert cli("demo", "-o", ".").refused(name, "-o")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {name: "mine"}


@pytest.mark.parametrize(
    ("extension", "flags"), [("sigmf-meta", []), ("mat", []), ("cf32", ["--sample-rate", "25 MHz"])]
)
def test_a_picture_crosses_a_channel(extension, flags, pixels, cli):
    assert cli("encode", "picture.png", "-o", f"tx.{extension}").status == 0
    (checked,) = cli("check", f"tx.{extension}", "--json", *flags).json
    assert checked["mask_margin_db"] > 10
    assert checked["duration_s"] <= 800e-6
    faults = ["--esn0", 12, "--cfo", "-80k", "--clock-ppm", 30, "--startup", "--echo", "80e-9:0.2j", "--spur", "2M:-20"]
    assert cli("impair", f"tx.{extension}", "-o", f"rx.{extension}", *faults, "--seed", 1, *flags).status == 0
    assert cli("check", f"rx.{extension}", *flags).status == 1

    run = cli("decode", f"rx.{extension}", "-o", "out", "--json", *flags)
    (packet,) = run.json
    assert run.status == 0
    assert list(packet) == [
        "payload_sha256",
        "payload_bytes",
        "crc_ok",
        "start_sample",
        "snr_db",
        "cfo_hz",
        "clock_ppm",
        "evm_percent",
        "mode",
        "floor_snr_db",
    ]
    assert (packet["snr_db"], packet["cfo_hz"], packet["clock_ppm"]) == pytest.approx((12, -80e3, 30), rel=0.1)
    assert np.array_equal(Image.open("out/picture.png"), pixels)


def test_the_recording_remembers_its_profile(pixels, cli):
    write_profile(Path("slow.yaml"), symbol_rate=5e6, constellation="16qam", max_duration_s=0.002)
    for profile, name in (("classic", "classic.png"), ("slow.yaml", "picture.png")):
        cli("encode", "picture.png", "-o", "tx.sigmf-meta", "--profile", profile)
        cli("impair", "tx.sigmf-meta", "-o", "rx.sigmf-meta", "--esn0", 20, "--seed", 1)
        Path(profile).unlink(missing_ok=profile == "classic")
        assert cli("decode", "rx.sigmf-meta").status == 0
        assert np.array_equal(Image.open(f"received/{name}"), pixels)


def test_the_original_recording(cli, shared):
    run = cli(
        "decode", shared / "classic/transmitsignal.mat", "--profile", "classic", "--sample-rate", "100e6", "--json"
    )
    picture = np.array(Image.open(shared / "classic/shannon13720.bmp"))
    assert run.json[0]["payload_sha256"] == hashlib.sha256(np.packbits(picture.T.ravel())).hexdigest()
    assert np.array_equal(Image.open("received/classic.png"), picture)


def test_a_damaged_picture_is_kept_and_the_answer_is_no(pixels, cli):
    cli("encode", "picture.png", "-o", "tx.sigmf-meta")
    cli("impair", "tx.sigmf-meta", "-o", "rx.sigmf-meta", "--esn0", 4.5, "--seed", 1)
    assert cli("decode", "rx.sigmf-meta").status == 1
    (saved,) = Path("received").glob("*.damaged.png")
    assert 0 < np.mean(np.array(Image.open(saved)) != pixels) < 0.05


def test_noise_is_a_no_and_one_bad_file_does_not_stop_the_rest(pixels, cli, rng):
    noise(rng, 50_000).tofile("noise.cf32")
    run = cli("decode", "noise.cf32", "--sample-rate", "25M")
    assert (run.status, run.out) == (1, "")
    cli("encode", "picture.png", "-o", "tx.sigmf-meta")
    assert cli("decode", "missing.cf32", "tx.sigmf-meta").refused("missing.cf32")
    assert Path("received/picture.png").exists()


def test_somebody_elses_frame(cli, rng):
    labels = rng.integers(0, 8, 600)
    sent = 2 * NAMED["8psk"][labels]
    (shaped(sent, 4, 0.35) + noise(rng, 3200, 0.02)).astype(np.complex64).tofile("theirs.cf32")
    Path("known.csv").write_text("re,im\n" + "".join(f"{s.real},{s.imag}\n" for s in sent[:64]) + "nan,nan\n" * 536)
    Path("theirs.yaml").write_text(
        "version: 1\nname: theirs\nsymbol_rate: 1M\npulse: {rolloff: 0.35}\n"
        "frame: {kind: foreign, template: known.csv}\n"
        f"constellation: {[[2 * float(p.real), 2 * float(p.imag)] for p in NAMED['8psk']]}\n"
    )
    assert cli("decode", "theirs.cf32", "--profile", "theirs.yaml", "--sample-rate", "4M").status == 0
    assert Path("received/frame-400.bits.txt").read_text().strip() == "".join(f"{label:03b}" for label in labels[64:])
    symbols = np.loadtxt("received/frame-400.symbols.csv", delimiter=",", skiprows=1) @ [1, 1j]
    assert abs(symbols - sent).max() < 0.3
    assert cli("encode", "known.csv", "-o", "x.cf32", "--profile", "theirs.yaml").refused("foreign")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("encode big.bin -o new/out.sigmf-meta --repair -1", "repair"),
        ("encode missing.png -o out.sigmf-meta", "does not exist"),
        ("encode . -o out.sigmf-meta", "is a folder"),
        ("encode picture.png -o out.sigmf-meta --sample-rate 10M", "too low"),
        ("encode picture.png -o out.sigmf-meta --sample-rate fast", "not a frequency"),
        ("encode picture.png -o out.sigmf-meta --profile bad.yaml", "bad.yaml"),
        ("encode picture.png -o out.sigmf-meta --profile nope", "classic, default"),
        ("encode big.bin -o out.sigmf-meta --profile classic", "not an image"),
        ("encode picture.png -o out.xyz", ".sigmf-meta"),
        ("encode picture.png -o big.bin/out.cf32", "Cannot write"),
        ("decode tx.cf32", "--sample-rate"),
        ("decode tx.cf32 --sample-rate 0", "positive"),
        ("decode tx.cf32 --sample-rate 25M -o big.bin", "Cannot write"),
        ("decode big.bin", "--format"),
        ("decode tx.cf32 tx.cf32 --format c32f", "no format"),
        ("decode tx.cf32 --sample-rate 10M --profile default", "too low"),
        ("decode tx.cf32 --sample-rate 25M --offset 915M", "--offset"),
        ("decode empty.cf32 --sample-rate 25M", "no samples"),
        ("decode bad.sigmf-meta", "not SigMF"),
        ("decode bad.mat", "MATLAB"),
        ("impair tx.cf32 -o tx.cf32 --sample-rate 25M", "overwrite"),
        ("impair tx.cf32 -o out.cf32 --sample-rate 25M --esn0 nan", "--esn0 is nan"),
        ("impair tx.cf32 -o out.cf32 --sample-rate 25M --bits 30", "--bits is 30"),
        ("impair tx.cf32 -o out.cf32 --sample-rate 25M --trace bad.yaml", "bad.yaml"),
        ("impair tx.cf32 -o out.cf32 --sample-rate 25M --echo 3", "--echo"),
        ("impair tx.cf32 -o out.cf32 --sample-rate 25M --cfo 2.4G", "±12.5 MHz"),
        ("impair tx.cf32 -o out.cf32 --sample-rate 25M --esn0 8dB", "'8dB' is not a number"),
        ("decode tx.cf32 --sample-rate 25M --jobs two", "'two' is not a whole number"),
        ("decode tx.cf32 --sample-rate 25M --report big.bin/page.html", "--report"),
        ("demo -o big.bin", "not a writable folder"),
        ("demo -o . --report demo.png", "page.html"),
        ("send picture.png --radio simulated --count 0", "from 1 to"),
        ("receive --radio replay --address tx.cf32 --sample-rate 25M --record a.cf32 --report a.cf32", "page.html"),
        ("receive --radio replay --address tx.cf32 --sample-rate 25M --record big.bin/a.cf32", "--record"),
        ("loopback --radio simulated --sweep-tx 0:10:inf", "FROM:TO:STEP"),
        ("check missing.cf32", "does not exist"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(command, words, pixels, cli, rng):
    cli("encode", "picture.png", "-o", "tx.cf32")
    Path("big.bin").write_bytes(rng.bytes(5000))
    Path("empty.cf32").touch()
    for name in ("bad.yaml", "bad.sigmf-meta", "bad.mat"):
        Path(name).write_text("version: 1")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cli(*command.split()).refused(words)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_name_cannot_drive_the_terminal(cli):
    assert cli("decode", "\x1b[2J[bold]x.cf32").refused("\\x1b[2J[bold]x.cf32")


def test_debug_shows_the_exception():
    with pytest.raises(LinkError):
        main(["check", "missing.cf32", "--debug"])


@pytest.mark.parametrize("command", [command.callback.__name__ for command in app.registered_commands])
def test_help_has_an_example(command, cli):
    """On one line, so that it can be copied."""
    text = cli(command, "--help").out
    assert re.search(rf"^ *Example: sdr-link {command}.*\n\n", text, re.MULTILINE)
    assert "list[" not in text


def test_no_summary_is_cut_short(cli):
    assert not re.search(r"\.\.\.$", cli("--help").out.partition("Commands:")[2], re.MULTILINE)


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sdr_link", "--help"], capture_output=True, text=True
    )
    assert "decode" in run.stdout
    assert "numpy" not in run.stderr


def test_what_a_user_tries_first(cli):
    assert cli("--version").out == f"sdr-link {sdr_link.__version__}\n"
    assert cli("-h").out == cli("--help").out
    assert cli("send", "-h").out == cli("send", "--help").out
    rows = {row["name"]: row for row in cli("profiles", "--json").json}
    assert (rows["wide"]["mode"], rows["wide"]["payload_bytes"], rows["classic"]["mode"]) == (
        "64qam-3/4",
        8607,
        "qpsk-3/4",
    )
    assert [line.split()[0] for line in cli("profiles").out.splitlines()[1:]] == list(rows)


def test_the_shell_can_complete(cli, monkeypatch):
    for name, value in {
        "_SDR_LINK_COMPLETE": "complete_bash",
        "COMP_WORDS": "sdr-link receive --fi",
        "COMP_CWORD": "2",
    }.items():
        monkeypatch.setenv(name, value)
    assert cli().out.split() == ["--files"]


def test_a_detached_header_stands_for_its_samples_too(cli):
    Path("air.cf32").write_bytes(b"samples!")
    shutil.copy(Path(__file__).parents[1] / "recordings/written/gnuradio-3.10.hdr", "air.cf32.hdr")
    assert cli("impair", "air.cf32.hdr", "-o", "air.cf32").refused("overwrite the input")
