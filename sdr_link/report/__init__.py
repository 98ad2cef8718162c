"""Drawing: plots and HTML pages. docs/report.md describes them."""

from sdr_link.diagnosis.verdicts import Verdict
from sdr_link.report.report import Report

__all__ = ["Report", "Verdict"]
