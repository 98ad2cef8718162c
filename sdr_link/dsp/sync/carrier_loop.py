"""A Kalman filter of a carrier's phase and frequency, with an AGC, driven by soft decisions.

In: equalised symbols, and the frame's template.
Method, for each block of up to 32 symbols: predict the gain, derotate, make soft decisions, and update on their
correlation with the symbols. The frequency is a random walk of variance q a symbol, and a symbol measures the phase
with variance R. Once settled, this is a second-order loop with a damping of 1 / √2 and a natural frequency of
(q / R)^¼ radians a symbol, so it narrows by itself as noise rises and decisions become unreliable.
Out: the symbols at unit level, their soft decisions, and each block's amplitude and phase.
"""

import math

import numpy as np

from sdr_link.dsp.sync.blocks import (
    LANES,
    WORKSPACE_FLOATS,
    add_errors,
    decide_among_levels,
    decide_among_points,
    put_block,
    take_block,
    take_totals,
)
from sdr_link.support.jit import kernel

LONGEST_BLOCK = 32
MIN_AMPLITUDE = 0.02  # of the expected one, which keeps lost samples from dividing by zero

_OPENING_SYMBOLS = 8  # known ones, which give the first phase
_OPENING_BANDWIDTH_RAD = 0.05  # the least that the loop starts with, a symbol
_MEMORY_SYMBOLS = 128  # of the running means of the noise and of the decisions' variance
_MIN_RELIABILITY = 0.05  # what 64-QAM's decisions are worth 3 dB under its threshold

LOOP_STATE = np.dtype(
    [
        # Set by the caller.
        ("process_noise", "f8"),  # q, in (rad/symbol)² a symbol
        ("phase_noise", "f8"),  # the variance of the phase's own random walk, in rad² a symbol
        ("swing_noise", "f8"),  # added to it at symbol 0, for an oscillator that is still settling
        ("swing_symbols", "f8"),  # in which that falls by a factor of e
        ("data_weight", "f8"),  # 1 to follow decisions, 0 to follow the known symbols alone
        ("least_noise", "f8"),  # that decisions assume, so that a symbol off its point still finds it
        ("most_noise", "f8"),  # that the loop assumes, so that losing lock does not narrow it further
        # The estimate.
        ("now", "f8"),  # the symbol at which the next five hold
        ("phase_rad", "f8"),
        ("frequency_rad", "f8"),  # a symbol
        ("phase_variance", "f8"),
        ("covariance", "f8"),
        ("frequency_variance", "f8"),
        ("amplitude", "f8"),
        ("noise", "f8"),  # the variance of a symbol at unit level
        ("variance_sum", "f8"),  # Σ variance / assumed noise over the data, fading
        ("data_sum", "f8"),  # Σ energy over the same
        # Sums for the caller.
        ("energy", "f8"),  # Σ |a|²
        ("reliable_energy", "f8"),  # the same, weighted by what each decision is worth beside a known symbol
        ("error_energy", "f8"),  # Σ |y − a|², as predicted and on the scale of the input
    ]
)


@kernel
def start_loop(loop: np.void, equalised: np.ndarray, template: np.ndarray, first: int, end: int) -> None:
    """Take the phase from the known symbols from `first` toward `end`, which may come before it."""
    direction = 1 if end > first else -1
    count = min(abs(end - first), _OPENING_SYMBOLS)
    correlation = 0j
    for n in range(first, first + direction * count, direction):
        correlation += equalised[n] * template[n].conjugate()
    # Stay on the same turn as an earlier run.
    change_rad = math.atan2(correlation.imag, correlation.real) - loop["phase_rad"]
    loop["phase_rad"] += change_rad - 2 * math.pi * np.rint(change_rad / (2 * math.pi))
    loop["now"] = first + direction * (count - 1) / 2
    loop["frequency_rad"] = 0
    loop["noise"] = loop["most_noise"] / 2
    loop["amplitude"] = 1
    measurement_variance = max(loop["noise"], 0.02) / 2
    process_noise = loop["process_noise"] + loop["swing_noise"] * math.exp(-first / loop["swing_symbols"])
    bandwidth_rad = max((process_noise / measurement_variance) ** 0.25, _OPENING_BANDWIDTH_RAD)
    loop["phase_variance"] = 1
    loop["covariance"] = 0
    loop["frequency_variance"] = 1.4 * measurement_variance * bandwidth_rad**3  # its steady state; 1.4 is √2


@kernel
def follow_carrier(
    loop: np.void,
    equalised: np.ndarray,
    template: np.ndarray,
    points: np.ndarray,
    levels: np.ndarray,
    start: int,
    stop: int,
    block: int,
    direction: int,
    symbols: np.ndarray,
    decided: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Run over the symbols from `start`, which opens a block, to `stop`. The arrays have `LANES` to spare.

    `levels` are the `square_levels` of the `points`.
    """
    # The loop runs on local copies, which stay in registers.
    now, phase, frequency = loop["now"], loop["phase_rad"], loop["frequency_rad"]
    phase_variance, covariance = loop["phase_variance"], loop["covariance"]
    frequency_variance = loop["frequency_variance"]
    amplitude, noise = loop["amplitude"], loop["noise"]
    data_weight, phase_noise = loop["data_weight"], loop["phase_noise"]
    q = loop["process_noise"] + loop["swing_noise"] * math.exp(-start / loop["swing_symbols"])
    fading = 1 - block / _MEMORY_SYMBOLS
    rows = np.zeros((LONGEST_BLOCK // LANES + 2, WORKSPACE_FLOATS), np.float32)  # one allocation, as this runs often
    lanes, sums, workspaces = rows[0], rows[1], rows[2:]
    last = (stop - 1) // block
    first = start // block
    for step in range(last - first + 1):
        number = first + step if direction > 0 else last - step
        at = number * block
        size = min(block, stop - at)
        middle = (block - 1) / 2

        # Predict.
        dt = at + middle - now
        now += dt
        phase += frequency * dt
        phase_variance += dt * (2 * covariance + dt * frequency_variance) + abs(dt) * (q * dt * dt / 3 + phase_noise)
        covariance += dt * frequency_variance + q * abs(dt) * dt / 2
        frequency_variance += q * abs(dt)

        # Decide. A soft decision leans toward the symbol received, and hides variance / noise of an error.
        precision = 1 / max(noise, loop["least_noise"])
        for n in range(0, size, LANES):
            workspace = workspaces[n // LANES]
            take_block(equalised, at + n, 1 / amplitude, frequency * (middle - n) - phase, -frequency, workspace)
            if len(levels):
                decide_among_levels(workspace, levels, len(levels), precision)
            else:
                decide_among_points(workspace, points, len(points), precision)
            add_errors(workspace, template, at + n, float(size - n), data_weight, lanes)
        take_totals(lanes, sums)
        in_phase, quadrature, known_energy, data_energy = sums[0], sums[1], sums[2], sums[3]
        loop["variance_sum"] = fading * loop["variance_sum"] + sums[4] * precision
        loop["data_sum"] = fading * loop["data_sum"] + data_energy + 1e-9
        reliable_data = data_energy * max(1 - loop["variance_sum"] / loop["data_sum"], _MIN_RELIABILITY)
        energy = known_energy + data_weight * data_energy
        loop["energy"] += known_energy + data_energy
        loop["reliable_energy"] += known_energy + reliable_data
        loop["error_energy"] += sums[5] * amplitude * amplitude

        # Update. The limits keep an outlier from throwing the loop.
        scale = 2 / noise
        information = scale * (known_energy + data_weight * reliable_data)
        variance_ratio = 1 / (1 + phase_variance * information)
        frequency_variance -= covariance * covariance * information * variance_ratio
        phase_variance *= variance_ratio
        covariance *= variance_ratio
        turned = quadrature if in_phase > 0 else math.copysign(abs(quadrature) - in_phase, quadrature)
        score = scale * min(max(turned, -1.5 * energy), 1.5 * energy)
        step_rad = min(max(phase_variance * score, -1.5), 1.5)
        phase += step_rad
        frequency += covariance * score
        # The amplitude follows with half the phase's gain.
        growth = phase_variance * scale * min(max(in_phase - energy, -energy / 2), energy) / 2
        before = amplitude
        amplitude = max(amplitude * (1 + min(max(growth, -0.25), 0.25)), MIN_AMPLITUDE)
        noise = min(noise + (sums[5] - size * noise) / _MEMORY_SYMBOLS, loop["most_noise"]) + 1e-7

        # The block is put out with its own correction applied, by Taylor's series.
        square = step_rad * step_rad
        cosine, sine = 1 - square * (1 / 2 - square / 24), step_rad * (1 - square * (1 / 6 - square / 120))
        real, imag = cosine * before / amplitude, -sine * before / amplitude
        for n in range(0, size, LANES):
            put_block(workspaces[n // LANES], real, imag, at + n, min(size - n, LANES), symbols, decided)
        gains[0, number] = amplitude
        gains[1, number] = phase

    loop["now"], loop["phase_rad"], loop["frequency_rad"] = now, phase, frequency
    loop["phase_variance"], loop["covariance"] = phase_variance, covariance
    loop["frequency_variance"] = frequency_variance
    loop["amplitude"], loop["noise"] = amplitude, noise
