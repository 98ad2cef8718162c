"""The verify command."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from sdr_link import workflows
from sdr_link.cli.options import AsJson, ProfileName, option
from sdr_link.cli.terminal import ANSWER_IS_NO, BAD_INPUT, complain, show, show_json


def verify(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A SigMF capture, or a folder of them.")],
    update: Annotated[bool, typer.Option("--update", help="Accept what decodes now as the expected result.")] = False,
    profile_name: ProfileName = None,
    as_json: AsJson = False,
    junit: Annotated[Path | None, option("--junit", "FILE.xml", "Write the outcomes as JUnit XML too.")] = None,
) -> None:
    """Check that captures still decode as they did.

    Replay each NAME.sigmf-meta against NAME.expected.json, and print what differs.

    Example: sdr-link verify captures
    """

    def show_outcome(capture: "workflows.Replayed") -> None:
        if capture.error:
            complain(capture.error)
        if not as_json:
            is_bad = capture.outcome in ("differs", "failed")
            show(f"{capture.outcome.upper() if is_bad else capture.outcome:<8} {capture.name}")
            for difference in capture.differences:
                show(f"{'':<8}   {difference}")

    result = workflows.verify(path, update=update, profile=profile_name, junit=junit, on_capture=show_outcome)
    if as_json:
        show_json({"passed": result.has_passed, **asdict(result)})
    else:
        outcomes = dict.fromkeys(capture.outcome for capture in result.captures)
        show(", ".join(f"{result.count(outcome)} {outcome}" for outcome in outcomes) + ".")
    if not result.has_passed:
        raise typer.Exit(BAD_INPUT if result.count("failed") else ANSWER_IS_NO)
