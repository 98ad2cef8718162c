"""Measurements as the page takes them: plain values for JSON, with no more digits than can be drawn."""

import base64
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sdr_link.diagnosis.curves import ChannelGain
from sdr_link.diagnosis.monitor import CloseUp, Frame, Spectrum
from sdr_link.diagnosis.verdicts import Verdict
from sdr_link.modem.profile import Profile
from sdr_link.report.live.controls import Controls
from sdr_link.support.text import visible

_MAX_POINTS = 1024  # of a constellation; more cannot be told apart
_LARGEST = 300  # in a curve


def setup(title: str, profile: Profile, sample_rate: float, controls: Controls) -> dict[str, Any]:
    return {
        "title": visible(title),
        "profile": visible(profile.name),
        "sample_rate": sample_rate,
        "symbol_rate": profile.symbol_rate,
        "sliders": [asdict(slider) for slider in controls.sliders.values()],
        "presets": controls.presets,
    }


def frame(measured: Frame) -> dict[str, Any]:
    return vars(measured.counts) | {
        "packets_per_s": measured.packets_per_s,
        "goodput_bps": measured.goodput_bps,
        "spectrum": measured.spectrum and _spectrum(measured.spectrum),
    }


def close_up(packet: CloseUp) -> dict[str, Any]:
    return {
        "mode": packet.mode,
        "esn0_db": _figure(packet.esn0_db),
        "margin_db": _figure(packet.margin_db),
        "cfo_hz": _figure(packet.cfo_hz),
        "symbols": _hundredths(packet.symbols.astype(complex).view(float)),  # I, Q, I, Q...
        "points": _hundredths(packet.points[:_MAX_POINTS].astype(complex).view(float)),
    }


def response(channel: ChannelGain) -> str:
    return _hundredths(channel.gain_db)


def verdict(outcome: str, verdicts: Sequence[Verdict]) -> dict[str, Any]:
    return {"outcome": outcome, "faults": [vars(each) | {"finding": visible(each.finding)} for each in verdicts]}


def arriving(name: str, parts: int, of: int) -> dict[str, Any]:
    return {"name": visible(name), "parts": min(parts, of), "of": of}


def received(number: int, name: str, size_bytes: int | None, path: Path | None, text: str | None) -> dict[str, Any]:
    return {
        "number": number,
        "name": visible(name),
        "saved_as": path and visible(path.name),
        "size_bytes": size_bytes,
        "text": text and "\n".join(map(visible, text.splitlines())),
    }


def ended(error: BaseException | None) -> dict[str, Any]:
    """A signal is no error."""
    return {"error": visible(str(error) or repr(error)) if isinstance(error, Exception) else None}


def picture(name: str, png: bytes) -> dict[str, Any]:
    return {"name": visible(name), "png": _base64(png)}


def _spectrum(spectrum: Spectrum) -> dict[str, Any]:
    meter = spectrum.meter
    return {
        "level_dbfs": _hundredths(spectrum.level_dbfs),
        "mask_dbfs": None if spectrum.mask_dbfs is None else _hundredths(spectrum.mask_dbfs),
        "mean_dbfs": _figure(meter.level_dbfs),
        "peak_dbfs": _figure(meter.peak_dbfs),
        "clipped_share": meter.clipped_samples / meter.samples,
    }


def _figure(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _hundredths(curve: np.ndarray) -> str:
    """As little-endian 16-bit integers in Base64, which is ten times as quick as a list. `fmax` replaces a NaN."""
    return _base64(np.rint(100 * np.fmin(np.fmax(curve, -_LARGEST), _LARGEST)).astype("<i2").tobytes())


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
