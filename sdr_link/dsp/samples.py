"""Small things to do with complex64 samples, whose full scale is a magnitude of 1."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.support.errors import LinkError
from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Index, Memory, Vector, vector_function

_RUN = 32  # samples of a tone that are tabulated; a double-precision phasor steps from one such run to the next
_EXPONENT_BITS = 0x7F800000  # all set in NaN and infinity
_OUTLIER_RATIO = 1000  # a sample this many times a burst's level is dropped, before it overflows a sum


def as_samples(iq: ArrayLike) -> np.ndarray:
    """Return a new flat complex64 array in which NaN and infinity, which would poison every sum, are zero."""
    given = flat(iq)
    samples = np.empty(len(given), np.complex64)
    copy_finite(given, samples)
    return samples


def copy_finite(samples: np.ndarray, destination: np.ndarray) -> None:
    if samples.dtype == np.complex64:  # nothing can overflow, and muting the warnings takes time
        destination[:] = samples
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            destination[:] = samples
    zero_not_finite(destination)


def zero_not_finite(samples: np.ndarray) -> int:
    """Mend contiguous complex64 samples in place, and return how many were NaN or infinite."""
    if not _any_not_finite(samples.view(np.uint32)):
        return 0
    is_bad = ~np.isfinite(samples)
    samples[is_bad] = 0
    return int(is_bad.sum())


@kernel
def _any_not_finite(float_bits: np.ndarray) -> bool:
    largest = np.uint32(0)
    for n in range(len(float_bits)):
        largest = max(largest, np.uint32(float_bits[n] & _EXPONENT_BITS))
    return largest == _EXPONENT_BITS


def flat(iq: ArrayLike) -> np.ndarray:
    """Check that `iq` is one channel of samples, and return it flat, without a copy if possible."""
    try:
        given = np.asarray(iq)
    except ValueError as error:
        raise LinkError("Samples must be a flat array of complex numbers, not a ragged list.") from error
    if given.dtype.kind not in "cfi" or sum(size > 1 for size in given.shape) > 1:
        raise LinkError(
            f"Samples must be a flat array of complex numbers, not {given.dtype} of shape {given.shape}. "
            "Combine I and Q as i + 1j * q, one channel at a time."
        )
    return given.reshape(-1)


def window(values: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return a copy of `values[start:stop]`, with zeros wherever that lies outside the array."""
    if 0 <= start <= stop <= len(values):
        return values[start:stop].copy()
    part = np.zeros(stop - start, values.dtype)
    first, last = max(start, 0), min(stop, len(values))
    if first < last:
        part[first - start : last - start] = values[first:last]
    return part


@kernel
def padded(samples: np.ndarray, before: int, after: int) -> np.ndarray:
    """Return a copy of complex64 samples with that many zeros at each end."""
    longer = np.empty(before + len(samples) + after, np.complex64)
    given, floats = samples.view(np.float32), longer.view(np.float32)  # which vectorise, as complex numbers do not
    floats[: 2 * before].fill(0)
    inside = floats[2 * before :]
    for n in range(len(given)):
        inside[n] = given[n]
    inside[len(given) :].fill(0)
    return longer


def power(samples: np.ndarray) -> np.ndarray:
    return np.square(samples.real) + np.square(samples.imag)


def mean_power(samples: np.ndarray) -> float:
    samples = samples.ravel()
    return float(np.vdot(samples, samples).real) / max(samples.size, 1)


def phasor(phase_rad: np.ndarray) -> np.ndarray:
    """Return exp(j × phase), in single precision: good to 1e-4 for phases up to a thousand radians."""
    phase_rad = phase_rad.astype(np.float32, copy=False)
    result = np.empty(phase_rad.shape, np.complex64)
    result.real, result.imag = np.cos(phase_rad), np.sin(phase_rad)
    return result


def tone(step_rad: float, count: int, first_rad: float = 0.0) -> np.ndarray:
    """Return exp(j × (first + n × step)) for n below `count`, as accurate at its end as at its start."""
    return mix(np.ones(count, np.complex64), 0j, 1.0, float(step_rad), float(first_rad))


def downconvert(samples: np.ndarray, dc: complex, level: float, carrier_rad: float, first: int = 0) -> np.ndarray:
    """Take out DC, bring `level` to 1 and the carrier to zero. The carrier's phase is zero at sample −`first`."""
    return mix(np.ascontiguousarray(samples, np.complex64), complex(dc), 1 / level, -carrier_rad, -carrier_rad * first)


@kernel
def mix(samples: np.ndarray, dc: complex, gain: float, step_rad: float, first_rad: float) -> np.ndarray:
    """Return (samples − dc) × gain × exp(j (first + n × step)), for contiguous complex64."""
    whole = len(samples) // _RUN * _RUN
    mixed = np.empty(whole + _RUN, np.complex64)
    ramp = np.empty(_RUN, np.complex64)
    rotation = 1 + 0j
    step = complex(math.cos(step_rad), math.sin(step_rad))
    for n in range(_RUN):
        ramp[n] = rotation
        rotation = rotation * step
    run_phasor = gain * complex(math.cos(first_rad), math.sin(first_rad))
    outlier = min(_OUTLIER_RATIO / gain, 1e38)
    for start in range(0, whole, _RUN):
        _mix_run(samples, start, dc.real, dc.imag, outlier, ramp, run_phasor.real, run_phasor.imag, mixed, start)
        run_phasor *= rotation
    last = padded(samples[whole:], 0, _RUN)
    _mix_run(last, 0, dc.real, dc.imag, outlier, ramp, run_phasor.real, run_phasor.imag, mixed, whole)
    return mixed[: len(samples)]


@vector_function
def _mix_run(
    samples: Memory,
    at: Index,
    dc_real: Vector,
    dc_imag: Vector,
    outlier: Vector,
    ramp: Memory,
    real: Vector,
    imag: Vector,
    mixed: Memory,
    to: Index,
) -> None:
    lanes = np.arange(2 * _RUN)
    signs = lanes % 2 * 2 - 1
    values = samples[at:].load(len(lanes)) - dc_real.followed_by(dc_imag)[lanes % 2]
    values = ((outlier > values) & (outlier * -1 < values)).choose(values, 0)
    turns = ramp.load(len(lanes))
    values = values * turns[lanes & ~1] + values[lanes ^ 1] * (turns[lanes | 1] * signs)
    mixed[to:].store(values * real + values[lanes ^ 1] * (imag * signs))


def decibels(power_ratio: ArrayLike) -> np.ndarray:
    """10 log10 of a ratio of powers, and no lower than −300 dB."""
    return 10 * np.log10(np.maximum(np.asarray(power_ratio, float), 1e-30))


@kernel
def decay(exponent: np.float32) -> np.float32:
    """exp(−x) as (1 − x/128)^128, which vectorises. It stops at x = 40, short of the slow subnormal numbers."""
    value = np.float32(1) - min(max(exponent, np.float32(0)), np.float32(40)) * np.float32(1 / 128)
    for _ in range(7):
        value *= value
    return value
