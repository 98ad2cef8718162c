"""A scenario's numbers: as curves, as JSON and as CSV."""

import csv
import io
import re
from dataclasses import asdict, dataclass, fields
from typing import Any

from sdr_link.lab.measures import MEASURES
from sdr_link.lab.scenario import Figure, Scenario, Series
from sdr_link.lab.tasks import Outcome, Point, ViewTask
from sdr_link.lab.views import Trace
from sdr_link.support.text import visible

VERSION = 1

_FORMULA = re.compile(r'(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')  # Excel takes the full-width signs too


@dataclass(frozen=True)
class Reading:
    """One point of a curve."""

    x: float
    errors: int | None  # None if the value is not an error rate
    trials: int
    theory: float | None
    value: float
    low: float  # of the 95% confidence interval
    high: float
    white_noise: float | None  # the rate of the bare modulation at this Es/N0


CSV_COLUMNS = ("curve", "measure", "x_label", *(field.name for field in fields(Reading)))


@dataclass(frozen=True)
class Results:
    scenario: Scenario
    outcomes: dict[Point, Outcome]
    pictures: dict[ViewTask, list[Trace]]
    resumed: int  # how many of the points came from an earlier run

    def readings(self, figure: Figure, series: Series) -> list[Reading]:
        name = figure.draw
        measure = MEASURES[name]
        readings = []
        outcomes = [self.outcomes[task] for task in series.tasks if isinstance(task, Point)]
        for x, outcome in zip(figure.x, outcomes, strict=True):
            moments = outcome.tallies[name]
            theory = outcome.theory.get(name)
            white_noise = outcome.white_noise.get(name)
            errors = round(moments.total) if measure.counts_errors else None
            readings.append(Reading(x, errors, moments.trials, theory, *measure.estimate(moments), white_noise))
        return readings

    def bit_error_bound(self, series: Series) -> list[float | None]:
        """What the bit error rate would be if a wrong symbol had only one wrong bit."""
        theories = [self.outcomes[task].theory for task in series.tasks if isinstance(task, Point)]
        return [theory.get("ber-bound") for theory in theories]

    def traces(self, series: Series) -> list[Trace]:
        return [trace for task in series.tasks if isinstance(task, ViewTask) for trace in self.pictures[task]]

    def as_json(self) -> dict[str, Any]:
        """Error rates are under "curves", and whatever else was swept is under "statistics"."""
        curves = self._curves()
        return {
            "curves": [curve for curve in curves if MEASURES[curve["measure"]].counts_errors],
            "statistics": [curve for curve in curves if not MEASURES[curve["measure"]].counts_errors],
            "version": VERSION,
        }

    def as_csv(self) -> str:
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(CSV_COLUMNS)
        for curve in self._curves():
            labels = [_inert(curve[key]) for key in ("name", "measure", "x_label")]
            writer.writerows([*labels, *point.values()] for point in curve["points"])
        return text.getvalue()

    def _curves(self) -> list[dict[str, Any]]:
        return [
            {
                "name": ": ".join(filter(None, [figure.title, panel_title, series.label])),
                "measure": figure.draw,
                "x_label": figure.x_label,
                "points": [asdict(reading) for reading in self.readings(figure, series)],
            }
            for figure in self.scenario.figures
            if figure.x
            for panel_title, panel in figure.panels
            for series in panel
        ]


def _inert(text: str) -> str:
    """Keep a spreadsheet from taking a title for a formula, even one that splits cells at semicolons."""
    return _FORMULA.sub(r"\1'", visible(text))
