"""Why a packet failed: verdicts, plots and the HTML page. docs/report.md describes them."""

from sdr_link.report.report import Report
from sdr_link.report.verdicts import Verdict

__all__ = ["Report", "Verdict"]
