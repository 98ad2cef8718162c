"""A diagnosis that can write its own page."""

import os
from pathlib import Path

from sdr_link.diagnosis.diagnosis import Diagnosis


class Report(Diagnosis):
    """Give it each block and each reception, then read its `verdicts` or `write` its page. Memory is bounded.

    Args:
        receiver: The one that the stream goes through.
        title: The page's heading.
        frequency_hz: The stream's centre, if it is known.
        offset_hz: How far the blocks are shifted down before the receiver gets them.
        is_radio: Whether they come straight from a radio. The advice then names a radio's flags.

    Examples:
        >>> from sdr_link.report import Report
        >>> receiver = sdr_link.Receiver("default", sample_rate=25e6)
        >>> report = Report(receiver, "bench test")
        >>> for reception in receiver.receptions(report.watch([np.zeros(10_000, np.complex64)])):
        ...     report.add_reception(reception)
        >>> [verdict.kind for verdict in report.verdicts]
        ['no signal']
        >>> report.write("page.html")
    """

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page. This ends the collection."""
        from sdr_link.report.page import Page  # Matplotlib is slow to import

        page = Page()
        page.add(self)
        page.write(Path(path))
