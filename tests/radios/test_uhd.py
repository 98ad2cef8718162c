"""The real UHD, with an emulated B200 or N210 below it. Only their runners load it, with no network."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf
from PIL import Image
from scipy.signal import welch

from radios.conftest import PATIENCE_S, lacking
from runs import Run
from sdr_link import load_profile
from sdr_link.modem.profile import profile_names
from thorough import thorough

GUIDE = Path(__file__).parents[2] / "docs/usrp.md"
DIVISORS = [*range(4, 129), *range(130, 257, 2), *range(260, 513, 4)]  # all that the FPGA has


class Usrp:
    def __init__(self, runner, radio, address):
        self.runner, self.radio, self.address = runner, radio, address

    def command(self, *words):
        return shlex.join([sys.executable, "-m", "sdr_link", *map(str, words)])

    def job(self, name, *words):
        return self.command(name, "--radio", self.radio, "--address", self.address, *words)

    def shell(self, script, **settings):
        """The B200 runs slower than real time, since it shares the cores with what is being tested."""
        Path("events").unlink(missing_ok=True)
        usual = {"B200_SLOWDOWN": 3, "B200_LOG": "events", "N210_LOG": "events", "PYTHON": sys.executable}
        environment = os.environ | {key: str(value) for key, value in (usual | settings).items()}
        done = subprocess.run(
            ["timeout", "--kill-after=5", str(2 * PATIENCE_S), self.runner, "bash", "-c", script],
            env=environment,
            capture_output=True,
            text=True,
        )
        return Run(done.returncode, done.stdout, done.stderr)

    def __call__(self, name, *words, **settings):
        return self.shell(f"exec {self.job(name, *words)}", **settings)

    @property
    def events(self):
        return Path("events").read_text()


@pytest.fixture(scope="session")
def runners(shared):
    has_uhd = subprocess.run(["sh", "-c", "dpkg -s libuhd4.3.0"], capture_output=True).returncode == 0
    if not (has_uhd and shutil.which("ip") and shutil.which("g++")):
        lacking("libuhd4.3.0 libsoapysdr0.8 iproute2 g++")
    return shared / "usrp"


@pytest.fixture
def b200(runners, cli):
    return Usrp(runners / "run-b200", "usrp-b200", "driver=uhd,type=b200,serial=31A2B3C")


@pytest.fixture
def n210(runners, cli):
    return Usrp(runners / "run", "usrp-n210", "driver=uhd,type=usrp2,addr=127.0.0.1")


@pytest.fixture(params=["b200", "n210"])
def usrp(request):
    return request.getfixturevalue(request.param)


def guides_commands(usrp):
    """As they stand, but for the address."""
    lines = re.findall(rf"^    sdr-link (.*--radio {usrp.radio} .*)", GUIDE.read_text("utf-8"), re.MULTILINE)
    return [usrp.command(*re.sub(r"--address \S+", f"--address {usrp.address}", line).split()) for line in lines]


def mask_margin_db(samples, sample_rate, mask):
    """By SciPy alone, on the band that the samples hold."""
    length = round(2 * sample_rate / mask.resolution_hz)  # the window is two bins wide
    hz, density = welch(samples, sample_rate, "blackmanharris", length, return_onesided=False, detrend=False)
    level_db = 10 * np.log10(density / density.max() + 1e-30)
    return (np.interp(abs(hz), *np.transpose(mask.corners)) - level_db)[abs(hz) >= mask.margin_from_hz].min()


def test_the_guide_tests_a_radio_and_finds_its_gains(usrp):
    for command in guides_commands(usrp)[:2]:
        run = usrp.shell(command)
        assert (run.status, run.out.splitlines()[1].split()[2:4]) == (0, ["20", "20"]), run.err
        assert "These gains are good" in run.out
        assert len(run.err.splitlines()) <= 3
        assert run.err.count("sysctl") <= 1
    if usrp.radio == "usrp-b200":  # of the run that found its own gains
        assert ", 0 values clipped" in usrp.events
        assert "tx gain 0.00, rx gain 0" in re.search("burst sent.*", usrp.events)[0]


def test_the_guide_carries_a_photograph_pixel_for_pixel(usrp, rng):
    photograph = rng.integers(0, 256, (60, 80, 3), np.uint8)
    Image.fromarray(photograph).save("picture.png")
    receive, send = guides_commands(usrp)[2:]
    if usrp.radio == "usrp-b200":  # the second radio hears what left the first
        send += " --mode 64qam-2/3-ldpc"
        runs = [usrp.shell(send, B200_SENT="air.cf32"), usrp.shell(receive, B200_HEARD="air.cf32")]
    else:
        runs = [usrp.shell(f"{send} 2>sender.log && {receive}", N210_OPTIONS="--hold")]
    for run in runs:
        assert (run.status, len(run.err.splitlines()) <= 8) == (0, True), run.err
    assert np.array_equal(Image.open("received/picture.png"), photograph)


@pytest.mark.parametrize(
    "flags",
    [
        "--profile narrow",
        "--profile wide --lo-offset 10M --packets 2",
        *thorough("--profile narrow --lo-offset 800k --packets 2", "--lo-offset 10M --packets 2"),
        *thorough(*(f"--profile {name} --packets 3" for name in ("wide", "fdm3", "classic"))),
    ],
)
def test_the_built_in_config_works_unchanged(flags, usrp):
    run = usrp("loopback", *flags.split(), "--json", B200_SLOWDOWN=1 if "narrow" in flags else 6)
    (result,) = run.json
    assert (run.status, result["delivered"], result["underflows"]) == (0, result["sent"], 0)
    assert result["snr_db"] > 25
    assert int(re.search(r"master clock .* / (\d+)", run.err)[1]) in (1, *range(2, 513, 2))


@pytest.mark.parametrize("step", [40, *thorough(1)])
def test_what_an_n210_gets_keeps_the_mask_at_each_divisor(step, n210):
    divisors = [n for place, n in enumerate(DIVISORS) if n <= 33 or place % step == 0]
    script = shlex.join([sys.executable, str(Path(__file__).with_name("uhd_divisors.py")), n210.address])
    run = n210.shell(f"{script} {' '.join(map(str, divisors))}", N210_OPTIONS="--loss 0 --noise -200")
    assert run.status == 0, run.err
    assert set(re.findall(r"clipped=(\d+)", n210.events)) == {"0"}
    heard, mask = np.load("heard.npz"), load_profile("narrow").mask
    assert [int(n) for n in heard if mask_margin_db(heard[n], 4e6, mask) < 20] == []
    halved = [int(n) for n in heard if abs(heard[n]).max() < 0.85]
    assert halved[:6] == [13, 17, 21, 26, 27, 33]
    assert len(halved) == 61 or len(divisors) < len(DIVISORS)
    assert len(heard) == len(divisors)


def test_an_n210_sends_wide_in_16_bits_without_an_underflow(n210, pixels):
    assert (
        n210("send", "picture.png", "--profile", "wide", "--set", "stream_arguments=WIRE=sc8", "--count", 3).status == 0
    )
    assert "tx-format bits=8" not in n210.events
    assert n210.events.count("clipped=0 underflows=0") >= 3


@pytest.mark.parametrize("name", ["default", "wide", *thorough(*sorted({*profile_names()} - {"default", "wide"}))])
def test_what_leaves_a_b200_keeps_the_mask_and_is_safe_through_the_pad(name, b200, pixels):
    profile = load_profile(name)
    run = b200("send", *["picture.png"] * profile.channel_count, "--profile", name, B200_SENT="air.cf32")
    assert run.status == 0, run.err
    sent = np.fromfile("air.cf32", np.complex64)  # in root milliwatts
    assert mask_margin_db(sent, profile.usual_sample_rate, profile.mask) > 3
    assert 20 * np.log10(abs(sent).max()) - 30 == pytest.approx(-52.5, abs=1.5)  # and −15 dBm does damage
    assert "closed with tx gain 0.00" in b200.events


def test_what_the_user_sets_stands(b200, pixels):
    address = f"{b200.address},master_clock_rate=40e6,num_recv_frames=64"
    run = b200(
        "loopback", "--address", address, "--profile", "narrow", "--packets", 1, "--set", "stream_arguments=WIRE=sc8"
    )
    assert "master clock 40 MHz / 10, wire sc8, 64 receive frames" in run.err
    assert "may break the mask" in run.err


def test_missing_images_are_named(b200):
    assert b200("loopback", UHD_IMAGES_DIR=".").err.count("uhd_images_downloader") == 1


def test_uhds_log_shows_under_debug_and_only_once(b200, pixels):
    assert b200("send", "picture.png", "--debug").err.count("Detected Device: B200") == 1


@pytest.mark.parametrize(
    ("kind", "flags", "words"),
    [
        ("b200", "--address driver=uhd,type=b200,serial=31A2B3D", "No USRP answers"),
        ("b200", "--set master_clock_hz=70M", "5 MHz to 61.44 MHz"),
        ("b200", "--frequency 40M", "70 MHz to 6 GHz"),
        ("n210", "--address driver=uhd,type=usrp2,addr=127.0.0.9", "fixed address on its subnet"),
        ("n210", "--set master_clock_hz=70M", "fixed at 100 MHz"),
        ("n210", "--frequency 390M", "400 MHz to 4.4 GHz"),
        ("n210", "--profile wide --set stream_arguments=WIRE=sc16", "only as sc8"),
    ],
)
def test_a_mistake_gets_its_cause(kind, flags, words, request):
    assert request.getfixturevalue(kind)("loopback", *flags.split()).refused(words)


@pytest.mark.parametrize(
    ("options", "flags", "advice"),
    [
        ("--loss 120", "", r"Nothing was heard.*try --tx-gain 10\.$"),
        ("--loss 5", "", r"clips\. Try --rx-gain \d\b"),
        *thorough(
            ("--loss 120", "--tx-gain 31.5 --rx-gain 38", r"Nothing was heard.*frequency\.$"),
            ("--loss -5", "--rx-gain 0", r"clips\. Add attenuation\.$"),
            ("--loss 55", "", r"level is low\. Try --rx-gain 38\.$"),
        ),
    ],
)
def test_advice_is_something_that_the_radio_can_do(options, flags, advice, n210):
    (result,) = n210("loopback", "--packets", 1, "--json", *flags.split(), N210_OPTIONS=options).json
    assert re.search(advice, result["advice"])


@pytest.mark.parametrize(("kind", "loss_db"), [("n210", 15), *thorough(("b200", 0), ("b200", 70), ("n210", 70))])
def test_auto_gain_on_other_links(kind, loss_db, request):
    usrp, settings = request.getfixturevalue(kind), {"B200_LOSS_DB": loss_db, "N210_OPTIONS": f"--loss {loss_db}"}
    (result,) = usrp("loopback", "--auto-gain", "--packets", 2, "--json", **settings).json
    assert (result["delivered"], result["advice"]) == (2, "These gains are good.")
    assert kind == "n210" or ", 0 values clipped" in usrp.events


def lost(usrp, name, *words):
    """Run a job whose radio goes soon after samples first flow: unplugged, or silent."""
    if usrp.radio == "usrp-b200":
        return usrp(name, *words, B200_UNPLUG_S=0.7)
    silence = "until grep -q 'samples=inf\\|tx-burst' events; do sleep 0.1; done; sleep 0.7; kill -STOP $N210_PID"
    return usrp.shell(f"({silence}) & exec {usrp.job(name, *words)}")


def test_a_radio_that_goes_while_receiving_leaves_the_recording(usrp):
    assert lost(usrp, "receive", "--record", "air.sigmf-meta").refused("Check cable")
    assert sigmf.sigmffile.fromfile("air.sigmf-meta").sample_count > 100_000


def test_a_radio_that_goes_while_sending_is_no_success(usrp, pixels):
    run = lost(usrp, "send", "picture.png", "--forever", "--interval", 0)
    assert run.refused("Check cable")
    assert "Sent" not in run.err


def test_a_second_program_does_not_take_over_an_n210(n210, pixels):
    wait = "until grep -q samples=inf events; do sleep 0.1; done"
    second = f"{n210.job('send', 'picture.png')}; status=$?"
    run = n210.shell(f"{n210.job('receive')} 2>first.log & {wait}; {second}; kill $!; wait; exit $status")
    assert run.refused("Another sdr-link")
    assert len(set(re.findall(r"claimed port=49156 by=\d+", n210.events))) == 1
    assert "error" not in Path("first.log").read_text()


def test_no_capture_opens_with_samples_of_the_one_before(usrp):
    """The first capture is stopped with a loud burst unread behind it."""
    program = f"""
import json, numpy as np
from sdr_link.radios import open_radio
with open_radio({usrp.radio!r}, address={usrp.address!r}, sample_rate=2e6, transmit=True, receive=True) as radio:
    peaks = []
    for _ in range(2):
        blocks = radio.receive()
        peaks.append(max(float(abs(next(blocks).samples).max(initial=0)) for _ in range(4)))
        radio.transmit([np.full(50_000, 0.9)])
        blocks.close()
print(json.dumps(peaks))
"""
    run = usrp.shell(shlex.join([sys.executable, "-c", program]), B200_SLOWDOWN=1)
    assert max(json.loads(run.out)) < 0.02  # the burst arrives at about 0.1
