"""Exact error rates of nearest-point decisions in Gaussian noise, for PAM, PSK and square QAM."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, owens_t

from sdr_link.dsp.constellations import bits_per_symbol


class ErrorRates(NamedTuple):
    bit: float  # with each point's index as its label
    symbol: float


def error_rates(
    points: np.ndarray, esn0_db: float, *, gain: complex = 1, phase_rad: ArrayLike = 0, interference: ArrayLike = 0
) -> ErrorRates:
    """Return the rates when a point is scaled by `gain`, `interference` is added, and the sum is turned by `phase_rad`.

    The last two may each list several values, which are then equally likely.
    """
    points = points.astype(complex)
    heard = (gain * points[:, None] + np.ravel(interference))[:, :, None] * np.exp(1j * np.ravel(phase_rad))
    means = heard.reshape(len(points), -1)
    sigma = np.sqrt(0.5 / 10 ** (esn0_db / 10))  # on each rail: √(N0 / 2), with Es = 1
    is_grid = len(np.unique(points.real)) * len(np.unique(points.imag)) == len(points)
    decided = (_on_grid if is_grid else _on_circle)(points, means, sigma)  # chances: a row for each point sent
    labels = np.arange(len(points))
    wrong_bits = np.bitwise_count(labels[:, None] ^ labels)
    return ErrorRates(
        bit=float(np.sum(decided * wrong_bits)) / (len(points) * bits_per_symbol(points)),
        symbol=float(np.sum(decided * (wrong_bits > 0))) / len(points),
    )


def integer_error_chances(bit_error_rate: float, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return every error that a uniform integer can suffer when its bits fail independently, and each one's chance."""
    chances = np.ones(1)
    for place in range(bits):
        from_bit = np.zeros(2 * 2**place + 1)
        from_bit[[0, 2**place, -1]] = bit_error_rate / 2, 1 - bit_error_rate, bit_error_rate / 2
        chances = np.convolve(chances, from_bit)
    return np.arange(1 - 2**bits, 2**bits), chances


def squared_error_variance(bit_error_rate: float, bits: int) -> float:
    """The variance of that error's square. For 8 bits and a rate of one half it is 1.6702e8."""
    errors, chances = integer_error_chances(bit_error_rate, bits)
    squares = errors.astype(float) ** 2
    return float(chances @ (squares - chances @ squares) ** 2)


def _on_grid(points: np.ndarray, means: np.ndarray, sigma: float) -> np.ndarray:
    """I and Q are decided apart, so a rectangle's chance is the product of two differences of Q functions."""

    def on_rail(coordinates: np.ndarray, heard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        levels, level_of_point = np.unique(coordinates, return_inverse=True)
        edges = (np.r_[-np.inf, (levels[:-1] + levels[1:]) / 2, np.inf] - heard[..., None]) / sigma
        low, high = edges[..., :-1], edges[..., 1:]
        # Each from its nearer tail, so that small chances keep their digits.
        return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low)), level_of_point

    on_i, column = on_rail(points.real, means.real)
    on_q, row = on_rail(points.imag, means.imag)
    return np.einsum("smi,smq->siq", on_i, on_q)[:, column, row] / means.shape[1]


def _on_circle(points: np.ndarray, means: np.ndarray, sigma: float) -> np.ndarray:
    """PSK decides by sector. The Gaussian's integral over a wedge is written with Owen's T function."""

    def beyond(angle_rad: np.ndarray) -> np.ndarray:
        """The chance that noise turns a mean past this angle, up to a half turn, with the angle's sign."""
        size_rad = np.maximum(np.abs(angle_rad), 1e-12)
        distance = np.abs(means)[..., None] * np.sin(size_rad) / sigma
        return np.where(angle_rad > 0, 1, -1) * (ndtr(-distance) / 2 + owens_t(distance, 1 / np.tan(size_rad)))

    half_sector = np.exp(1j * np.pi / len(points))
    low, high = (np.angle(points * half_sector**side * means[..., None].conj()) for side in (-1, 1))
    return np.mean(beyond(low) - beyond(high) + ((low <= 0) & (high > 0)), axis=1)
