"""The profile and template with which `decode` reads a signal that `inspect` found."""

import cmath
import os
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from sdr_link.analysis.alphabets import ALPHABETS
from sdr_link.analysis.framing import MIN_PREAMBLE_SYMBOLS, Framing
from sdr_link.analysis.signals import Signal
from sdr_link.dsp.constellations import NAMED
from sdr_link.modem.profile import load_profile
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_bytes, reading, replacing, same_file
from sdr_link.workflows.opening import PathLike, as_path
from sdr_link.workflows.outputs import check_writable

_MARK = "# Written by sdr-link inspect."
_FREE_OFFSET = 0.01  # of the symbol rate, which needs no --offset


@dataclass(frozen=True)
class SavedProfile:
    path: Path
    template: Path | None
    """None for one of our own profiles."""
    signal: int
    """Which of the signals it describes, from 1."""
    offset_hz: float
    """For `decode`."""
    command: str
    """The one that decodes the recording with it."""
    ambiguities: list[str]
    """What the recording cannot tell."""

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"path": str(self.path), "template": self.template and str(self.template)}


def profile_path(given: PathLike | None, inputs: Iterable[Path]) -> Path | None:
    """Checked before the work. Only what an earlier `inspect` wrote is replaced."""
    if given is None:
        return None
    path = as_path(given, "The profile to save")
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise LinkError(
            f"A profile is a YAML file, which {path} is not. Give --save-profile a name such as theirs.yaml."
        )
    template = _template_path(path)
    is_input = any(same_file(written, read) for written in (path, template) for read in inputs)
    for existing in filter(os.path.lexists, (path, template)):
        if is_input or not _is_ours(path):
            raise LinkError(f"Saving the profile would overwrite {existing}. Give --save-profile another name.")
    check_writable(path.parent, "--save-profile")
    return path


def write_profile(path: Path, signals: list[Signal], capture: Path, options: Mapping[str, Any]) -> SavedProfile | None:
    """For the first of the signals that can have one. `options` are those with which the `capture` was read."""
    number, signal = next(((n, each) for n, each in enumerate(signals, 1) if _is_readable(each)), (0, None))
    if signal is None or signal.symbol_rate is None:
        return None
    template = None
    offset_hz = signal.centre_hz
    if signal.profile:
        profile = load_profile(signal.profile)
        settings, ambiguities = profile.model_dump(mode="json", exclude_none=True), []
        offset_hz -= min(profile.channel_centres_hz, key=lambda centre_hz: abs(centre_hz - signal.centre_hz))
    else:
        assert signal.framing
        template = _template_path(path)
        settings, ambiguities = _foreign_settings(signal, template.name), _ambiguities(signal, signal.framing)
        rows = (_row(symbol) for symbol in signal.framing.template.tolist())
        with replacing(template) as scratch:
            scratch.write_text("re,im\n" + "".join(rows), "utf-8")
    offset_hz = float(f"{offset_hz:.7g}") if abs(offset_hz) > _FREE_OFFSET * signal.symbol_rate else 0.0
    if template and offset_hz:
        settings["frame"]["offset_hz"] = offset_hz
    needs_flag = bool(offset_hz) and not template
    comments = [_MARK, *(f"# {line}" for line in ambiguities)]
    comments += [f"# In this recording, decode needs --offset {offset_hz:.10g}."] * needs_flag
    with replacing(path) as scratch:
        body = yaml.safe_dump(settings, sort_keys=False, default_flow_style=None, allow_unicode=False)
        scratch.write_text("\n".join([*comments, body]), "utf-8")
    command = _decode_command(
        capture, {**options, "profile": path, "offset": f"{offset_hz:.10g}" if needs_flag else None}
    )
    return SavedProfile(path, template, number, offset_hz, command, ambiguities)


def _is_readable(signal: Signal) -> bool:
    known = 0 if signal.framing is None else np.count_nonzero(~np.isnan(signal.framing.template))
    return bool(signal.profile or known >= MIN_PREAMBLE_SYMBOLS)


def _foreign_settings(signal: Signal, template: str) -> dict[str, Any]:
    assert signal.constellation
    points = ALPHABETS[signal.constellation].points.astype(complex).round(6) + 0
    return {
        "version": 1,
        "name": "inspected",
        "symbol_rate": float(f"{signal.symbol_rate:.8g}"),
        "pulse": {"shape": signal.pulse} | ({} if signal.rolloff is None else {"rolloff": signal.rolloff}),
        "constellation": signal.constellation
        if signal.constellation in NAMED
        else [[p.real, p.imag] for p in points.tolist()],
        "frame": {"kind": "foreign", "template": template},
    }


def _row(symbol: complex) -> str:
    return "nan,nan\n" if cmath.isnan(symbol) else f"{round(symbol.real, 6) + 0},{round(symbol.imag, 6) + 0}\n"


def _ambiguities(signal: Signal, framing: Framing) -> list[str]:
    assert signal.constellation
    alphabet = ALPHABETS[signal.constellation]
    labels = "Gray labels" if alphabet.name in (*NAMED, "16psk") else "the points' places in its list"
    found = [
        f"The rotation is unknown: all symbols may be turned by one multiple of {360 / alphabet.rotations:g}°.",
        f"The bit mapping is unknown: the profile uses {labels}, and undoes no differential coding or scrambler.",
    ]
    if framing.preamble is None:
        found.append(f"No preamble was found ({framing.doubt}). One frame's opening stands in for it.")
    else:
        found.append("Data that follows the preamble, and was the same in every frame, counts as part of it.")
    if framing.length is None:
        found.append(f"The frame's length is unknown ({framing.length_doubt}). The template has the longest seen.")
    return found


def _decode_command(capture: Path, options: Mapping[str, Any]) -> str:
    words = ["sdr-link", "decode", str(capture)]
    for key, value in options.items():
        flag = "--" + key.replace("_", "-")
        if value is not None and value is not False:
            words += [flag] if value is True else [flag, f"{value:.12g}" if isinstance(value, float) else str(value)]
    return shlex.join(words)


def _template_path(profile: Path) -> Path:
    return profile.with_suffix(".template.csv")


def _is_ours(path: Path) -> bool:
    with reading(path):
        return path.is_file() and path.stat().st_size < 100_000 and read_bytes(path, 100_000).startswith(_MARK.encode())
