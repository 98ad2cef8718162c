"""Debian's Chromium, kept off the network, and a command whose live page it can open."""

import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium")
ADDRESS = re.compile(r"http://127\.0\.0\.1:\d+/")

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS) as browser:
        yield browser


@contextmanager
def serving(*arguments, **options):
    """Run the command, and yield its process and its page's address. Ctrl-C ends it, if nothing else has."""
    words = [sys.executable, "-m", "sdr_link", *map(str, arguments)]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            said = process.stderr.readline()
            assert ADDRESS.search(said), said
            yield process, ADDRESS.search(said)[0]
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(60)
            finally:
                process.kill()
