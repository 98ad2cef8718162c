"""The jobs from Python."""

import doctest
import html
import inspect
import io
import signal
import subprocess
import sys
import threading
from contextlib import chdir
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest
from PIL import Image

import sdr_link
from sdr_link import LinkError, workflows
from sdr_link.channel import Channel

pytestmark = pytest.mark.usefixtures("cli")  # for its empty folder

AIR = {"radio": "simulated", "address": "air"}
PUBLIC_MODULES = [
    "sdr_link",
    *(f"sdr_link.{name}" for name in ("workflows", "channel", "radios", "recordings", "report")),
]
EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.py"))


@pytest.fixture
def photo(rng):
    Image.fromarray(rng.integers(0, 256, (40, 50, 3), np.uint8)).save("photo.png")
    return Path("photo.png")


def test_a_photograph_crosses_a_recording_and_the_air(photo):
    encoded = sdr_link.encode("photo.png", "burst.sigmf-meta", repair=0.2)
    result = sdr_link.decode("burst.sigmf-meta", "received")
    assert (len(result.packets), result.packets[0].mode, result.verdicts) == (encoded.bursts, "qpsk-3/4", [])
    assert [path.read_bytes() for path in result.files] == [photo.read_bytes()]
    assert sdr_link.send(photo, **AIR).bursts > 1
    assert sdr_link.receive("received", **AIR, files=1, timeout=60).files == result.files


def test_with_no_folder_nothing_is_written(rng, monkeypatch):
    sdr_link.encode(content := rng.bytes(9000), "burst.cs16", sample_rate="20M")
    monkeypatch.setattr("tempfile.tempdir", "nowhere")
    result = sdr_link.decode("burst.cs16", sample_rate=20e6)
    assert (result.contents, result.files, [*Path().iterdir()]) == ({"data.bin": content}, [], [Path("burst.cs16")])


def test_the_jobs_print_nothing_even_when_they_have_much_to_say(photo):
    program = """
import sdr_link
sdr_link.encode("photo.png", "a_25Msps.cf32")
open("a_25Msps.cf32", "r+b").truncate(300_003)
result = sdr_link.decode("a_25Msps.cf32", "received")
assert result.warnings and result.shortfalls and result.verdicts and not result.is_complete
sdr_link.send(text="hello", radio="simulated", frequency="915M")
assert sdr_link.receive(radio="simulated", timeout=0.1).verdicts[0].kind == "no signal"
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_progress_counts_up_to_its_total(photo):
    jobs = [
        lambda tell: sdr_link.encode(photo, "burst.sigmf-meta", progress=tell),
        lambda tell: sdr_link.decode("burst.sigmf-meta", progress=tell),
        lambda tell: sdr_link.send(photo, **AIR, count=2, progress=tell),
        lambda tell: workflows.record("air.cf32", **AIR, duration=0.02, progress=tell),
        lambda tell: workflows.verify("burst.sigmf-meta", progress=tell),
        lambda tell: workflows.loopback(radio="simulated", packets=1, sweep_tx=range(-6, 0, 3), progress=tell),
    ]
    for job in jobs:
        job((told := []).append)
        assert [each.done for each in told] == sorted(each.done for each in told)
        assert told[-1].done == told[-1].total > 0
    sdr_link.receive(**AIR, timeout=0.1, progress=(told := []).append)
    assert "intact" in told[0].status


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sdr_link.encode("missing.png", "a.cf32"), "does not exist"),
        (lambda: sdr_link.encode(42, "a.cf32"), "a path, bytes or an open file"),
        (lambda: sdr_link.encode(b"a"), "named by its path"),
        (lambda: sdr_link.encode(b"a", "a.cf32", text="b"), "one thing"),
        (lambda: sdr_link.encode(b"a", "a.cf32", repair="lots"), "--repair"),
        (lambda: sdr_link.encode(b"a", "a.cf32", sample_rate=float("nan")), "--sample-rate"),
        (lambda: sdr_link.encode(b"a", "a.cf32", format="cs16"), "another format"),
        (lambda: sdr_link.encode(io.StringIO("text"), "a.cf32"), "as bytes"),
        (lambda: sdr_link.decode("missing.sigmf-meta"), "does not exist"),
        (lambda: sdr_link.decode(np.zeros(9)), "named by its path"),
        (lambda: sdr_link.decode("a.cf32", rate=1e6), "no option 'rate'"),
        (lambda: sdr_link.decode("a.cf32", jobs=10**6), "1 to 1,024"),
        (lambda: sdr_link.decode("a.cf32", offset=1e300), "--offset"),
        (lambda: sdr_link.send(b"a", radio=None), "A radio is"),
        (lambda: sdr_link.send(b"a", **AIR, gain=3), "tx_gain_db"),
        (lambda: sdr_link.send(b"a", **AIR, count=1.5), "--count"),
        (lambda: sdr_link.send(io.BytesIO(b"a"), **AIR, forever=True), "only once"),
        (lambda: sdr_link.send(io.BytesIO(b"a"), **AIR, repair=0.2), "needs all of it"),
        (lambda: sdr_link.receive(**AIR, timeout=-1), "--timeout"),
        (lambda: sdr_link.receive(**AIR, files=0), "--files"),
        (lambda: sdr_link.receive(**AIR, channel=2), "no channel 2"),
        (lambda: workflows.loopback(radio="simulated", sweep_tx="0:10:5"), "a list"),
    ],
)
def test_bad_input_is_a_link_error_and_leaves_nothing(call, words):
    with pytest.raises(LinkError, match=words):
        call()
    assert not any(Path().iterdir())


def test_ctrl_c_ends_receiving_with_what_has_come():
    sdr_link.send(text="so far", **AIR)
    result = sdr_link.receive(**AIR, timeout=60, on_packet=lambda _: signal.raise_signal(signal.SIGINT))
    assert result.texts == ["so far"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_in_a_finite_job_is_an_interrupt():
    with pytest.raises(KeyboardInterrupt):
        sdr_link.send(b"a", **AIR, count=50, progress=lambda _: signal.raise_signal(signal.SIGINT))
    assert len(list(Path("air").glob("*meta"))) == 1


def test_another_thread_can_receive_and_be_stopped():
    is_done, results = threading.Event(), []
    listen = {"stop": is_done.is_set, "on_packet": lambda _: is_done.set(), "timeout": 60}
    (thread := threading.Thread(target=lambda: results.append(sdr_link.receive(**AIR, **listen)))).start()
    sdr_link.send(text="hello", **AIR)
    thread.join()
    assert results[0].texts == ["hello"]


def test_a_result_draws_itself_and_keeps_text_as_text():
    Path("<b>.bin").write_bytes(bytes(range(256)) * 6)
    sdr_link.encode("<b>.bin", "<i>.sigmf-meta")
    workflows.impair("<i>.sigmf-meta", "<u>.sigmf-meta", Channel(esn0_db=3, delay_samples=9000), seed=1)
    drawn = sdr_link.decode(["<i>.sigmf-meta", "<u>.sigmf-meta"])._repr_html_()
    page = html.unescape(drawn.partition('srcdoc="')[2].partition('"')[0])
    assert ("Too weak" in page, "data:image/png" in page, "&lt;u&gt;.sigmf-meta" in page) == (True, True, True)
    assert not any(mark in drawn + page for mark in ("<u>", "<i>.sigmf", "<b>.bin"))


def test_the_version_is_the_packages():
    assert sdr_link.__version__ == version("sdr-link")


@pytest.mark.parametrize("module", PUBLIC_MODULES)
def test_the_examples_in_docstrings_run(module):
    names, runner = {"sdr_link": sdr_link, "workflows": workflows, "np": np}, doctest.DocTestRunner(verbose=False)
    for name in import_module(module).__all__:
        offered = getattr(import_module(module), name)
        assert inspect.getdoc(offered), f"{name} has no docstring"
        for test in doctest.DocTestFinder().find(offered, name, globs=dict(names)):
            with chdir(mkdtemp(dir=".")):
                runner.run(test)
    assert runner.failures == 0 < runner.tries


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_prints_what_it_says(path):
    promised = path.read_text("utf-8").partition("It prints:\n")[2].partition('"""')[0]
    done = subprocess.run([sys.executable, path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert doctest.OutputChecker().check_output(inspect.cleandoc("\n" + promised) + "\n", done.stdout, doctest.ELLIPSIS)
