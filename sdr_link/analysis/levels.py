"""Measurements in time: where the bursts are, and how they fit the converter. The thresholds are empirical."""

from typing import NamedTuple

import numpy as np

from sdr_link.dsp.sync.smoothing import moving_average

SMOOTHING_SAMPLES = 2048  # white noise's power then scatters by 1/√2048, about 2%

_QUIET_QUANTILE = 0.02  # of the smoothed power; so the gaps need only be that share of the samples
_MIN_RISE = 0.15  # of a burst's power over the quiet; a receiver's own noise may drift by less
_MIN_RISE_SCATTERS = 7  # the same, in units of the smoothed power's scatter
_QUIET_MARGIN = 1.2  # a power within this factor of the quiet level is noise alone
_MIN_SAMPLES_AT_RAIL = 16
_LOUD_SHARE = 0.25  # of the peak amplitude


class Activity(NamedTuple):
    """Two masks over the samples. A burst's edges are in neither."""

    is_active: np.ndarray  # in a burst
    is_quiet: np.ndarray  # clear of any


def detect_activity(powers: np.ndarray) -> Activity:
    """An energy detector, with its threshold halfway between the quiet and the loud level of the smoothed power.

    If those two differ by no more than chance allows, the power is steady and all the samples count as one burst.
    """
    window = min(SMOOTHING_SAMPLES, len(powers) // 8)
    level = moving_average(powers, window // 2)
    quiet = np.quantile(level, _QUIET_QUANTILE)
    # A click is smeared over one window, so a burst must be loud for longer.
    loud = np.sort(level)[-min(window * 5 // 4, len(level) // 4)]
    # How far the level scatters by chance depends on the noise's bandwidth, so it is measured, on sixteenths.
    part_samples = window // 16
    parts = powers[: len(powers) // part_samples * part_samples].reshape(-1, part_samples).mean(axis=1)
    scatter = np.median(np.abs(np.diff(parts)) / (parts[1:] + parts[:-1] + 1e-30)) / 2
    if loud <= quiet * (1 + max(_MIN_RISE_SCATTERS * scatter, _MIN_RISE)) + 1e-12:
        return Activity(is_active=np.ones(len(level), bool), is_quiet=np.zeros(len(level), bool))
    is_active = level > quiet + (loud - quiet) / 2
    return Activity(is_active, is_quiet=~is_active & (level < _QUIET_MARGIN * quiet + 1e-12))


def runs(mask: np.ndarray) -> np.ndarray:
    """A row for each run of True, with its start and its stop."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def clipped_fraction(samples: np.ndarray) -> float:
    """The share of samples with I or Q at a rail, an extreme that is commoner than all the values near it.

    Quiet samples are not counted, so the gaps between bursts do not dilute it.
    """
    values = samples.view(np.float32).reshape(-1, 2)
    clipped = np.zeros(len(values), bool)
    for signed in (values, -values):
        rail = signed.max(initial=0)
        near = signed[signed > 0.8 * rail]
        least_at_rail = max(np.count_nonzero(near > 0.95 * rail) / 2, _MIN_SAMPLES_AT_RAIL)
        # A constant, or noise of a few steps, has nothing near its extremes.
        if least_at_rail < np.count_nonzero(near == rail) < len(near):
            clipped |= (signed == rail).any(axis=1)
    if not clipped.any():
        return 0.0
    size = np.abs(values).max(axis=1)
    is_loud = moving_average(size / size.max(), 64) > _LOUD_SHARE
    return int(clipped.sum()) / int(np.count_nonzero(is_loud) or len(size))


def converter_step(samples: np.ndarray) -> float:
    """The least difference between two values of I, or of Q. 0 for a constant, and tiny if nothing was rounded."""
    steps = np.concatenate([np.diff(np.unique(part).astype(float)) for part in (samples.real, samples.imag)])
    return float(steps.min()) if len(steps) else 0.0


def peak_steps(samples: np.ndarray) -> int:
    """How many of the converter's steps the samples reach from their middle."""
    span = max(np.ptp(part.astype(float)) for part in (samples.real, samples.imag))
    return (round(span / converter_step(samples)) + 1) // 2 if span else 0
