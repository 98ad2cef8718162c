"""Running one of the lab's scenarios, and writing its page and its numbers."""

from contextlib import nullcontext

from sdr_link.lab.results import Results
from sdr_link.lab.scenario import load_scenario
from sdr_link.lab.sweep import run_scenario
from sdr_link.report.lab import LabFiles
from sdr_link.support.notes import log
from sdr_link.support.workers import open_executor
from sdr_link.workflows.opening import PathLike, as_path
from sdr_link.workflows.progress import Counter, OnProgress


def simulate(
    scenario: PathLike,
    output: PathLike,
    *,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
) -> Results:
    """Run a textbook chain or the modem over a sweep. Run it again to resume.

    Args:
        scenario: A built-in one's name, or a YAML file.
        output: The folder that gets NAME.html, NAME.csv and NAME.json.
        jobs: How many processes to work in. None uses every core.
        scheduler: The address of a Dask cluster to work on.
        progress: Is told of the points finished.
    """
    loaded = load_scenario(scenario)
    files = LabFiles(as_path(output, "The output folder"), loaded.name)
    is_here = jobs == 1 and scheduler is None  # a script that starts processes needs a guard on its main code
    with nullcontext() if is_here else open_executor(None if scheduler and jobs == 1 else jobs, scheduler) as executor:
        files.prepare()
        counter = Counter(progress, loaded.name, len(loaded.tasks), "points")
        results = run_scenario(loaded, executor, files.path(".points"), counter.advance)
    if results.resumed:
        log.info("%s of the %s points came from an earlier run.", f"{results.resumed:,}", f"{len(results.outcomes):,}")
    files.write(results)
    return results
