"""The live page in Debian's Chromium."""

import signal
from contextlib import suppress

import numpy as np
import pytest
from playwright.sync_api import expect

from browser import CHROMIUM, chromium, serving
from sdr_link import LinkError, Receiver
from sdr_link.transfer.destinations import Folder
from sdr_link.transfer.inbox import Inbox
from sdr_link.transfer.outbox import Content, Transmission
from sdr_link.workflows.live.page import LivePage

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs a system package: apt-get install chromium")

PATIENCE_MS = 180_000
MARKUP = "<img src=x onerror=alert(1)><b>bold"
COLOURS = """canvas => {
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d"); // reading the page's would slow it
    copy.drawImage(canvas, 0, 0);
    return [...new Set(new Uint32Array(copy.getImageData(0, 0, canvas.width, canvas.height).data.buffer))].join();
}"""


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.errors = []
        page.on("console", lambda message: message.type in ("error", "warning") and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("dialog", lambda dialog: (page.errors.append(dialog.message), dialog.dismiss()))
        yield page


def drawings(page, name, count, least_colours):
    """Wait until a canvas has held that many different drawings, each in many colours."""
    seen = set()
    for _ in range(PATIENCE_MS // 100):
        if (colours := page.locator(name).evaluate(COLOURS)).count(",") > least_colours:
            seen.add(colours)
        if len(seen) == count:
            return True
        page.wait_for_timeout(100)
    return False


def test_the_demo(page, tmp_path):
    with serving("demo", "--live", 0, cwd=tmp_path) as (process, url):
        page.goto(url)
        expect(page.locator("#verdict")).to_contain_text("Healthy")
        assert drawings(page, "#waterfall", 3, least_colours=1000)
        assert drawings(page, "#picture", 3, least_colours=50)
        expect(page.locator("#received")).to_contain_text("landscape-")

        page.get_by_label("Es/N0", exact=True).fill("2")
        expect(page.locator("#verdict")).to_contain_text("Too weak")
        expect(page.locator("#damaged")).not_to_have_text("0")
        expect(page.locator("#margin-now")).to_contain_text("−")

        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.errors == []

        process.send_signal(signal.SIGINT)
        expect(page.locator("#status")).to_have_text("Ended")
        assert process.wait(120) == 0 and "missed something" not in process.stderr.read()
    assert not any(tmp_path.iterdir())


def test_what_comes_from_the_air_stays_text_and_a_new_run_takes_over(page, default, tmp_path):
    receiver, inbox = Receiver(default, sample_rate=25e6), Inbox(Folder(tmp_path))
    with suppress(LinkError), LivePage(0) as live:
        live.watch(receiver, MARKUP)
        page.goto(live.url)
        for content in (Content("", f"{MARKUP}.html", MARKUP.encode()), Content.text(f"{MARKUP}\x1b\u202e")):
            (burst,) = Transmission([content], default).bursts(25e6)
            live.add_samples(samples := np.pad(burst, 30_000))
            for reception in receiver.feed_receptions(samples):
                live.add_reception(reception, inbox.deliver(reception, default))
        expect(page.locator("#received q")).to_have_text(MARKUP + r"\x1b\u202e")
        with page.expect_download() as download:
            page.get_by_role("link", name=f"{MARKUP}.html").click()
        assert download.value.path().read_text() == MARKUP and page.url == live.url
        expect(page.locator("#source")).to_contain_text(MARKUP)
        assert page.errors == []
        raise LinkError(MARKUP)
    expect(page.locator("#ending")).to_contain_text(MARKUP)
    assert page.locator("img[onerror], :is(#received, #source, #ending) b, #received a").count() == 0

    with LivePage(int(live.url.split(":")[2].rstrip("/"))) as again:
        again.watch(receiver, "The second run")
        expect(page.locator("#source")).to_contain_text("The second run")
        expect(page.locator("#status")).to_have_text("Live")
        expect(page.locator("#received li")).to_have_count(0)
