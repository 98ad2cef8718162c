"""Replaying captures against their expected results. docs/verify.md is the manual."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

from sdr_link.modem.profile import Profile, ProfileLike, load_profile
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.recordings import open_recording
from sdr_link.recordings.formats.sigmf import DATA, META
from sdr_link.support.errors import LinkError
from sdr_link.support.files import replacing
from sdr_link.support.text import visible
from sdr_link.workflows.expectations import SUFFIX, Expectation, Tolerances
from sdr_link.workflows.opening import PathLike, as_path, profile_for
from sdr_link.workflows.outputs import check_writable
from sdr_link.workflows.progress import Counter, OnProgress


@dataclass(frozen=True)
class Replayed:
    """How one capture did."""

    name: str
    """Its path, without the extension."""
    outcome: Literal["ok", "updated", "differs", "failed"]
    differences: list[str] = field(default_factory=list)
    error: str | None = None
    """Why it failed: a file could not be read."""


@dataclass(frozen=True)
class Verification:
    """What `verify` found."""

    captures: list[Replayed]

    @property
    def has_passed(self) -> bool:
        return all(capture.outcome in ("ok", "updated") for capture in self.captures)

    def count(self, outcome: str) -> int:
        return sum(capture.outcome == outcome for capture in self.captures)

    def as_junit(self) -> str:
        """The XML that CI services show as a table of tests."""
        counts = {"tests": len(self.captures), "failures": self.count("differs"), "errors": self.count("failed")}
        suites = ElementTree.Element("testsuites")
        suite = ElementTree.SubElement(
            suites, "testsuite", {k: str(n) for k, n in counts.items()}, name="sdr-link verify"
        )
        for capture in self.captures:
            case = ElementTree.SubElement(suite, "testcase", classname="sdr-link.verify", name=visible(capture.name))
            if tag := {"differs": "failure", "failed": "error"}.get(capture.outcome):
                lines = [visible(line) for line in capture.differences or [capture.error or ""]]
                ElementTree.SubElement(case, tag, message=lines[0]).text = "\n".join(lines)
        ElementTree.indent(suites)
        return ElementTree.tostring(suites, encoding="utf-8", xml_declaration=True).decode() + "\n"


def verify(
    path: PathLike,
    *,
    update: bool = False,
    profile: ProfileLike | None = None,
    junit: PathLike | None = None,
    progress: OnProgress | None = None,
    on_capture: Callable[[Replayed], object] | None = None,
) -> Verification:
    """Check that SigMF captures still decode as NAME.expected.json beside each says.

    Examples:
        >>> _ = sdr_link.encode(b"hello", "captures/hello.sigmf-meta")
        >>> _ = workflows.verify("captures", update=True)
        >>> workflows.verify("captures/hello.sigmf-meta").has_passed
        True

    Args:
        path: One capture, or a folder of them.
        update: Accept what decodes now as the expected result.
        profile: Otherwise the one that each capture names, or `default`.
        junit: Where to write the outcomes as JUnit XML.
        progress: Is told of the captures replayed.
        on_capture: Is given each capture's outcome as it is known.
    """
    chosen = None if profile is None else load_profile(profile)
    junit_path = None if junit is None else _junit_path(junit)
    names = _names_in(as_path(path, "A capture or a folder"))
    captures = []
    for name in Counter(progress, "Verifying", len(names), "captures").each(names):
        try:
            captures.append(_replay(name, chosen, update))
        except LinkError as error:
            captures.append(Replayed(name, "failed", error=str(error)))
        if on_capture:
            on_capture(captures[-1])
    verification = Verification(captures)
    if junit_path:
        with replacing(junit_path) as scratch:
            scratch.write_text(verification.as_junit(), "utf-8")
    return verification


def _junit_path(given: PathLike) -> Path:
    """Only XML is replaced: `--junit` put before a capture must not cost it."""
    path = as_path(given, "The JUnit file")
    if path.suffix.lower() != ".xml" and os.path.lexists(path):
        raise LinkError(f"The results would overwrite {path}. Give --junit a name such as verify.xml.")
    check_writable(path.parent, "--junit")
    return path


def _names_in(path: Path) -> list[str]:
    if os.path.isdir(path):  # noqa: PTH112 (never raises)
        found = ((each, suffix) for suffix in (META, SUFFIX) for each in path.rglob(f"[!.]*{suffix}"))
        if names := sorted({str(each).removesuffix(suffix) for each, suffix in found}):
            return names
        raise LinkError(f"{path} holds no {META} capture. Make one with 'sdr-link record'.")
    for suffix in (META, DATA, SUFFIX, ""):
        name = str(path).removesuffix(suffix)
        if str(path).endswith(suffix) and any(os.path.lexists(name + each) for each in (META, SUFFIX)):
            return [name]
    fault = "is not a SigMF capture" if os.path.lexists(path) else "does not exist"
    raise LinkError(f"{path} {fault}. Name a {META} file, or the folder that holds the captures.")


def _replay(name: str, given_profile: Profile | None, update: bool) -> Replayed:
    capture, expected_path = Path(name + META), Path(name + SUFFIX)
    if not os.path.lexists(capture):
        return Replayed(name, "differs", [f"{capture.name} is missing. Restore it, or delete {expected_path.name}."])
    expected = Expectation.read(expected_path) if os.path.lexists(expected_path) else None
    recording = open_recording(capture)
    profile = profile_for(recording, given_profile)
    receiver = Receiver(profile, sample_rate=recording.sample_rate)
    packets = [reception.packet for reception in receiver.receptions(recording.blocks())]
    differences = expected.differences(packets) if expected else [f"it has {len(packets)} packet(s), and no result yet"]
    if not differences:
        return Replayed(name, "ok")
    if not update:
        missing = [f"{expected_path.name} is missing. Make it with --update."]
        return Replayed(name, "differs", differences if expected else missing)
    tolerances = expected.tolerances if expected else Tolerances.suited_to(profile, recording.sample_rate, packets)
    Expectation.of(packets, tolerances).write(expected_path)
    return Replayed(name, "updated", differences)
