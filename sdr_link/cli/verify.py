"""The verify command."""

import os
from pathlib import Path
from typing import Annotated

import typer

from sdr_link.cli.options import ProfileName
from sdr_link.cli.recording_options import profile_for
from sdr_link.cli.terminal import ANSWER_IS_NO, BAD_INPUT, complain, show
from sdr_link.support.errors import LinkError

_CAPTURE_SUFFIX = ".sigmf-meta"


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of SigMF captures.")],
    update: Annotated[bool, typer.Option("--update", help="Accept what decodes now as the expected result.")] = False,
    profile_name: ProfileName = None,
) -> None:
    """Check that captures still decode as they did.

    Replay each NAME.sigmf-meta against NAME.expected.json, and print what differs.

    Example: sdr-link verify captures
    """
    from sdr_link.cli.expectations import SUFFIX
    from sdr_link.modem.profile import load_profile

    if profile_name is not None:
        load_profile(profile_name)  # one complaint, rather than one for each file
    if not os.path.isdir(folder):  # noqa: PTH112 (never raises)
        raise LinkError(f"{folder} is not a folder. Name the folder that holds the captures.")
    found = ((path, suffix) for suffix in (_CAPTURE_SUFFIX, SUFFIX) for path in folder.rglob(f"[!.]*{suffix}"))
    names = sorted({str(path).removesuffix(suffix) for path, suffix in found})
    if not names:
        raise LinkError(f"{folder} holds no {_CAPTURE_SUFFIX} capture. Make one with 'sdr-link record'.")

    outcomes = []
    for name in names:
        try:
            outcome, differences = _replay(Path(name + _CAPTURE_SUFFIX), Path(name + SUFFIX), profile_name, update)
        except LinkError as error:
            complain(str(error))
            outcome, differences = "FAILED", []
        outcomes.append(outcome)
        show(f"{outcome:<8} {name}")
        for difference in differences:
            show(f"{'':<8}   {difference}")
    show(", ".join(f"{outcomes.count(outcome)} {outcome.lower()}" for outcome in dict.fromkeys(outcomes)) + ".")
    if "FAILED" in outcomes or "DIFFERS" in outcomes:
        raise typer.Exit(BAD_INPUT if "FAILED" in outcomes else ANSWER_IS_NO)


def _replay(capture: Path, expected_path: Path, profile_name: str | None, update: bool) -> tuple[str, list[str]]:
    """Return the outcome, and the differences."""
    from sdr_link.cli.expectations import Expectation, Tolerances
    from sdr_link.modem.rx.receiver import Receiver
    from sdr_link.recordings import open_recording

    if not os.path.lexists(capture):
        return "DIFFERS", [f"{capture.name} is missing. Restore it, or delete {expected_path.name}."]
    expected = Expectation.read(expected_path) if os.path.lexists(expected_path) else None
    recording = open_recording(capture)
    profile = profile_for(recording, profile_name)
    receiver = Receiver(profile, sample_rate=recording.sample_rate)
    packets = [reception.packet for reception in receiver.receptions(recording.blocks())]
    differences = expected.differences(packets) if expected else [f"it has {len(packets)} packet(s), and no result yet"]
    if not differences:
        return "ok", []
    if not update:
        return "DIFFERS", differences if expected else [f"{expected_path.name} is missing. Make it with --update."]
    tolerances = expected.tolerances if expected else Tolerances.suited_to(profile, recording.sample_rate, packets)
    Expectation.of(packets, tolerances).write(expected_path)
    return "updated", differences
