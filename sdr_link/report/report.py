"""A diagnosis that can write its own page."""

import os
from pathlib import Path

from sdr_link.diagnosis.diagnosis import Diagnosis


class Report(Diagnosis):
    """Give it each block and each reception, then read its `verdicts` or `write` its page. Memory is bounded.

    report = Report(receiver, "bench test")
    for block in report.watch(blocks):
        for reception in receiver.feed_receptions(block):
            report.add_reception(reception)
    report.write("page.html")
    """

    def write(self, path: str | os.PathLike[str]) -> None:
        from sdr_link.report.page import Page  # Matplotlib is slow to import

        page = Page()
        page.add(self)
        page.write(Path(path))
