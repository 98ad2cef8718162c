"""A simulation's figures, and the page, CSV and JSON files that hold them and their numbers."""

import json
import math
import os
import textwrap
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator

from sdr_link.lab.measures import MEASURES
from sdr_link.lab.results import CSV_COLUMNS, Results
from sdr_link.lab.scenario import Figure, Series
from sdr_link.lab.views import Trace
from sdr_link.report.page import prose, render
from sdr_link.report.plots import INTACT, LIMIT, REFERENCE, SIGNAL, WARNING, to_png
from sdr_link.support.errors import LinkError
from sdr_link.support.files import reading, replacing, writing

_COLOURS = (SIGNAL, LIMIT, INTACT, WARNING, "#7d3c98", "#148f9a", "#8c564b", "#d6569b")
_WIDTH_INCHES = 12
_DOTS_PER_INCH = 100
_MAX_DOTS = 8000


@dataclass(frozen=True)
class LabFiles:
    """Where one scenario's results go."""

    folder: Path
    name: str

    def path(self, suffix: str) -> Path:
        return self.folder / f"{self.name}{suffix}"

    def prepare(self) -> None:
        """Refuse before the work if the results cannot be written, or would replace anything but earlier results."""
        marks = {".html": 'content="sdr-link simulate"', ".csv": ",".join(CSV_COLUMNS), ".json": '{\n "curves": ['}
        for path, mark in ((self.path(suffix), mark) for suffix, mark in marks.items()):
            if os.path.lexists(path):
                with reading(path), path.open(errors="replace") as file:
                    if mark not in file.read(200):
                        raise LinkError(f"{path} is not an earlier result, and would be lost. Choose another -o.")
        with writing(points := self.path(".points")):
            points.mkdir(parents=True, exist_ok=True)
            if not os.access(points, os.W_OK) or not os.access(self.folder, os.W_OK):
                raise PermissionError("permission denied")

    def write(self, results: Results) -> None:
        numbers = {".csv": results.as_csv(), ".json": json.dumps(results.as_json(), indent=1, allow_nan=False) + "\n"}
        page = _page(results, [self.path(suffix).name for suffix in numbers])
        for suffix, text in (numbers | {".html": page}).items():
            with replacing(self.path(suffix)) as scratch:
                scratch.write_text(text, "utf-8", "backslashreplace")


def draw_figure(results: Results, figure: Figure) -> bytes:
    """Return it as a PNG."""
    count = len(figure.panels)
    is_square = figure.draw in ("constellation", "histogram", "eye")
    usual = 4 if is_square else 2
    columns = 3 if count % 3 == 0 and not (is_square and count % 4 == 0) else min(count, usual)
    rows = math.ceil(count / columns)
    width = min(_WIDTH_INCHES / columns, 4 if is_square else 7.5)
    height = width if is_square else 4.2 if figure.x else 2.9
    # A title may hold a dollar sign, or a script that the font lacks.
    with rc_context({"text.parse_math": False, "axes.titlesize": 10}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        canvas = Canvas(figsize=(width * columns, height * rows), layout="constrained")
        for n, (title, panel) in enumerate(figure.panels, 1):
            axes = canvas.add_subplot(rows, columns, n)
            (_draw_curves if figure.x else _draw_pictures)(axes, results, figure, panel)
            title = textwrap.fill(prose(title), round(12 * width), max_lines=3)
            axes.set(title=title, xlabel=prose(figure.x_label), ylabel=figure.y_label)
            axes.grid(alpha=0.3, visible=True)
            if axes.get_legend_handles_labels()[1]:
                if is_waveform := not figure.x and not is_square:
                    _make_room_for_legend(axes)
                legend = axes.legend(fontsize=8, loc="best" if figure.x else "upper right", ncols=1 + is_waveform)
                legend.set_in_layout(False)
        return to_png(canvas, _DOTS_PER_INCH)


def _make_room_for_legend(axes: Axes) -> None:
    """A waveform leaves no corner free, so a legend in two columns gets a strip of its own along the top."""
    low, high = axes.get_ylim()
    rows = math.ceil(len(axes.get_legend_handles_labels()[1]) / 2)
    axes.set_ylim(low, high + (0.08 + 0.11 * rows) * (high - low))


def _page(results: Results, data_files: list[str]) -> str:
    figures = [(figure, draw_figure(results, figure)) for figure in results.scenario.figures]
    return render("lab.html", scenario=results.scenario, figures=figures, data_files=data_files)


def _draw_curves(axes: Axes, results: Results, figure: Figure, panel: tuple[Series, ...]) -> None:
    measure = MEASURES[figure.draw]
    order = np.argsort(figure.x)
    x = np.take(figure.x, order)
    shown = []  # values that the y axis must span
    drawn: list[np.ndarray] = []  # white-noise curves, so that none is drawn twice
    guides: dict[str, str] = {}

    def guide(label: str, values: np.ndarray, colour: str, style: str) -> None:
        if np.isfinite(values).any():
            axes.plot(x, values, style, color=colour, linewidth=1)
            guides[label] = style

    for n, series in enumerate(panel):
        colour = _COLOURS[n % len(_COLOURS)]
        readings = results.readings(figure, series)
        columns = [(r.value, r.low, r.high, r.theory, r.white_noise) for r in readings]
        value, low, high, theory, white_noise = np.array(columns, float)[order].T
        seen = value > 0 if measure.log_scale else np.full(len(x), True)
        marks = "o-" if np.isnan(theory).any() else "o"
        bars = np.maximum([value - low, high - value], 0)[:, seen]
        axes.errorbar(x[seen], value[seen], bars, fmt=marks, color=colour, markersize=4, linewidth=1, capsize=2)
        axes.plot([], [], marks, color=colour, markersize=4, linewidth=1, label=prose(series.label) or "measured")
        axes.plot(x[~seen], high[~seen], "v", color=colour, markersize=5, markerfacecolor="none")
        shown += [*np.where(seen, value, high), *high]
        guide("theory", theory, colour, "--")
        if figure.shows_bound:
            guide("SER / bits a symbol", np.array(results.bit_error_bound(series), float)[order], REFERENCE, "-.")
        if not any(np.allclose(white_noise, other, rtol=0.05, atol=1e-9) for other in [theory, *drawn]):
            guide("uncoded, white noise alone", white_noise, REFERENCE, ":")
            drawn.append(white_noise)
            shown += [rate for rate in white_noise if rate > high.max()]
    for label, style in guides.items():
        axes.plot([], [], style, color=REFERENCE, linewidth=1, label=label)

    # A log axis's usual labels are written as maths, which is switched off.
    if measure.log_scale and min(shown) > 0:
        limits = (min(shown) / 5, min(3 * max(shown), 1.3)) if measure.counts_errors else (None, None)
        axes.set(yscale="log", ylim=limits)
        axes.yaxis.set(major_locator=_log_ticks(*axes.get_ylim()), minor_formatter="")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, is_rate=measure.counts_errors)))
    if x[0] > 0 and x[-1] >= 10 * x[0] and np.median(x) < (x[0] + x[-1]) / 4:
        axes.set(xscale="log")
        axes.xaxis.set(major_locator=_log_ticks(x[0], x[-1]), major_formatter=EngFormatter(), minor_formatter="")


def _tick(value: float, *, is_rate: bool) -> str:
    return f"{value:.0e}".replace("e-0", "e-") if is_rate and value < 1 else f"{value:g}"


def _log_ticks(low: float, high: float) -> LogLocator:
    return LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))


def _draw_pictures(axes: Axes, results: Results, figure: Figure, panel: tuple[Series, ...]) -> None:
    colours = iter(_COLOURS * len(panel))
    for series in panel:
        for trace in results.traces(series):
            label = prose(" ".join([series.label, trace.name]))
            _draw_trace(axes, trace, REFERENCE if trace.is_ideal else next(colours), label)


def _draw_trace(axes: Axes, trace: Trace, colour: str, label: str) -> None:
    x, y = trace.x, trace.y
    match trace.style:
        case "line":
            axes.plot(x, y, color=colour, linewidth=0.9, alpha=0.8, label=label)
            axes.margins(x=0)
        case "stems":
            axes.vlines(x, 0, y, color=colour, linewidth=0.8)
            axes.plot(x, y, "o", color=colour, markersize=4, alpha=0.7, label=label)
        case "traces":
            axes.plot(x, y.T, color=colour, linewidth=0.5, alpha=0.25)
            axes.margins(x=0)
        case "bars":
            axes.bar(x, y, x[1] - x[0], color=colour, alpha=0.7, label=label)
        case "dots" if trace.is_ideal:
            axes.plot(x, y, "+", color=colour, markersize=6)
        case "dots" | "density":
            reach = max(1.8, 1.1 * float(np.quantile(np.abs([x, y]), 0.995)))
            if trace.style == "dots":
                step = len(x) // _MAX_DOTS + 1
                axes.plot(x[::step], y[::step], ".", color=colour, markersize=1.5, alpha=0.35, label=label)
            else:
                axes.hist2d(x, y, bins=30, range=[[-reach, reach]] * 2, cmap="Blues")
            axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
