"""What recorders put in a file's name: gqrx, rtl_433, URH, SDR++, SDR#, HDSDR, hackrf_transfer and SatDump."""

import re

from sdr_link.recordings.recording import Metadata, stated_hz

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc", re.IGNORECASE)  # date, time, centre, rate
_URH = re.compile(r"-(\d+(?:_\d+)?[kmg]?hz)-(\d+(?:_\d+)?[kmg]?sps)", re.IGNORECASE)  # centre, rate; _ is a point
_SATDUMP = re.compile(r"\dsps_\d+hz\.(s8|s16|f32|u8)$", re.IGNORECASE)  # the extension is the type of I and of Q
_AUDIO = re.compile(r"^audio_\d+hz_|hz_af\.wav$", re.IGNORECASE)
# A number and its unit, standing alone: "433.92M", "250k", "2e6sps".
_QUANTITY = re.compile(
    r"(?<![a-z\d])(?<!\d[.,])(\d+(?:\.\d+)?(?:e\d+)?)( ?[kmg]?(?:hz|sps)|[km])(?![a-z\d])", re.IGNORECASE
)


def metadata_in(name: str) -> Metadata:
    if match := _GQRX.search(name) or _URH.search(name):
        frequency_hz, sample_rate = (stated_hz(part.replace("_", ".")) for part in match.groups())
        return Metadata(sample_rate, frequency_hz)
    found = [(unit.lower(), stated_hz(number + unit)) for number, unit in _QUANTITY.findall(name)]
    # To rtl_433, a bare k is always the rate and a bare M the centre.
    rates = {hz for unit, hz in found if unit.endswith("sps")} or {hz for unit, hz in found if unit == "k"}
    centres = [hz for unit, hz in found if unit.endswith("hz") or unit == "m"]
    return Metadata(rates.pop() if len(rates) == 1 else None, centres[0] if centres else None)


def type_in(name: str) -> str | None:
    """The sample type, for recorders whose extensions do not tell."""
    if match := _SATDUMP.search(name):
        return f"c{match[1].lower()}"
    return "cf32" if _GQRX.search(name) and name.lower().endswith(".raw") else None


def is_audio(name: str) -> bool:
    return bool(_AUDIO.search(name))
