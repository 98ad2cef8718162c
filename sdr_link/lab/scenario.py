"""Scenarios: one link, and figures that each vary it. docs/lab.md lists the keys."""

import os
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from sdr_link.lab.chain import Chain
from sdr_link.lab.chain_parts import MAX_USERS
from sdr_link.lab.measures import MEASURES
from sdr_link.lab.modem_link import ModemLink
from sdr_link.lab.tasks import Link, Point, Stop, ViewTask
from sdr_link.lab.values import AnyCase, Count, Offset
from sdr_link.lab.variations import Case, axis_label, cases, changed, number, values
from sdr_link.lab.views import VIEWS, Subject
from sdr_link.support.errors import LinkError
from sdr_link.support.settings import Catalogue, Document, Settings
from sdr_link.support.text import visible

MAX_PANELS = 64  # in a figure
MAX_TASKS = 20_000  # in a scenario; each is validated as it is loaded

_BUILT_IN = Catalogue("scenario", Path(__file__).with_name("scenarios"))
scenario_names = _BUILT_IN.names
scenario_path = _BUILT_IN.path

Changes = dict[str, Any]


class FigureSettings(Settings):
    title: str = Field(coerce_numbers_to_str=True)
    caption: str = ""
    draw: Annotated[str, AnyCase]
    set: Changes = Field(default_factory=dict)
    panels: Changes | tuple[Changes, ...] = ()
    curves: Changes | tuple[Changes, ...] = ()
    against: Changes | None = None
    stop: Stop | None = None
    bound: bool = False
    blocks: Count = Field(default=1, ge=1, le=10_000)
    x_range: tuple[Offset, Offset] | None = None

    @field_validator("panels", "curves", mode="wrap")
    @classmethod
    def _check_cases(cls, given: Any, validate: Any) -> Any:
        try:
            return validate(given)
        except ValueError:
            raise ValueError(
                "give a key and its values, as in {modulation: [bpsk, qpsk]}, or a list of cases."
            ) from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.draw not in MEASURES | VIEWS:
            raise ValueError(f"draw must be one of {', '.join(MEASURES | VIEWS)}.")
        if self.draw in MEASURES and len(self.against or ()) != 1:
            raise ValueError("against must name one key and its values, as in {channel.esn0_db: [0, 5, 10]}.")
        if unused := self.model_fields_set & ({"blocks", "x_range"} if self.draw in MEASURES else {"against", "stop"}):
            raise ValueError(f"{min(unused)} does not apply to {self.draw}. Remove it.")
        if self.bound and self.draw != "ber":
            raise ValueError("bound applies only to ber. Remove it.")
        if self.x_range and self.x_range[0] >= self.x_range[1]:
            raise ValueError("x_range must rise, as in [0, 10].")
        return self


class ScenarioSettings(Document):
    title: str = Field(coerce_numbers_to_str=True)
    description: str = ""
    seed: Count = Field(default=1, ge=0, lt=2**128)
    chain: Changes | None = None
    modem: Changes | None = None
    stop: Stop = Stop()
    figures: tuple[FigureSettings, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.chain is None) == (self.modem is None):
            raise ValueError("give either chain, for a textbook chain, or modem, for the real one.")
        if not self.figures:
            raise ValueError("figures is empty. Add one.")
        return self


@dataclass(frozen=True)
class Series:
    """A curve's points, one for each x, or the one task that makes a picture."""

    label: str
    tasks: tuple[Point, ...] | tuple[ViewTask]


class Panel(NamedTuple):
    """One plot of a figure."""

    title: str
    series: tuple[Series, ...]


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    draw: str
    x_label: str
    y_label: str
    x: tuple[float, ...]  # empty for a picture
    panels: tuple[Panel, ...]
    shows_bound: bool

    @property
    def tasks(self) -> list[Point | ViewTask]:
        return [task for panel in self.panels for series in panel.series for task in series.tasks]


@dataclass(frozen=True)
class Scenario:
    """With every variation worked out and checked. Get one from `load_scenario`."""

    name: str
    title: str
    description: str
    seed: int
    figures: tuple[Figure, ...]

    @property
    def tasks(self) -> list[Point | ViewTask]:
        """Each once, though several figures may draw it."""
        return list(dict.fromkeys(task for figure in self.figures for task in figure.tasks))


def load_scenario(scenario: str | os.PathLike[str]) -> Scenario:
    """Read a scenario, and check every variation of its link. A fault raises `LinkError`, which names the key.

    Args:
        scenario: A built-in one's name, or a YAML file.

    Examples:
        >>> from sdr_link.lab.scenario import load_scenario
        >>> load_scenario("qam-awgn").name
        'qam-awgn'
    """
    path = scenario_path(scenario)
    settings = ScenarioSettings.from_yaml(path)
    planner = _Planner(settings, path.parent)
    figures = []
    place = str(path)
    try:
        planner.link({})
        for n, figure in enumerate(settings.figures):
            place = f"{path}: figures.{n} ({visible(figure.title[:40])})"
            figures.append(planner.figure(figure))
    except LinkError as error:
        raise LinkError(f"{place}: {visible(str(error))}") from error
    return Scenario(path.stem, settings.title, settings.description, settings.seed, tuple(figures))


@dataclass
class _Planner:
    """Expands each figure's panels, curves and x values into tasks."""

    settings: ScenarioSettings
    folder: Path
    task_count: int = 0

    def link(self, *layers: Changes) -> Link:
        """The scenario's link, with each layer of changes over the last."""
        chain = self.settings.chain
        modem = self.settings.modem
        given = reduce(changed, layers, chain or modem or {})
        if modem is None:
            return Chain.checked(given, "chain")
        return ModemLink.checked(given, "modem", self.folder)

    def figure(self, figure: FigureSettings) -> Figure:
        x_key, x_given = next(iter((figure.against or {"": 0}).items()))
        x_values = values(x_key, x_given) if figure.against else []
        x = tuple(number(x_key, value) for value in x_values)

        def series(panel: Case, curve: Case) -> Series:
            layers = figure.set, panel.changes, curve.changes
            tasks = tuple(self._point(figure, *layers, {x_key: value}) for value in x_values)
            return Series(curve.label, tasks or (self._view_task(figure, *layers),))

        def curves(panel: Case) -> list[Case]:
            return cases(figure.curves, self._users(figure.set, panel.changes))

        panels = cases(figure.panels, self._users(figure.set))
        if len(panels) > MAX_PANELS:
            raise LinkError(f"panels makes {len(panels)} plots, and the limit is {MAX_PANELS}. Give fewer values.")
        planned = tuple(Panel(panel.label, tuple(series(panel, curve) for curve in curves(panel))) for panel in panels)
        view = VIEWS.get(figure.draw)
        labels = (view.x_label, view.y_label) if view else (axis_label(x_key), MEASURES[figure.draw].label)
        return Figure(figure.title, figure.caption, figure.draw, *labels, x, planned, figure.bound)

    def _users(self, *layers: Changes) -> int:
        """Read before the link is complete enough to be checked."""
        carrier = reduce(changed, layers, self.settings.chain or {}).get("carrier")
        users = carrier.get("users", 1) if isinstance(carrier, dict) else 1
        return min(max(int(number("carrier.users", users)), 1), MAX_USERS)

    def _point(self, figure: FigureSettings, *layers: Changes) -> Point:
        link = self._suited(figure.draw, MEASURES[figure.draw].needs, self.link(*layers))
        own = figure.stop.model_dump(exclude_unset=True) if figure.stop else {}
        stop = Stop.checked(self.settings.stop.model_dump() | own, "stop")
        return Point(link, stop, self.settings.seed)

    def _view_task(self, figure: FigureSettings, *layers: Changes) -> ViewTask:
        view = VIEWS[figure.draw]
        stage = {key: value for layer in layers for key, value in layer.items()}.get("stage")
        if stage is not None and stage not in view.stages:
            remedy = f"Give one of {', '.join(view.stages)}." if view.stages else "Remove it."
            raise LinkError(f"{figure.draw} cannot show the stage {str(stage)[:40]!r}. {remedy}")
        link = self.link(*({key: value for key, value in layer.items() if key != "stage"} for layer in layers))
        chain = self._suited(figure.draw, view.needs, link)
        assert isinstance(chain, Chain)
        subject = Subject(chain, stage or next(iter(view.stages), ""), figure.blocks, figure.x_range)
        return ViewTask(figure.draw, subject, self.settings.seed)

    def _suited(self, draw: str, needs: str | None, link: Link) -> Link:
        self.task_count += 1
        if self.task_count > MAX_TASKS:
            raise LinkError(f"the scenario has over {MAX_TASKS:,} points. Give fewer values.")
        if needs:
            kind, *keys = needs.split(".")
            if getattr(self.settings, kind) is None or reduce(getattr, keys, link) is None:
                raise LinkError(f"draw: {draw} needs {needs}. Set that, or draw something else.")
        return link
