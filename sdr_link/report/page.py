"""One self-contained HTML page, for one recording or several. Every name in it is escaped, and it runs no script."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from sdr_link.diagnosis.diagnosis import Diagnosis
from sdr_link.diagnosis.readings import HEADINGS, in_decibels, readings
from sdr_link.report.figures import packet_figure, recording_figure
from sdr_link.report.thumbnails import data_uri, thumbnail_of_file
from sdr_link.support.files import replacing
from sdr_link.support.text import visible
from sdr_link.support.units import format_duration, format_rate
from sdr_link.transfer.inbox import message_in
from sdr_link.transfer.pictures import Picture

MAX_PLOTTED_RECORDINGS = 20


class Page:
    """Each diagnosis is drawn as it is added, so that its samples can be let go."""

    def __init__(self) -> None:
        self._sections: list[dict[str, Any]] = []

    def add(self, diagnosis: Diagnosis) -> None:
        tally = diagnosis.tally
        profile = diagnosis.setup.profile
        section: dict[str, Any] = {
            "title": diagnosis.title,
            "error": None,
            "setup": diagnosis.setup,
            "frequency_hz": diagnosis.frequency_hz,
            "sample_count": diagnosis.overview.sample_count,
            "verdicts": diagnosis.verdicts,
            "near_misses": diagnosis.evidence.near_misses,
            "intact": tally.intact,
            "damaged": tally.damaged,
            "rows": tally.rows,
            "figure": None,
            "closeups": [],
            "pictures": [],
        }
        if len(self._sections) < MAX_PLOTTED_RECORDINGS:
            closeups = []
            shown = set()
            for row, reception in tally.kept:
                message = message_in(row.packet.payload, profile.frame.kind)
                picture = message.content.to_png() if message and isinstance(message.content, Picture) else None
                shown |= set(row.saved if picture else ())
                figure = packet_figure(reception, profile.symbol_rate)
                closeups.append({"row": row, "mirrored": reception.mirrored, "figure": figure, "picture": picture})
            section |= {
                "figure": recording_figure(diagnosis.overview, diagnosis.evidence),
                "closeups": closeups,
                "pictures": [(p.name, png) for p in tally.pictures if p not in shown and (png := thumbnail_of_file(p))],
            }
        self._sections.append(section)

    def add_error(self, title: str, message: str) -> None:
        """For a recording that could not be read."""
        self._sections.append({"title": title, "error": message})

    def html(self) -> str:
        return render("page.html", sections=self._sections, headings=HEADINGS)

    def write(self, path: Path) -> None:
        with replacing(path) as scratch:
            scratch.write_text(self.html(), "utf-8")


def render(template: str, **values: Any) -> str:
    """Fill one of this package's templates. Whatever goes in stays text."""
    loader = PackageLoader("sdr_link.report", ".")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "png": data_uri,
        "rate": format_rate,
        "duration": format_duration,
        "readings": readings,
        "in_decibels": in_decibels,
        "visible": visible,
        "prose": prose,
        "quoted": lambda name: quote(os.fsencode(name)),
    }
    return environment.get_template(template).render(values)


def prose(text: str) -> str:
    """A user's words on one line."""
    return visible(" ".join(text.split()))
