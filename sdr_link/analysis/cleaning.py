"""What would hide a signal, and is taken out of the samples in place: clicks, DC and steady tones."""

import math

import numpy as np

from sdr_link.dsp.samples import power, tone

_CLICK_RISE = 5.0  # over all the values but _MAX_CLICKS
_MAX_CLICKS = 24
_MAX_CLICK_LEVELS = 8
_TONE_SAMPLES = 2048  # over which one's gain is measured


def blank_clicks(values: np.ndarray) -> float:
    """Zero the few that tower over all the rest, since each would flood the spectrum. Return the peak that is left."""
    for _ in range(_MAX_CLICK_LEVELS):
        peak = max(float(values.max()), -float(values.min()))
        if np.count_nonzero(values[: 1 << 14] > peak / _CLICK_RISE) > _MAX_CLICKS:
            return peak
        if np.count_nonzero(is_high := np.abs(values) > peak / _CLICK_RISE) > _MAX_CLICKS:
            return peak
        values[is_high] = 0
    return float(np.abs(values).max())


def measure_dc(samples: np.ndarray) -> complex:
    """The mean in the gaps if there are any, since data that is not scrambled has a mean of its own."""
    frames = samples[: len(samples) // 64 * 64].reshape(-1, 64)
    frames = frames[:: len(frames) // 2048 + 1]
    powers = power(frames).mean(axis=1)
    is_quiet = powers <= 2 * np.quantile(powers, 0.005)
    has_gaps = powers[is_quiet].mean() < powers.mean() / 2.5
    return complex(frames[is_quiet].mean() if has_gaps else _mean(samples))


def _mean(samples: np.ndarray) -> complex:
    rows = samples[: len(samples) // 256 * 256].reshape(-1, 256)
    return complex((rows @ np.ones(256, np.complex64)).mean(dtype=complex)) / 256


def _tone(samples: np.ndarray, frequency: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The samples in rows, a row of the tone, and that tone's gain in each row."""
    step_rad = 2 * math.pi * frequency
    size = min(_TONE_SAMPLES, len(samples) // 8)
    rows = samples[: len(samples) // size * size].reshape(-1, size)
    for _ in range(2):
        gains = rows @ (carrier := tone(step_rad, size)).conj() / size
        step_rad += np.angle(np.vdot(gains[:-1], gains[1:]) * np.exp(-1j * step_rad * size)) / size
    return rows, carrier, gains


def is_steady_tone(samples: np.ndarray, frequency: float) -> bool:
    """A picture's own tones come and go."""
    sizes = np.abs(_tone(samples, frequency)[2])
    return bool(sizes.std() < 0.15 * sizes.mean())


def cancel_tone(samples: np.ndarray, frequency: float) -> None:
    """A tone on top of a signal would hide its bursts and its symbols."""
    rows, carrier, gains = _tone(samples, frequency)
    for row, gain in zip(rows, gains, strict=True):
        row -= gain * carrier
    rest = samples[rows.size :]
    rest -= gains[-1] ** 2 / (gains[-2] or 1) * carrier[: len(rest)]
