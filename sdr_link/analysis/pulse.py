"""A signal's pulse: guessed from its spectrum, and measured once its symbols are known.

Frequencies are in symbol rates.
"""

import math

import numpy as np
import scipy.fft

from sdr_link.dsp.samples import mean_power, power

_ROLLOFFS = np.arange(101) / 100
_BINS = 40  # across one symbol rate
_MIN_LOBES = 0.5  # the sum of the first side lobes, each as a share of a rectangle's; a radio's filters lower them
_LOBE_ENERGY = 0.024  # of a rectangle, in one of those


def raised_cosine(frequencies: np.ndarray, rolloff: float | np.ndarray) -> np.ndarray:
    """The power spectrum of an SRRC pulse."""
    return np.cos(np.pi / 2 * np.clip((np.abs(frequencies) - 0.5) / np.maximum(rolloff, 1e-3) + 0.5, 0, 1)) ** 2


def fit_spectrum(frequencies: np.ndarray, density: np.ndarray, floor: float) -> tuple[float, float]:
    """The centre and the roll-off of the raised cosine over a floor that fits best, by Whittle's likelihood."""
    centre = 0.0
    rolloffs = _ROLLOFFS[2::4]
    for reach in (0.32, 0.03):
        is_near = np.abs(frequencies - centre) < 1.1 + reach
        distances = np.abs(frequencies - centre)
        level = float(np.median(density[distances <= max(0.45, distances.min())]))
        floor = max(floor, level / 100, 1e-30)  # further down, the spectrum is the radio's and not the pulse's
        centres = centre + np.linspace(-reach, reach, 21)
        shapes = raised_cosine(frequencies[is_near] - centres[:, None, None], rolloffs[:, None])
        # A tone or a neighbour must not pull it.
        ratios = np.minimum(np.maximum(density[is_near], floor / 2) / (floor + max(level - floor, 0) * shapes), 4)
        costs = (ratios - np.log(ratios)).sum(axis=-1)
        best = np.unravel_index(costs.argmin(), costs.shape)
        centre = float(centres[best[0]])
    return centre, float(rolloffs[best[1]])


class PulseMeter:
    """The pulse's response is the cross spectrum of the signal with its symbols, over the symbols' own spectrum."""

    OVERSAMPLING = 4

    def __init__(self, samples_per_symbol: float) -> None:
        self._reach = min(0.45 * samples_per_symbol, 1.9)  # of what was recorded
        self._count = 0
        self._cross = np.zeros(_BINS * self.OVERSAMPLING, complex)
        self._weights, self._energy = np.zeros((2, len(self._cross)))
        self._frequencies = scipy.fft.fftfreq(len(self._cross), 1 / self.OVERSAMPLING) + 0.5 / _BINS

    def add(self, samples: np.ndarray, symbols: np.ndarray) -> None:
        """`samples` are unfiltered, at `OVERSAMPLING` a symbol. `symbols` are the decisions, on the same carrier."""
        self._count += len(symbols)
        size = -(-len(symbols) // _BINS) * _BINS
        sent = np.tile(scipy.fft.fft(symbols, size), self.OVERSAMPLING)
        received = scipy.fft.fft(samples / math.sqrt(mean_power(samples) + 1e-30), size * self.OVERSAMPLING)
        for total, values in (
            (self._cross, received * sent.conj()),
            (self._weights, power(sent)),
            (self._energy, power(received)),
        ):
            total += values.reshape(len(total), -1).sum(axis=1)

    def linear_share(self) -> float:
        """How much of the power in the band is a train of pulses that bear the symbols."""
        is_inside = np.abs(self._frequencies) < 0.6
        return float((power(self._cross) / (self._weights + 1e-30)) @ is_inside / (self._energy @ is_inside + 1e-30))

    def rolloff(self) -> float | None:
        """None for a rectangle. A frequency is compared with its alias, so that echoes and tilt mostly cancel."""
        frequencies = self._frequencies

        def likeness(low: float, high: float) -> float:
            """The gain that best fits a rectangle's response there."""
            shape = np.sinc(frequencies) * ((low < frequencies) & (frequencies < high))
            return abs(self._cross @ shape) / (self._weights @ shape**2 + 1e-30)

        noise = math.sqrt(max(1 - self.linear_share(), 0) / (_LOBE_ENERGY * self._count))
        if self._reach > 1.25:
            lobes = likeness(1.1, self._reach) + likeness(-self._reach, -1.1)
            if lobes > (_MIN_LOBES + 2 * noise) * likeness(-1, 1):
                return None
        gains = power(self._cross / (self._weights + 1e-30))
        upper, lower = gains[:_BINS], gains[-_BINS:]
        # Tilt moves the point where they cross.
        shifts = np.linspace(-0.05, 0.05, 21)[:, None, None]
        shares = raised_cosine(frequencies[:_BINS] - shifts, _ROLLOFFS[:, None])
        misfits = (np.sqrt(upper / (upper + lower + 1e-30)) - np.sqrt(shares)) ** 2
        misfits += (np.sqrt(lower / (upper + lower + 1e-30)) - np.sqrt(1 - shares)) ** 2
        return float(_ROLLOFFS[misfits.sum(axis=-1).min(axis=0).argmin()])
