"""Pulse shapes against time in symbol periods, with unit energy, and trains of them."""

import numpy as np

from sdr_link.dsp.resampling import Interpolator


def srrc(t: np.ndarray, rolloff: float) -> np.ndarray:
    """The square-root raised cosine; a roll-off of 0 gives the sinc.

    For a roll-off β, this sum of sincs equals the textbook quotient, without its 0/0 points:

        (sin(πt (1 − β)) + 4βt cos(πt (1 + β))) / (πt (1 − (4βt)²))
    """
    edges = np.sinc(rolloff * t + 0.25) * np.cos(np.pi * (t + 0.25))
    edges += np.sinc(rolloff * t - 0.25) * np.cos(np.pi * (t - 0.25))
    return (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * edges


def rectangle(t: np.ndarray, edge_symbols: float) -> np.ndarray:
    """A one-symbol rectangle whose edges take `edge_symbols` to rise, as a sampled one's take a sample."""
    return np.clip((0.5 - np.abs(t)) / edge_symbols + 0.5, 0, 1)


def sine(t: np.ndarray, cycles: float) -> np.ndarray:
    """One symbol of a sine that starts from zero. Its energy is 1 if it ends on a whole or half cycle."""
    return np.sqrt(2) * np.sin(2 * np.pi * cycles * (t + 0.5)) * (np.abs(t) <= 0.5)


def tapered_window(t: np.ndarray, reach: float, taper: float) -> np.ndarray:
    """One within ±`reach` and zero beyond, with a cosine fade over the outer `taper` fraction."""
    if taper == 0:
        return (np.abs(t) <= reach).astype(float)
    return np.sin(np.pi / 2 * np.clip((reach - np.abs(t)) / (taper * reach), 0, 1)) ** 2


def pulse_train(symbols: np.ndarray, pulse: np.ndarray, samples_per_symbol: int) -> np.ndarray:
    """Return the sum of a sampled pulse for each symbol. Pulse k starts at sample k × `samples_per_symbol`."""
    t = (np.arange(-1, len(pulse) + 1) - len(pulse) // 2) / samples_per_symbol
    shaper = Interpolator(lambda at: np.interp(at, t, np.pad(pulse, 1)), reach=-t[0], phases=samples_per_symbol)
    return shaper(symbols, t[1], 1 / samples_per_symbol, (len(symbols) - 1) * samples_per_symbol + len(pulse))
