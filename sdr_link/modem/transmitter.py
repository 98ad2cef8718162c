"""From a payload to one burst."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from sdr_link.dsp.pulses import srrc, tapered_window
from sdr_link.dsp.resampling import Interpolator
from sdr_link.dsp.samples import tone
from sdr_link.modem.modes import Mode
from sdr_link.modem.profile import ProfileLike, Pulse, load_profile
from sdr_link.support.errors import LinkError


def modulate(
    payload: bytes | Sequence[bytes | None], profile: ProfileLike, *, sample_rate: float, mode: str | Mode | None = None
) -> np.ndarray:
    """Return one burst as complex64, pulse tails included, with the profile's peak magnitude.

    The payload becomes a frame of symbols a[k], and the burst is Σ a[k] g(t − kT) for the profile's pulse g.

    Args:
        payload: Up to the profile's `payload_bytes(mode)`. For a profile with several channels, give a list with a
            payload for each, or None where one is silent. They start together, at equal power. A lone payload goes on
            the first.
        profile: A built-in profile's name, a YAML file, or a `Profile`.
        sample_rate: In Hz, and at least the signal's width. It need not be a multiple of the symbol rate.
        mode: Such as "16qam-3/4-ldpc"; the profile's own if not given. A receiver reads it from the header.

    Examples:
        >>> burst = sdr_link.modulate(b"hello", "default", sample_rate=25e6)
        >>> burst.dtype.name, round(float(np.abs(burst).max()), 3)
        ('complex64', 0.9)
    """
    profile = load_profile(profile).in_mode(mode)
    samples_per_symbol = profile.samples_per_symbol(sample_rate)
    frame = profile.framing
    payloads = payload if isinstance(payload, list | tuple) else [payload] + [None] * (profile.channel_count - 1)
    if len(payloads) != profile.channel_count or all(each is None for each in payloads):
        raise LinkError(f"The {profile.name} profile needs bytes for each of its {profile.channel_count} channel(s).")

    signals = []
    for each, centre_hz in zip(payloads, profile.channel_centres_hz, strict=True):
        if each is not None:
            symbols = frame.symbols(_as_bytes(each))
            count = math.ceil((len(symbols) + frame.extra_symbols) * samples_per_symbol - 1e-6)
            signal = _shaper(profile.pulse)(symbols, -frame.lead_symbols, 1 / samples_per_symbol, count)
            signals.append(signal * tone(2 * math.pi * centre_hz / sample_rate, count) if centre_hz else signal)
    burst, *others = sorted(signals, key=len, reverse=True)
    for other in others:
        burst[: len(other)] += other
    burst.view(np.float32)[:] *= profile.peak / float(np.abs(burst).max())
    return burst


def _as_bytes(payload: Any) -> bytes:
    try:
        return memoryview(payload).tobytes()
    except TypeError:
        raise LinkError(f"A payload is bytes, not {type(payload).__name__}. For text, pass text.encode().") from None


@lru_cache(maxsize=8)
def _shaper(pulse: Pulse) -> Interpolator:
    reach = pulse.span_symbols / 2
    return Interpolator(lambda t: srrc(t, pulse.rolloff or 0) * tapered_window(t, reach, pulse.taper), reach)
