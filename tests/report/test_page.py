import base64
import io
import tracemalloc
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from sdr_link import Receiver
from sdr_link.analysis.overview import Overview
from sdr_link.report import Report
from sdr_link.transfer.messages import Message, pack
from sdr_link.transfer.pictures import Picture
from signals import RATE, noise, on_air


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.pictures, self.text = set(), [], [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        self.links += [attributes[name] for name in ("src", "href") if name in attributes]
        if attributes.get("class") == "picture":
            self.pictures.append(Image.open(io.BytesIO(base64.b64decode(attributes["src"].partition(",")[2]))))

    def handle_data(self, data):
        self.text += data


def test_a_page_is_self_contained_and_names_stay_text(cli, default, rng):
    pixels, name = rng.random((20, 30)) < 0.5, "../<script>alert(1)<\x1b[2J\u202e{{7*7}}&amp;$\\frac$ é"
    on_air(pack(Message(name, Picture(pixels)), 1000), default, esn0_db=15).tofile("<b>&lt;.cf32")
    run = cli("decode", "<b>&lt;.cf32", "missing.cf32", "--sample-rate", "25M", "--report", "new/page.html")
    page = Parsed("new/page.html")
    assert run.refused("missing.cf32")
    assert "\x1b" not in run.out + run.err + page.text
    assert not page.tags & {"script", "b", "link"}
    assert all(link.startswith(("data:image/png;base64,", "#")) for link in page.links)
    assert all(words in page.text for words in ("<b>&lt;.cf32", "Healthy", "Not read", "Packet 1", "é.png"))
    assert np.array_equal(page.pictures[0], pixels)
    assert [path.parent for path in Path().rglob("*.png")] == [Path("received")]


@pytest.mark.parametrize("level", [0, 1e-3])
def test_an_empty_capture_gets_a_page_and_the_same_verdict_as_the_terminal(level, cli, rng):
    (level * noise(rng, 5000)).tofile("a.cf32")
    run = cli("decode", "a.cf32", "--sample-rate", "25M", "--report", "page.html")
    assert run.status == 1
    assert "No signal: the recording holds only" in run.err
    assert "No signal: the recording holds only" in Parsed("page.html").text


def test_a_stream_that_never_started_still_gets_a_page(default, tmp_path):
    Report(Receiver(default, sample_rate=RATE), "radio").write(tmp_path / "page.html")
    assert "No signal" in Parsed(tmp_path / "page.html").text


def test_a_picture_of_many_bursts_is_shown(cli, rng):
    pixels = rng.random((160, 160)) < 0.5
    Image.fromarray(pixels).save("large.png")
    cli("encode", "large.png", "-o", "a.cs16")
    assert cli("decode", "a.cs16", "--sample-rate", "25M", "--report", "page.html").status == 0
    assert np.array_equal(Parsed("page.html").pictures[0].convert("1"), pixels)


def test_a_report_never_replaces_a_recording(cli):
    Path("a.cf32").write_bytes(b"precious")
    assert cli("decode", "--report", "a.cf32", "b.cf32").refused("overwrite")
    assert Path("a.cf32").read_bytes() == b"precious"


def test_a_survey_keeps_a_short_burst_whatever_the_blocks(rng):
    iq = noise(rng, 1_500_000, 1e-4)
    iq[1_040_000:1_060_000] += 1
    whole, pieces = Overview(), Overview()
    whole.add(iq)
    for block in np.split(iq, [0, 5, 70_000, 900_001]):
        pieces.add(block)
    for overview in (whole, pieces):
        overview.finish()
        mean_power, peak_power, _ = overview.slices()
        assert mean_power.mean() == pytest.approx(np.mean(abs(iq) ** 2), rel=0.01)
        assert np.argmax(peak_power > 0.5) == 1_040_000 // overview.slice_samples
        start, excerpt = overview.excerpt()
        assert start < 1_040_000 < 1_060_000 < start + len(excerpt)
        assert np.array_equal(excerpt, iq[start : start + len(excerpt)])


def test_a_long_stream_takes_no_more_memory_and_keeps_its_worst_packet(default, rng):
    receiver, block = Receiver(default, sample_rate=RATE), noise(rng, 1 << 16)
    good, bad = (
        next(receiver.feed_receptions(on_air(bytes(900), default, esn0_db=db, tail_samples=9000))) for db in (20, 3)
    )
    report, sizes = Report(receiver, "long"), []
    tracemalloc.start()
    for _ in range(2):
        for number in range(500):
            report.add_samples(block)
            report.add_reception(bad if number == 400 else good)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < sizes[0] + 100_000
    assert [row.number for row, _ in report.tally.kept if row.is_damaged] == [401, 901]
    assert len(report.tally.rows) < 210
