"""Running a scenario's tasks, and keeping each finished point so that an interrupted run resumes."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import suppress
from pathlib import Path

from sdr_link.lab.results import Results
from sdr_link.lab.scenario import Scenario
from sdr_link.lab.tasks import Outcome, Point, ViewTask, code_digest
from sdr_link.lab.views import Trace
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_text, replacing

POINT_VERSION = 1


def run_scenario(
    scenario: Scenario,
    executor: Executor | None = None,
    points_folder: Path | None = None,
    advance: Callable[[int], None] = lambda count: None,
) -> Results:
    """Run on `executor`, or else in this process. Return its curves and pictures.

    Args:
        scenario: From `load_scenario`.
        executor: Where its points run. The numbers are the same anywhere.
        points_folder: Keeps each finished point, so that another run resumes.
        advance: Is told how many more of the tasks are done.
    """
    points = [task for task in scenario.tasks if isinstance(task, Point)]
    outcomes = {point: saved for point in points if points_folder and (saved := _load(point, points_folder))}
    pictures = {}
    resumed = len(outcomes)
    advance(resumed)
    for task, result in _as_finished([task for task in scenario.tasks if task not in outcomes], executor):
        if isinstance(task, Point) and isinstance(result, Outcome):
            outcomes[task] = result
            if points_folder:
                _save(task, result, points_folder)
        elif isinstance(task, ViewTask) and isinstance(result, list):
            pictures[task] = result
        advance(1)
    return Results(scenario, outcomes, pictures, resumed)


def _as_finished(
    tasks: list[Point | ViewTask], executor: Executor | None
) -> Iterator[tuple[Point | ViewTask, Outcome | list[Trace]]]:
    if executor is None:
        return ((task, task.run()) for task in tasks)
    futures = {executor.submit(_run_on_worker, task, code_digest()): task for task in tasks}
    return ((futures[future], future.result()) for future in as_completed(futures))


def _run_on_worker(task: Point | ViewTask, senders_code: str) -> Outcome | list[Trace]:
    if code_digest() != senders_code:
        raise LinkError("A worker runs a different version of sdr-link. Install the same one on every machine.")
    return task.run()


def _save(point: Point, outcome: Outcome, folder: Path) -> None:
    with replacing(folder / f"{point.identity}.json") as scratch:
        scratch.write_text(json.dumps({"version": POINT_VERSION, "outcome": outcome.model_dump()}))


def _load(point: Point, folder: Path) -> Outcome | None:
    """A file that is missing or damaged only means that the point runs again."""
    with suppress(ValueError, LookupError, TypeError):
        saved = json.loads(read_text(folder / f"{point.identity}.json"))
        if saved["version"] == POINT_VERSION:
            return Outcome.model_validate(saved["outcome"])
    return None
