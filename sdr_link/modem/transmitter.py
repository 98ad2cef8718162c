"""From a payload to one burst."""

import math
from functools import lru_cache

import numpy as np

from sdr_link.dsp.pulses import srrc, tapered_window
from sdr_link.dsp.resampling import Interpolator
from sdr_link.modem.profile import Profile, Pulse, load_profile
from sdr_link.support.errors import LinkError


def modulate(payload: bytes, profile: Profile | str, *, sample_rate: float) -> np.ndarray:
    """Return one burst as complex64, pulse tails included, with the profile's peak magnitude."""
    profile = load_profile(profile)
    samples_per_symbol = profile.samples_per_symbol(sample_rate)
    frame = profile.framing
    symbols = frame.symbols(_as_bytes(payload))
    count = math.ceil((len(symbols) + frame.extra_symbols) * samples_per_symbol - 1e-6)
    burst = _shaper(profile.pulse)(symbols, -frame.lead_symbols, 1 / samples_per_symbol, count)
    return burst * np.float32(profile.peak / np.abs(burst).max())


def _as_bytes(payload: bytes) -> bytes:
    try:
        return memoryview(payload).tobytes()
    except TypeError:
        raise LinkError(f"A payload is bytes, not {type(payload).__name__}. For text, pass text.encode().") from None


@lru_cache(maxsize=8)
def _shaper(pulse: Pulse) -> Interpolator:
    reach = pulse.span_symbols / 2
    return Interpolator(lambda t: srrc(t, pulse.rolloff or 0) * tapered_window(t, reach, pulse.taper), reach)
