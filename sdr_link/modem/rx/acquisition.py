"""What the sync word says of a burst, and whether it is one.

In: the samples around a candidate.
Method: fit one path, with the carrier offset taken from a periodogram. Then fit the echoes, correct the carrier and
the DC by what those leave, and go round until the noise stops falling.
Decision: the echoes are kept if they raise the detection statistic by more than chance would.
Out: a first estimate of timing, carrier, DC, level and multipath, and the equaliser for it.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from sdr_link.dsp.correlation import lagged_products
from sdr_link.dsp.equalise.multipath import EDGE_SYMBOLS, Equaliser, Multipath, design_equaliser, fit_paths, respond
from sdr_link.dsp.fourier import fft
from sdr_link.dsp.least_squares import SIGNIFICANCE
from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.resampling import OUTPUTS_AT_ONCE, interpolate_within
from sdr_link.dsp.samples import mean_power, mix
from sdr_link.dsp.sync.snr import NOISE_FLOOR
from sdr_link.dsp.sync.timing import timing_error
from sdr_link.dsp.tones import spectral_peak
from sdr_link.support.jit import kernel

ECHO_REACH_SYMBOLS = 32  # either way from the strongest path: 2.6 µs at 12.5 Msym/s
_MIN_SYMBOLS_FOR_ECHOES = 32  # of the sync word; it is then searched for them to a sixth of its length
_MAX_ROUNDS = 6
_ECHO_PENALTY = 5.0  # about what each false one adds to the statistic
_FIRST_ECHO_SIGNIFICANCE = 14.0  # a false one would cost a clean burst a filter. Noise gives one in 10,000 bursts
_PHASE_SYMBOLS = 32  # few enough that a swinging oscillator has not moved on

_ONE_PATH, _ONE_TAP, _NO_DELAY = np.ones(1, np.complex128), np.ones(1, np.complex64), np.zeros(1, np.intp)


class _Room(NamedTuple):
    paths: np.ndarray
    noise: float
    step_rad: float
    dc: complex


class Acquisition(NamedTuple):
    """`dc` and `level` are on the scale of the samples, and the rest is for samples brought to that level."""

    first_sample: float  # the instant of the frame's symbol 0
    carrier_rad: float  # a sample
    dc: complex
    level: float
    statistic: float  # for detection: noise exceeds a value s at one position and frequency in e^s
    channel: Multipath
    equaliser: Equaliser


def acquire(
    samples: np.ndarray,
    matched: MatchedFilter,
    known: np.ndarray,
    start: int,
    first_sample: float,
    step_rad: float,
    lost: float,
) -> Acquisition:
    """Fit the `known` symbols, which begin at the frame's symbol `start`.

    `step_rad` is the carrier offset in radians a symbol, or NaN to search for it. `lost` is the share of the band that
    was excised. That notch is not fitted as echoes, since it may not last and cannot be equalised.
    """
    period = matched.samples_per_symbol
    is_searched = math.isnan(step_rad)
    one_path = _acquire_one_path(
        samples, matched.rows, matched.behind, period, known, first_sample + start * period, step_rad
    )
    first, step_rad, dc, level, statistic, noise = one_path
    paths, weights, delays, error = _ONE_PATH, _ONE_TAP, _NO_DELAY, noise

    count = len(known)
    if count >= _MIN_SYMBOLS_FOR_ECHOES and (statistic > SIGNIFICANCE or not is_searched):
        room, one_path_noise = _fit_echoes(samples, matched, known, first, step_rad, dc, level, lost)
        error = noise = min(noise, one_path_noise)
        if room and count * math.log(one_path_noise / room.noise) > _FIRST_ECHO_SIGNIFICANCE:
            paths, noise, step_rad, dc = room
            weights, delays, error = design_equaliser(paths, matched.spectrum, max(noise, lost), 1.0)
            # By what an equaliser would make of it. Echoes can imitate a narrow signal, but that cannot be equalised.
            penalty = _ECHO_PENALTY * (np.count_nonzero(paths) - 1)
            statistic = max(statistic, count * math.log(1 + mean_power(known) / error) - penalty)
    channel, equaliser = Multipath(matched, paths, noise), Equaliser(weights, delays, error)
    return Acquisition(first - start * period, step_rad / period, dc, level, statistic, channel, equaliser)


def read_on(samples: np.ndarray, acquisition: Acquisition, template: np.ndarray, known_stop: int) -> np.ndarray:
    """Return the `template`'s symbols on the acquisition's one path, with the phase of those before `known_stop`."""
    first, carrier_rad, dc, level, _, (matched, _, _), _ = acquisition
    return _read_on(
        samples,
        matched.rows,
        matched.behind,
        matched.samples_per_symbol,
        first,
        carrier_rad,
        dc,
        level,
        template,
        known_stop,
    )


@kernel
def _read_on(
    samples: np.ndarray,
    rows: np.ndarray,
    behind: int,
    period: float,
    first: float,
    carrier_rad: float,
    dc: complex,
    level: float,
    template: np.ndarray,
    known_stop: int,
) -> np.ndarray:
    received = np.empty(len(template) + -len(template) % OUTPUTS_AT_ONCE, np.complex64)
    interpolate_within(samples, rows, behind, first, period, received)
    turned = mix(received, dc, 1 / level, -carrier_rad * period, 0.0)
    correlation = 0j
    for n in range(known_stop - _PHASE_SYMBOLS, known_stop):
        correlation += turned[n] * template[n].conjugate()
    return mix(turned, 0j, 1.0, 0.0, -math.atan2(correlation.imag, correlation.real))


@kernel
def _acquire_one_path(
    samples: np.ndarray, rows: np.ndarray, behind: int, period: float, known: np.ndarray, first: float, step_rad: float
) -> tuple[float, float, complex, float, float, float]:
    """Return the first known symbol's instant, the carrier, DC, level, detection statistic and noise."""
    count = len(known)
    received = np.empty(count + -count % OUTPUTS_AT_ONCE, np.complex64)
    interpolate_within(samples, rows, behind, first, period, received)
    scale, demodulated = _remove_modulation(received[:count], known)
    if math.isnan(step_rad):
        # The maximum-likelihood estimate of a tone's frequency (Rife and Boorstyn, 1974).
        step_rad, _ = spectral_peak(fft(demodulated, 2 << math.ceil(math.log2(1.25 * count))))
    gain, dc, level, noise, statistic = _fit_one_path(received, known, step_rad)
    level = level or 1.0

    # The timing is mended here, or its error would be fitted as echoes.
    turned = mix(received[:count], dc, 1 / (abs(gain) + 1e-9), -step_rad, -math.atan2(gain.imag, gain.real))
    late_symbols, precision = timing_error(turned, known, 1.0)
    first -= late_symbols * period * precision / (precision + 100)  # the correlator's own is good to about 0.1
    return first, step_rad, dc * scale, level * scale, statistic, max(noise / level**2, NOISE_FLOOR)


@kernel
def _remove_modulation(received: np.ndarray, known: np.ndarray) -> tuple[float, np.ndarray]:
    """Scale `received` to a peak of about 1, in place. Return its old size, and the tone under its known symbols."""
    scale = 1e-37
    total = known_total = 0j
    demodulated = np.empty_like(received)
    for n, value in enumerate(received):
        scale = max(scale, abs(value.real), abs(value.imag))
        total += value
        known_total += known[n]
    share = 1 / len(received)
    for n in range(len(received)):
        demodulated[n] = (received[n] - total * share) * (1 / scale) * (known[n] - known_total * share).conjugate()
        received[n] *= 1 / scale
    return scale, demodulated


@kernel
def _fit_one_path(
    received: np.ndarray, known: np.ndarray, step_rad: float
) -> tuple[complex, complex, float, float, float]:
    """Return the gain, DC, level, noise and detection statistic, for known symbols on a carrier of that step.

    The statistic is a generalised likelihood ratio for unknown noise: (N − 3) ln(E0 / E1). E0 is the residual energy
    of a least-squares fit of DC and a bare carrier, and E1 is that with the known symbols as a third term.
    """
    count = len(known)
    rotation = cmath.exp(1j * step_rad)
    carrier = 1 + 0j
    # Rows: DC, the bare carrier, the known symbols on it, and what was received.
    gram = np.zeros((4, 4), np.complex128)
    terms = np.ones(4, np.complex128)
    for n in range(count):
        terms[1] = carrier
        terms[2] = known[n] * carrier
        terms[3] = received[n]
        for row in range(4):
            for column in range(4):
                if column >= row:  # the rest is its conjugate, and is never read
                    gram[row, column] += terms[row].conjugate() * terms[column]
        carrier *= rotation

    # Gaussian elimination leaves in the corner the energy that the terms so far do not explain.
    # The small multiples of `count` keep a noiseless or singular fit finite.
    residual_energy = np.empty(3)
    gain = 0j
    mean_known = gram[0, 2] / count
    mean_received = gram[0, 3] / count
    known_energy = gram[2, 2].real
    energy = gram[3, 3].real
    for pivot in range(3):
        for row in range(pivot + 1, 4):
            factor = gram[pivot, row].conjugate() * (1 / (gram[pivot, pivot].real + 1e-7 * count))
            for column in range(row, 4):
                gram[row, column] -= factor * gram[pivot, column]
        residual_energy[pivot] = max(gram[3, 3].real, 0.0) + 1e-6 * count
        if pivot == 0:
            gain = gram[2, 3] * (1 / gram[2, 2].real)
    dc = mean_received - gain * mean_known
    # From the power and not from the gain, which a swinging phase would shrink.
    level = math.sqrt(
        max(energy + count * (abs(mean_received - dc) ** 2 - abs(mean_received) ** 2), 0.0) / known_energy
    )
    # The known symbols are credited only with what DC and a bare carrier do not explain.
    statistic = (count - 3) * math.log(residual_energy[1] / residual_energy[2])
    return gain, dc, level, residual_energy[2] / count, statistic


def _fit_echoes(
    samples: np.ndarray,
    matched: MatchedFilter,
    known: np.ndarray,
    first: float,
    step_rad: float,
    dc: complex,
    level: float,
    lost: float,
) -> tuple[_Room | None, float]:
    """Return the room, unless there is no echo; and the noise that one path leaves."""
    count = len(known)
    signal = samples, matched.rows, matched.behind, matched.pulse, matched.samples_per_symbol, known, first, level
    reach = min(count // 6, ECHO_REACH_SYMBOLS)
    trusted = count - EDGE_SYMBOLS  # the last symbols hold the first of what follows, which is not known
    paths = np.zeros(1, np.complex128)
    residual, one_path_noise, _, _, has_echo = _residual(*signal, step_rad, dc, paths, trusted, reach)
    if not has_echo:
        return None, one_path_noise

    noise = one_path_noise
    for number in range(1, _MAX_ROUNDS + 1):
        paths = fit_paths(
            paths, matched.pulse, max(noise, count * lost**2), known, 0.0, residual, 0, trusted, reach, 1.0
        )
        if np.count_nonzero(paths) < 2:
            return None, one_path_noise
        for earliest in np.flatnonzero(np.abs(paths) ** 2 > noise)[:1].tolist():  # it brings what follows further in
            trusted = min(trusted, max(count - len(paths) // 4 + earliest // 2 - 2, count - count // 8))
        before = noise
        residual, noise, turn_rad, dc_error, has_echo = _residual(*signal, step_rad, dc, paths, trusted, reach)
        has_settled = noise > before / 2  # or weaker echoes may stand out now
        if number == _MAX_ROUNDS or (has_settled and not has_echo):
            break
        step_rad += turn_rad
        dc += dc_error * level
    return _Room(paths, noise, step_rad, dc), one_path_noise


@kernel
def _residual(
    samples: np.ndarray,
    rows: np.ndarray,
    behind: int,
    pulse: np.ndarray,
    period: float,
    known: np.ndarray,
    first: float,
    level: float,
    step_rad: float,
    dc: complex,
    paths: np.ndarray,
    trusted: int,
    reach: int,
) -> tuple[np.ndarray, float, float, complex, bool]:
    """Return what the `paths` leave, `_compare`'s figures, and `_has_echo`. A single path is fitted, in place."""
    count = len(known)
    start = max(math.floor(first) - behind - 2, 0)
    nearby = samples[start : max(math.ceil(first + (count + OUTPUTS_AT_ONCE + 1) * period) + rows.shape[1] + 2, 0)]
    first -= start
    # The carrier's phase is held at the sync word's centre, so that the paths outlast a change of frequency.
    baseband = mix(nearby, dc, 1 / level, -step_rad / period, step_rad * (first / period + count / 2))
    residual = np.empty((2, count + -count % OUTPUTS_AT_ONCE), np.complex64)
    for row in range(2):
        interpolate_within(baseband, rows, behind, first + row * period / 2, period, residual[row])
    energy = lagged_products(known, known, 0, 1)[0].real
    if len(paths) == 1:
        paths[0] = lagged_products(residual[0], known, 0, 1)[0] * (1 / energy)
    noise, turn_rad, dc_error = _compare(residual, respond(paths, pulse, known, 0, 2, 0.0), trusted, step_rad)
    return residual, noise, turn_rad, dc_error, _has_echo(residual, known, trusted, reach, noise * energy)


@kernel
def _has_echo(residual: np.ndarray, known: np.ndarray, stop: int, reach: int, chance: float) -> bool:
    """Whether any delay stands out, which is quicker to tell than to fit. Noise gives each a power of `chance`."""
    for row in residual:
        for product in lagged_products(row[EDGE_SYMBOLS:stop], known, -reach - EDGE_SYMBOLS, 2 * reach):
            if product.real**2 + product.imag**2 > SIGNIFICANCE * chance:
                return True
    return False


@kernel
def _compare(received: np.ndarray, wanted: np.ndarray, stop: int, step_rad: float) -> tuple[float, float, complex]:
    """Subtract `wanted` in place. Return the noise left, and the errors in carrier and DC that it shows."""
    count = wanted.shape[1]
    energy = turn = 0.0
    spread = 1e-9
    dc = 0j
    rotation = cmath.exp(1j * step_rad)
    carrier = cmath.exp(1j * step_rad * (EDGE_SYMBOLS - count / 2))
    for row in range(2):
        for n in range(count):
            received[row, n] -= wanted[row, n]
    for n in range(EDGE_SYMBOLS, stop):
        error, symbol, time = received[0, n], wanted[0, n], n - count / 2
        energy += error.real**2 + error.imag**2
        turn += time * (error * symbol.conjugate()).imag
        spread += time * time * (symbol.real**2 + symbol.imag**2)
        dc += error * carrier
        carrier *= rotation
    return (
        max(energy / (stop - EDGE_SYMBOLS), NOISE_FLOOR),
        min(max(turn / spread, -2 / count), 2 / count),
        dc / (stop - EDGE_SYMBOLS),
    )
