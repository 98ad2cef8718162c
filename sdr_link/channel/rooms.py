"""Rooms: dense Rayleigh echoes whose mean power falls exponentially, with no stronger direct path."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from sdr_link.channel.impairments import white_noise
from sdr_link.dsp.correlation import convolve
from sdr_link.dsp.resampling import SINC_REACH, kaiser_sinc
from sdr_link.dsp.samples import power, window

MAX_ROOM_S = 10e-6
ECHO_SPACING_S = 10e-9
ROOM_SPAN = 7  # the last echo's delay, in RMS delays. Its mean power is 30 dB below the first's


def draw_room(room_s: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the echoes' delays in seconds, and their gains.

    Each gain is complex Gaussian, with a mean power in proportion to exp(−delay / `room_s`). Those powers sum to 1.
    """
    delays_s = ECHO_SPACING_S * np.arange(math.floor(round(ROOM_SPAN * room_s / ECHO_SPACING_S, 6)) + 1)
    mean_powers = np.exp(-delays_s / room_s)
    return delays_s, np.sqrt(mean_powers / mean_powers.sum()) * white_noise(len(delays_s), 1, rng)


def add_rooms(
    samples: np.ndarray, room_s: float, cuts: Iterable[int], *, sample_rate: float, rng: np.random.Generator
) -> np.ndarray:
    """Pass each burst through a room of its own. `cuts` are samples in the silences between them, in rising order.

    Each burst keeps its energy, so that one level of noise gives them all the same Es/N0.
    """
    received = np.zeros(len(samples), np.complex64)
    for start, stop in pairwise([0, *cuts, len(samples)]):
        delays_s, gains = draw_room(room_s, rng)
        taps = _impulse_response(delays_s * sample_rate, gains)
        first, last = max(start - SINC_REACH, 0), min(stop + len(taps), len(samples))
        burst = samples[start:stop]
        echoed = convolve(window(burst, first - start, last - start), taps, SINC_REACH)
        if energy := power(echoed).sum(dtype=float):
            received[first:last] += echoed * math.sqrt(power(burst).sum(dtype=float) / energy)
    return received


def _impulse_response(delays_samples: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Return one band-limited filter for all the echoes. Its tap `SINC_REACH` is at time 0."""
    near = delays_samples.astype(int)[:, None] + np.arange(1 - SINC_REACH, SINC_REACH + 1)
    taps = np.zeros(near.max() + SINC_REACH + 1, complex)
    np.add.at(taps, near + SINC_REACH, gains[:, None] * kaiser_sinc(near - delays_samples[:, None]))
    return taps
