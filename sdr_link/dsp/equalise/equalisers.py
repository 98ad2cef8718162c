"""Symbol-spaced equalisers for a known channel: zero-forcing, MMSE, and MMSE with decision feedback."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import convolution_matrix, toeplitz
from scipy.signal import oaconvolve

from sdr_link.dsp.detection import nearest_point
from sdr_link.dsp.samples import window
from sdr_link.support.jit import kernel

Criterion = Literal["none", "zf", "mmse", "mmse-dfe"]


@dataclass(frozen=True, eq=False)
class Equaliser:
    """Taps, and what they leave of the channel and the noise."""

    forward: np.ndarray  # its middle tap is at time 0
    feedback: np.ndarray  # on past decisions, newest first
    gain: complex  # of the wanted symbol
    interference: np.ndarray  # the gains of the other symbols that remain, if those decisions are right
    noise: float  # variance at the output

    @property
    def mean_squared_error(self) -> float:
        return abs(self.gain - 1) ** 2 + float(np.sum(np.abs(self.interference) ** 2)) + self.noise

    def filter(self, samples: np.ndarray, samples_per_symbol: int = 1) -> np.ndarray:
        """Apply the forward taps, without delay."""
        taps = np.zeros((len(self.forward) - 1) * samples_per_symbol + 1, complex)
        taps[::samples_per_symbol] = self.forward
        return oaconvolve(samples, taps)[len(self.forward) // 2 * samples_per_symbol :][: len(samples)]

    def cancel(self, filtered: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Take from each filtered symbol what the decisions before it predict."""
        return _cancel(filtered.astype(complex), self.feedback, points) if len(self.feedback) else filtered


def design_equaliser(criterion: Criterion, response: ArrayLike, main: int, noise: ArrayLike, taps: int) -> Equaliser:
    """Design for symbols of unit energy through `response`, whose tap `main` is at time 0.

    `noise` is the noise's variance, or its autocorrelation from lag 0. Zero-forcing is by least squares. The
    taps are scaled to be unbiased, with a gain of 1, as decisions on QAM need. "none" is a single tap of 1.

    For the channel's convolution matrix H, its row h at the wanted delay, and the noise's covariance R, the MMSE taps
    solve (HᴴH + R) w = hᴴ. Zero-forcing leaves R out (Proakis and Salehi, Digital Communications, chapter 9).
    """
    taps = 1 if criterion == "none" else taps
    channel = convolution_matrix(np.asarray(response, complex), taps)
    wanted = main + taps // 2
    covariance = toeplitz(window(np.atleast_1d(noise).astype(complex), 0, taps))
    # Feedback removes all that follows the wanted symbol, so the forward taps need not.
    kept = channel[: wanted + 1] if criterion == "mmse-dfe" else channel
    forward = np.ones(1)
    if criterion != "none":
        gram = kept.conj().T @ kept + (0 if criterion == "zf" else covariance)
        forward = np.linalg.lstsq(gram, channel[wanted].conj(), rcond=1e-12)[0]
        forward /= channel[wanted] @ forward or 1
    overall = channel @ forward
    return Equaliser(
        forward,
        feedback=overall[len(kept) :],
        gain=complex(overall[wanted]),
        interference=np.delete(overall[: len(kept)], wanted),
        noise=float((forward.conj() @ covariance @ forward).real),
    )


@kernel
def predicted_echo(decisions: np.ndarray, feedback: np.ndarray, n: int) -> complex:
    """What the decisions before symbol `n` add to it."""
    echo = 0j
    for age in range(min(n, len(feedback))):
        echo += feedback[age] * decisions[n - 1 - age]
    return echo


@kernel
def _cancel(symbols: np.ndarray, feedback: np.ndarray, points: np.ndarray) -> np.ndarray:
    cleaned = np.empty_like(symbols)
    decisions = np.empty_like(symbols)
    for n in range(len(symbols)):
        cleaned[n] = symbols[n] - predicted_echo(decisions, feedback, n)
        decisions[n] = nearest_point(cleaned[n], points)
    return cleaned
