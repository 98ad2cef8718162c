"""The simulate command."""

from pathlib import Path
from typing import Annotated

import typer

from sdr_link import workflows
from sdr_link.cli.options import AsJson, Folder, Jobs, Scheduler
from sdr_link.cli.terminal import ProgressDisplay, note, show, show_json, show_pairs


def simulate(
    name: Annotated[
        str | None, typer.Argument(metavar="SCENARIO", help="A name or a YAML file. Leave it out for a list.")
    ] = None,
    folder: Folder = Path("simulated"),
    as_json: AsJson = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    shows_yaml: Annotated[bool, typer.Option("--show", help="Print the scenario's YAML, to copy and change.")] = False,
) -> None:
    """Run a textbook chain or the modem over a sweep.

    It writes a page of figures, with the numbers beside it, and works on every core unless told otherwise. Run it
    again to resume.

    Example: sdr-link simulate qam-awgn -o simulated
    """
    from sdr_link.lab.scenario import ScenarioSettings, load_scenario, scenario_names, scenario_path
    from sdr_link.support.files import read_text

    if name is None:
        titles = {name: ScenarioSettings.from_yaml(scenario_path(name)).title for name in scenario_names()}
        if as_json:
            show_json({"scenarios": [{"name": name, "title": title} for name, title in titles.items()]})
        else:
            for name, title in titles.items():
                show(f"{name:<22}{title}")
        return
    scenario = load_scenario(name)
    if shows_yaml:
        for line in read_text(scenario_path(name)).splitlines():
            show(line)
        return

    try:
        with ProgressDisplay() as progress:
            results = workflows.simulate(name, folder, jobs=jobs, scheduler=scheduler, progress=progress)
    except KeyboardInterrupt:
        note("Interrupted. The finished points are saved: run the same command to resume.")
        raise
    page, table, numbers = (folder / f"{scenario.name}{suffix}" for suffix in (".html", ".csv", ".json"))
    if as_json:
        show_json(results.as_json())
        note(f"Wrote {page}.")
    else:
        show_pairs([("Page", str(page)), ("Numbers", f"{table}, {numbers}")])
