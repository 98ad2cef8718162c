"""Samples as CSV or other text: I and Q in columns, a complex value a row, or everything on one line."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sdr_link.recordings.recording import CUT_SAMPLE, Choice, Recording, stated_hz
from sdr_link.recordings.settings import PERIOD_NAME, stated_metadata
from sdr_link.recordings.variables import Variables, check_size, iq_pairs, open_variables
from sdr_link.support.cells import parse_number
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import remark
from sdr_link.support.tables import Table, column_name
from sdr_link.support.text import decode_text
from sdr_link.support.units import format_rate, parse_seconds

MAX_CAPTURE_TEXT_BYTES = 200_000_000

_MAX_COLUMNS = 16  # one or two rows that are wider than this run along the line
_MAX_JITTER_STEPS = 2  # empirical: how far a time may lie from the fitted line
_TIME_NAME = re.compile(r"(?:t|time|timestamp|seconds)(?:_?(?:in_)?(s|sec|seconds|ms|us|µs|μs|ns))?")
_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
_POLAR_NAME = re.compile(r"(^|_)(mag|magnitude|abs|angle|(?<!in_)phase|db|dbm)(_|$)")
# A key, perhaps a unit in brackets, a separator, a number and perhaps a unit: "Sample rate (MHz),25", "fs = 25 MHz".
_SETTING = re.compile(
    r"(?P<key>(?:ch\d_)?[a-z][a-z_ ]{0,40}?) ?(?:[(\[](?P<key_unit>[\w/]{1,8})[)\]])?[\"\s]{0,8}[=:,;\t| ][\"\s]{0,8}"
    r"(?P<number>[-+]?\d[\d.]{0,30}(?:,\d{1,30}){0,4}(?:e[-+]?\d{1,3})?)"
    r"[\"\s,;]{0,4}(?P<unit>[kmg]?(?:hz|sps|sa?/s)|[kmg]\b|[mnuµμ]?s(?:ec)?\b)?"
)


def is_text(head: bytes) -> bool:
    """Whether it is lines of text. Loud bytes of cu8 may all be printable, but they end no lines."""
    text = decode_text(head)
    return _is_printable(text) and len(text.splitlines()) > 1


def looks_like_numbers(head: bytes) -> bool:
    text = decode_text(head)
    return _is_printable(text) and sum(map(text.count, "0123456789.,-")) > len(text) / 2


def _is_printable(text: str) -> bool:
    return sum(c.isprintable() or c in "\t\r\n" for c in text) >= len(text) - 1  # the last may be cut in two


def open_text(path: Path, choice: Choice) -> Recording:
    table = Table(path, MAX_CAPTURE_TEXT_BYTES)
    width = len(table.numeric)
    if table.ends_in_mid_line and len(table.rows) > 2 and _is_cut(table.rows[-1].cells, table):
        table.rows.pop()
        remark(path, CUT_SAMPLE)
    places = [place for place, is_numeric in enumerate(table.numeric) if is_numeric]
    runs_along = len(table.rows) <= 2 and width > _MAX_COLUMNS
    if runs_along:  # to pass over a bad cell would shift all the rest
        places = list(range(places[0], places[-1] + 1))
    header = _header(table)
    _refuse_missing_columns(table, header, choice)
    layout = "Every row needs plain numbers, such as -0.5, in the same columns."
    columns = table.columns(places, max(width, len(header)), layout)

    column_rate = None
    if runs_along:
        variables = {"values": np.array(columns)}
        if len(table.rows) == 1 and not np.iscomplexobj(variables["values"]) and choice.channel is None:
            remark(path, "is one line of real numbers, read as I and Q in turn.")
            choice = replace(choice, interleaved=True)
    else:
        check_size(path, variable_count=width)
        names = [header[place] if header and header[place] else str(place + 1) for place in places]
        timed = [name for name, place in zip(names, places, strict=True) if table.unit(place) == "s"]
        variables, column_rate = _without_counters(path, dict(zip(names, columns, strict=True)), timed)
        choice = _with_columns(path, variables, choice)

    recording = open_variables(path, variables, choice)
    metadata = stated_metadata(path, partial(_setting, table.titles))
    if metadata.sample_rate is None and column_rate is not None:
        remark(path, f"has a time column, which gives a rate of {format_rate(column_rate)}.")
        metadata = replace(metadata, sample_rate=column_rate)
    return replace(recording, metadata=metadata)


def _is_cut(cells: list[str], table: Table) -> bool:
    """Whether a last row stops before its last number is complete."""
    if len(cells) != len(table.numeric) or not table.numeric[-1]:
        return len(cells) < len(table.numeric)
    if cells[-1].endswith("-") and table.rows[-2].cells[-1].endswith(("i", "j")):  # not a minus that trails
        return True
    try:
        parse_number(cells[-1])
    except ValueError:
        return bool(re.fullmatch(r"[-+(\d.,e]+", cells[-1], re.IGNORECASE))
    return False


def _header(table: Table) -> list[str]:
    """The title that names I and Q, or else the last one if it has a name for each column."""
    headers = [header for header in table.headers() if len(set(header)) == len(header)]
    fitting = [header for header in headers if len(header) == len(table.numeric)]
    naming = [header for header in fitting + headers[:1] if iq_pairs(header)]
    return next(iter(naming + [header for header in fitting if header in headers[:3]]), [])


def _refuse_missing_columns(table: Table, header: list[str], choice: Choice) -> None:
    """A column that has no numbers is passed over, unless it is the I or the Q of the only samples."""
    present = {name for name, is_numeric in zip(header, table.numeric, strict=False) if is_numeric}
    if choice.variable is not None:
        wanted = list(map(column_name, choice.variable.split(",")))
    else:
        pairs = iq_pairs(header)
        is_settled = choice.channel is not None or choice.interleaved or any(present >= set(pair) for pair in pairs)
        wanted = [] if is_settled else [name for pair in pairs for name in pair]
    for name in wanted:
        if name in header and name not in present:
            raise LinkError(f"{table.path}: {table.why_not_numeric(header.index(name), name)} Export it again.")


def _without_counters(path: Path, columns: Variables, timed: list[str]) -> tuple[Variables, float | None]:
    """Take out the columns that only count time or rows, and return the rate that they give.

    The `timed` ones have a unit of time in their cells, and so are in seconds whatever their names say.
    """
    signals = {}
    rate = None
    for name, column in columns.items():
        time_name = _TIME_NAME.fullmatch("time_s" if name in timed else name)
        is_finite_real = np.isrealobj(column) and bool((np.abs(column) < 1e100).all())
        rises = is_finite_real and column[-1] > column[0] and bool((np.diff(column) >= 0).all())
        if not (time_name or (rises and len(column) > _MAX_COLUMNS and len(columns) > 1)):
            signals[name] = column
        elif rises and ((time_name and time_name[1]) or (column % 1).any()):  # whole numbers only count rows
            rate = _rate(path, column * _SECONDS.get(time_name[1] if time_name else "", 1))
    return signals, rate


def _rate(path: Path, time_s: np.ndarray) -> float | None:
    """Fit t = t₀ + n / rate by least squares, because the times are rounded."""
    elapsed_s = time_s - time_s[0]
    count = np.arange(len(time_s))
    step_s, first_s = np.polyfit(count, elapsed_s, 1)
    steps_s = np.diff(elapsed_s)
    jitter_s = np.abs(elapsed_s - first_s - step_s * count).max()
    if not step_s > 1e-15 or jitter_s > _MAX_JITTER_STEPS * np.median(steps_s[steps_s > 0]):
        remark(path, "has a time column with uneven steps, which gives no rate. Rows may be missing.")
        return None
    return float(f"{1 / step_s:.7g}")  # further digits come from the rounding


def _with_columns(path: Path, columns: Variables, choice: Choice) -> Choice:
    """Two real columns are I then Q, unless their names say otherwise. Names are matched in any case."""
    names = list(columns)
    if choice.variable is not None:
        return replace(choice, variable=",".join(map(column_name, choice.variable.split(","))))
    if len(names) != 2 or iq_pairs(names) or any(map(np.iscomplexobj, columns.values())):
        return choice
    if any(map(_POLAR_NAME.search, names)):
        raise LinkError(f"{path} has the columns {names[0][:40]} and {names[1][:40]}. Export I and Q instead.")
    return replace(choice, variable=",".join(names))


def _setting(titles: list[str], name: re.Pattern[str]) -> float | None:
    """Read a value such as "Sample rate (MHz),25" or "fs = 25e6" from the titles, unless they disagree."""
    values = set()
    for match in (match for title in titles for match in _SETTING.finditer(title[:1000].lower())):
        words = match["key"].split()
        if any(name.fullmatch("_".join(words[n:])) for n in range(len(words))):
            number = match["number"].replace(",", "" if re.fullmatch(r"\d+(,\d{3}){2,}", match["number"]) else ".")
            quantity = number + (match["unit"] or match["key_unit"] or "").replace("sa/", "s/")
            values.add(_seconds(quantity) if name is PERIOD_NAME else stated_hz(quantity))
    return values.pop() if len(values) == 1 else None


def _seconds(quantity: str) -> float:
    try:
        return parse_seconds(re.sub("sec(onds)?$", "s", quantity))
    except LinkError:
        return math.nan
