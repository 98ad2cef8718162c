"""What recorders put in a file's name: gqrx, rtl_433, URH, SDR++, SDR#, HDSDR, hackrf_transfer, SatDump and more."""

import re

from sdr_link.recordings.recording import Metadata, stated_hz

_MAX_USUAL_RATE = 250e6
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc", re.IGNORECASE)  # date, time, centre, rate
_URH = re.compile(r"-(\d+(?:_\d+)?[kmg]?hz)-(\d+(?:_\d+)?[kmg]?sps)", re.IGNORECASE)  # centre, rate; _ is a point
_SATDUMP = re.compile(r"\dsps_\d+hz\.(s8|s16|f32|u8)$", re.IGNORECASE)  # the extension is the type of I and of Q
_KIWI = re.compile(r"^\d{8}T\d{6}Z_(\d+)_.*iq\.wav$")  # the centre
_IQ_TAR = re.compile(r"\.complex\.1ch\.([fi])(?:loat|nt)(16|32|64|8)$")  # the samples of an unpacked iq-tar
_AUDIO = re.compile(r"^audio_\d+hz_|hz_af\.wav$", re.IGNORECASE)
# A number and its unit, standing alone: "433.92M", "250k", "2e6sps".
_QUANTITY = re.compile(
    r"(?<![a-z\d])(?<!\d[.,])(\d+(?:\.\d+)?(?:e\d+)?)( ?[kmg]?(?:hz|sps)|[km])(?![a-z\d])", re.IGNORECASE
)


def metadata_in(name: str) -> Metadata:
    if match := _GQRX.search(name) or _URH.search(name):
        frequency_hz, sample_rate = (stated_hz(part.replace("_", ".")) for part in match.groups())
        return Metadata(sample_rate, frequency_hz)
    if match := _KIWI.match(name):
        return Metadata(frequency_hz=stated_hz(match[1]))
    found = [(unit.lower(), stated_hz(number + unit)) for number, unit in _QUANTITY.findall(name)]
    # To rtl_433, a bare k is always the rate and a bare M the centre. Others write a rate as "10M".
    rates = {hz for unit, hz in found if unit.endswith("sps")} or {hz for unit, hz in found if unit == "k"}
    lowest_hz = 0 if rates else _MAX_USUAL_RATE
    centres = [hz for unit, hz in found if unit.endswith("hz") or (unit == "m" and (hz or 0) > lowest_hz)]
    return Metadata(rates.pop() if len(rates) == 1 else None, centres[0] if centres else None)


def type_in(name: str) -> str | None:
    """The sample type, for recorders whose extensions do not tell."""
    if match := _SATDUMP.search(name):
        return f"c{match[1].lower()}"
    if match := _IQ_TAR.search(name):
        return f"c{match[1]}{match[2]}"
    return "cf32" if _GQRX.search(name) and name.lower().endswith(".raw") else None


def is_audio(name: str) -> bool:
    return bool(_AUDIO.search(name))
