"""Second-order carrier loops that run once a symbol: Costas, and decision-directed."""

import cmath
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.dsp.detection import nearest_point
from sdr_link.dsp.equalise.equalisers import predicted_echo
from sdr_link.support.jit import kernel

Detector = Literal["costas", "decision-directed"]


class LoopTrack(NamedTuple):
    """A value for each symbol."""

    phase_rad: np.ndarray  # derotate the symbol by this
    step_rad: np.ndarray  # the loop's integrator: its estimate of the frequency, in radians a symbol
    detector_rad: np.ndarray  # near lock and without noise, the phase error


def symmetry(points: np.ndarray) -> int:
    """In how many positions the constellation looks the same. A loop may lock at any of them."""
    return next(n for n in range(1, len(points) + 1) if abs(np.mean(points.astype(complex) ** n)) > 1e-3)


def track_carrier(
    symbols: np.ndarray,
    points: np.ndarray,
    detector: Detector,
    *,
    bandwidth: float,
    damping: float = 0.707,
    feedback: ArrayLike = (),
) -> LoopTrack:
    """Follow the phase of symbols that are on the constellation's scale.

    `bandwidth` is the one-sided noise bandwidth over the symbol rate; 0 opens the loop. The Costas detector takes
    the power of the symbol that removes its data: I·Q for BPSK, and I·Q·(Q² − I²) for QPSK. The other measures the
    angle to the nearest point. `feedback` is that of a decision-feedback equaliser inside the loop.

    With θ = bandwidth / (ζ + 1 / 4ζ) for a damping ζ, the proportional gain is 4ζθ / (1 + 2ζθ + θ²), and the integral
    gain is 4θ² / (1 + 2ζθ + θ²) (Rice, Digital Communications: A Discrete-Time Approach, appendix C).
    """
    natural = bandwidth / (damping + 1 / (4 * damping))
    scale = 4 * natural / (1 + 2 * damping * natural + natural**2)
    order = symmetry(points) if detector == "costas" else 0
    at_lock = complex(np.mean(points.astype(complex) ** order))
    taps = np.asarray(feedback, complex)
    return LoopTrack(*_track(symbols.astype(complex), points, taps, order, at_lock, scale * damping, scale * natural))


@kernel
def _track(
    symbols: np.ndarray,
    points: np.ndarray,
    feedback: np.ndarray,
    costas_order: int,
    at_lock: complex,
    proportional: float,
    integral: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    phases = np.empty(len(symbols))
    steps = np.empty(len(symbols))
    errors = np.empty(len(symbols))
    decisions = np.empty_like(symbols)
    phase = step = 0.0
    for n in range(len(symbols)):
        symbol = symbols[n] * cmath.exp(-1j * phase) - predicted_echo(decisions, feedback, n)
        decisions[n] = nearest_point(symbol, points)
        if costas_order:
            error = (symbol**costas_order / at_lock).imag / costas_order
        else:
            error = (symbol * decisions[n].conjugate()).imag
        phases[n] = phase
        steps[n] = step
        errors[n] = error
        step += integral * error
        phase += step + proportional * error
    return phases, steps, errors
