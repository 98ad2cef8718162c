"""Differential PSK: the data is in the step from one symbol to the next, d[k] = s[k] / s[k − 1].

The symbols are tracked and decided coherently, and the steps are taken between decisions. That doubles the coherent
error rate, where a product of two noisy symbols would cost up to 3 dB. A slip of the carrier spoils only one step.
"""

import numpy as np

from sdr_link.dsp.sync.blind import power_law_phase
from sdr_link.support.errors import LinkError

_MAX_PHASES = 64  # on the air
_TOLERANCE = 0.02  # of a step's size, for values that were typed with two digits
_PHASE_REACH_SYMBOLS = 24


class DifferentialCode:
    """For a `template` and a constellation of `steps`, at unit energy.

    `points` are those on the air: as many as the steps, or more if the steps are all turned, as in π/4-DQPSK.
    `chained` is the template on the air, with each run of known symbols right but for a rotation.
    """

    def __init__(self, template: np.ndarray, steps: np.ndarray) -> None:
        self._order = len(steps)
        self._first = template[0]
        is_known = ~np.isnan(template)
        given = np.concatenate([steps, template[is_known]])
        counts = range(self._order, _MAX_PHASES + 1, self._order)
        phases = next((count for count in counts if np.abs(_nearest(given, count) - given).max() < _TOLERANCE), 0)
        relative = _nearest(given / given[0], self._order)
        if not phases or np.abs(relative - given / given[0]).max() > 2 * _TOLERANCE:
            raise LinkError(
                "In a differential frame, the constellation must be phase steps that are evenly spaced on a circle, "
                "such as [[1, 0], [-1, 0]], and each known symbol must be one of them. Correct them, or remove "
                "frame.differential."
            )
        self.points = np.exp(2j * np.pi * np.arange(phases) / phases)
        self._twist_rad = float(np.angle(_nearest(steps[0], phases))) if phases > self._order else 0.0
        self.chained = np.where(is_known, np.nancumprod(_nearest(template, phases)), np.nan)

    def steps(self, symbols: np.ndarray) -> np.ndarray:
        """Return each equalised symbol against the decision on the one before. It keeps that symbol's own noise."""
        if self._twist_rad:
            # The tracker knew all the phases, but each symbol can take only some of them.
            symbols = symbols * np.exp(-1j * self._twist_rad * np.arange(len(symbols)))
            symbols *= np.exp(-1j * power_law_phase(symbols, self._order, _PHASE_REACH_SYMBOLS))
        decided = _nearest(symbols, self._order)
        steps = symbols[1:] * decided[:-1].conj() * np.exp(1j * self._twist_rad)
        if not np.isnan(self._first):  # nothing need have been sent before it
            steps = np.append(symbols[0] * decided[0].conj() * self._first, steps)
        return steps.astype(np.complex64)


def _nearest(values: np.ndarray, phases: int) -> np.ndarray:
    """Of that many points on the unit circle, from 1."""
    spacing_rad = 2 * np.pi / phases
    return np.exp(1j * spacing_rad * np.rint(np.angle(values).astype(float) / spacing_rad))
