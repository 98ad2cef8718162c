"""The units of work. Each carries all that it needs and seeds itself, so its result is the same wherever it runs."""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from pydantic import Field

from sdr_link.lab import theory
from sdr_link.lab.bench import Bench
from sdr_link.lab.chain import Chain
from sdr_link.lab.modem_link import ModemLink
from sdr_link.lab.moments import Moments
from sdr_link.lab.values import Count
from sdr_link.lab.views import VIEWS, Subject, Trace
from sdr_link.support.settings import Settings

MAX_BLOCKS = 10**9  # of a point. They run one at a time, so they cost no memory

Link = Chain | ModemLink


class Stop(Settings):
    errors: Count = Field(default=200, ge=1, le=10**15)  # wrong symbols, or the modem's lost packets
    min_blocks: Count = Field(default=1, ge=1, le=MAX_BLOCKS)
    max_blocks: Count = Field(default=20, ge=1, le=MAX_BLOCKS)  # wins over both


class Outcome(Settings):
    """Of a point, by the name of the measure."""

    tallies: dict[str, Moments]
    theory: dict[str, float]
    white_noise: dict[str, float]


@dataclass(frozen=True)
class Point:
    """One point of a curve: a Monte Carlo run of one link, until its stopping rule is met."""

    link: Link
    stop: Stop
    seed: int

    @property
    def identity(self) -> str:
        """Changes with anything that could change the outcome, sdr-link's own code included."""
        return _digest(self.link.model_dump_json(), self.stop, self.seed, code_digest())

    def run(self) -> Outcome:
        link = self.link
        stop = self.stop
        rng = _generator(self.link, self.seed)
        measure, watched = (Bench(link).measure, "ser") if isinstance(link, Chain) else (link.measure, "per")
        tallies: dict[str, Moments] = {}
        for blocks in range(1, stop.max_blocks + 1):
            tallies = {name: tallies.get(name, Moments()).including(trials) for name, trials in measure(rng).items()}
            if blocks >= stop.min_blocks and tallies[watched].total >= stop.errors:
                break
        if isinstance(link, Chain):
            return Outcome(tallies=tallies, theory=theory.expected(link), white_noise=theory.in_white_noise(link))
        return Outcome(tallies=tallies, theory={}, white_noise=link.in_white_noise())


@dataclass(frozen=True)
class ViewTask:
    """One picture of a chain, such as its eye or its spectrum."""

    view: str
    subject: Subject
    seed: int

    def run(self) -> list[Trace]:
        """All views send the same bits, so that panels can be compared."""
        return VIEWS[self.view].compute(self.subject, np.random.default_rng(self.seed))


@cache
def code_digest() -> str:
    """Of the source that a point's numbers depend on."""
    root = Path(__file__).parents[1]
    packages = ("support", "dsp", "coding", "channel", "modem", "lab")
    paths = sorted(path for package in packages for path in (root / package).rglob("*.py"))
    return _digest(*(path.read_text("utf-8") for path in paths))


def _generator(link: Link, seed: int) -> np.random.Generator:
    """Every link has a stream of its own. Settings left at their defaults play no part, so new ones change nothing."""
    return np.random.default_rng([seed, int(_digest(link.model_dump_json(exclude_defaults=True)), 16)])


def _digest(*parts: object) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:32]
