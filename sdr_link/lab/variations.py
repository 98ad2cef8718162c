"""Changing a few settings by their dotted keys, which is all that a figure's panels, curves and x axis do."""

import copy
import itertools
import math
from dataclasses import dataclass, field
from typing import Any

from sdr_link.lab.chain import RATES
from sdr_link.lab.chain_parts import NOISE_LEVELS
from sdr_link.support.errors import LinkError
from sdr_link.support.units import parse_hz

MAX_CASES = 2000

_UNITS = {"db": "dB", "dbc": "dBc", "hz": "Hz", "deg": "°", "rad": "rad", "s": "s", "w": "W"}
_UNITS |= {unit: unit for unit in ("ppm", "symbols", "samples")}
_NAMES = {"esn0": "Es/N0", "ebn0": "Eb/N0", "cfo": "carrier offset", "clock": "clock offset"}
_ACRONYMS = {"adc", "dac", "dc", "iq"}


@dataclass(frozen=True)
class Case:
    label: str = ""
    changes: dict[str, Any] = field(default_factory=dict)


def cases(given: dict[str, Any] | tuple[dict[str, Any], ...], users: int) -> list[Case]:
    """Read a list of cases, each with an optional label, or a mapping of keys to values, in every combination."""
    if isinstance(given, dict):
        lists = [range(1, users + 1) if (k, v) == ("receiver.user", "all") else values(k, v) for k, v in given.items()]
        if math.prod(map(len, lists)) > MAX_CASES:
            raise LinkError(f"{' and '.join(given)} make over {MAX_CASES:,} combinations. Give fewer values.")
        return [_case(dict(zip(given, chosen, strict=True))) for chosen in itertools.product(*lists)]
    return [_case(changes) for changes in given] or [Case()]


def values(key: str, given: Any) -> list[Any]:
    """Read a list, one value, or a range such as {from: 0, to: 16, step: 2}, which includes its end."""
    if isinstance(given, dict):
        if set(given) != {"from", "to", "step"}:
            raise LinkError(f"{key}: give a list, or a range such as {{from: 0, to: 16, step: 2}}.")
        first, last, step = (number(key, given[end]) for end in ("from", "to", "step"))
        if not step or not 0 <= (last - first) / step < MAX_CASES:
            raise LinkError(f"{key}: step must lead from {first:g} to {last:g} in under {MAX_CASES:,} steps.")
        return [
            round(first + n * step, 12 - math.floor(math.log10(abs(step))))
            for n in range(int((last - first) / step + 1e-9) + 1)
        ]
    if given == []:
        raise LinkError(f"{key} has no values. Give at least one.")
    return given if isinstance(given, list) else [given]


def number(key: str, given: Any) -> float:
    try:
        return parse_hz(str(given))
    except LinkError:
        raise LinkError(f"{key}: {str(given)[:40]!r} is not a number. Give one such as 10 or 2.5e6.") from None


def changed(settings: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return a copy with the changes made. A key replaces those that say the same thing in another way."""
    settings = copy.deepcopy(settings)
    for key, value in changes.items():
        *parents, name = key.split(".")
        holder: Any = settings
        try:
            for parent in parents:
                if isinstance(holder, dict) and holder.get(parent) is None:
                    holder[parent] = {}
                holder = holder[int(parent) if isinstance(holder, list) else parent]
            for rival in next((group for group in (RATES, NOISE_LEVELS, ("taps", "paths")) if name in group), ()):
                holder.pop(rival, None)
            holder[int(name) if isinstance(holder, list) else name] = copy.deepcopy(value)
        except (LookupError, TypeError, ValueError, AttributeError):
            raise LinkError(f"{key} leads to no setting. Check each part of it; lists count from 0.") from None
    return settings


def axis_label(key: str) -> str:
    name, unit = _name_and_unit(key)
    return name[:1].upper() + name[1:] + (f" ({unit})" if unit else "")


def _case(given: dict[str, Any]) -> Case:
    changes = {key: value for key, value in given.items() if key != "label"}
    return Case(str(given.get("label", ", ".join(_describe(*change) for change in changes.items()))), changes)


def _describe(key: str, value: Any) -> str:
    name, unit = _name_and_unit(key)
    if isinstance(value, str) and value[-1:].isalpha() and not unit:  # a name speaks for itself
        return value
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return f"{name} {text}{' ' * (unit not in ('', '°'))}{unit}" if not text[-1:].isalpha() else f"{name} {text}"


def _name_and_unit(key: str) -> tuple[str, str]:
    words = key.rpartition(".")[2].split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
    return " ".join(word.upper() if word in _ACRONYMS else _NAMES.get(word, word) for word in words), unit
