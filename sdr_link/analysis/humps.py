"""The signals in a power spectrum: lines, and humps that stand over the floor beside them.

The floor is local, since a receiver's filter shapes its noise. The highest hump is measured and levelled off, and the
search goes on, so a signal is found on top of a wider one. Frequencies are in cycles a sample, and thresholds are
empirical.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from sdr_link.analysis.levels import runs

LINE_BINS = 9  # a tone's width through the window

# A bin is a line if it stands over the continuum by _MIN_LINE + _LINE_ROUGHNESS / averages.
_MIN_LINE = 3
_LINE_ROUGHNESS = 30

_MAX_HUMPS = 24
_MAX_TRIES = 48
_DYNAMIC_RANGE = 1e-6  # under the highest density lie a radio's own images and spurs
_MIN_RISE = 1.5  # of a hump over the valleys on both sides
_RISE_ROUGHNESS = 3.0  # the logarithm of the least rise, times √averages
_VALLEY_RISE = 4.0  # a climb of this much out of a valley is another signal
_SKIRT_SHARE = 1 / 300  # of a hump's level, where its extent ends


class Hump(NamedTuple):
    centre: float
    width: float  # between the half-power points
    extent: float  # the whole width, with the skirts
    density: float  # of the signal alone, in its passband
    floor: float  # the density beside it
    is_union: bool = False  # of several humps, which echoes or FSK may have made of one signal
    is_line: bool = False

    @property
    def power(self) -> float:
        return self.density * self.width

    def distance(self, frequency: float | np.ndarray) -> np.ndarray:
        return np.abs(wrapped(frequency - self.centre))

    def overlaps(self, other: "Hump") -> bool:
        """Whether either one's centre is in the other's passband."""
        return bool(self.distance(other.centre) < max(self.width, other.width) / 2)

    def mismatch(self, other: "Hump") -> float:
        """The larger width over the smaller."""
        return max(self.width / other.width, other.width / self.width)

    def resembles(self, other: "Hump") -> bool:
        if self.is_line and other.is_line:  # their widths are only their spectra's resolutions
            return self.overlaps(other)
        return self.mismatch(other) < 1.35 and bool(self.distance(other.centre) < max(self.width, other.width) / 4)


def wrapped(frequency: float | np.ndarray) -> np.ndarray:
    return (np.asarray(frequency) + 0.5) % 1 - 0.5


def without_lines(density: np.ndarray) -> np.ndarray:
    """A running median over more than twice a line's width."""
    return scipy.ndimage.median_filter(density, 2 * LINE_BINS + 3, mode="wrap")


def is_line(density: np.ndarray, continuum: np.ndarray, averages: float) -> np.ndarray:
    return density > (_MIN_LINE + _LINE_ROUGHNESS / averages) * continuum


def find_humps(density: np.ndarray, averages: float) -> list[Hump]:
    """Return those of a spectrum in the FFT's order, the most powerful first. A signal's own lines are left out."""
    density = np.maximum(density, _DYNAMIC_RANGE / 100 * density.max() + 1e-30)
    continuum = without_lines(density)
    humps = _broad_humps(continuum, averages)
    turn = int(continuum.argmin())  # so that no line is cut by the ends
    lines = []
    for start, stop in runs(np.roll(is_line(density, continuum, averages), -turn)):
        bins = (np.arange(start, stop) + turn) % len(density)
        excess = density[bins] - continuum[bins]
        centre = float(wrapped((turn + np.average(np.arange(start, stop), weights=excess)) / len(density)))
        width = max(excess.sum() / excess.max(), 2) / len(density)
        extent = max(len(bins), LINE_BINS) / len(density)
        lines.append(Hump(centre, width, extent, float(excess.max()), float(continuum[bins].min()), is_line=True))
    lines = [line for line in lines if all(_is_apart(line, hump, lines) for hump in humps)]
    humps += _union(humps, continuum)
    found = [hump for hump in humps + lines if hump.density > _DYNAMIC_RANGE * density.max()]
    return sorted(found, key=lambda hump: -hump.power)[:_MAX_HUMPS]


def _is_apart(line: Hump, hump: Hump, lines: list[Hump]) -> bool:
    """A signal's own lines are weak, or at its centre, or in pairs about that."""
    distance = hump.distance(line.centre)
    if distance > hump.extent / 2:
        return True
    tolerance = max(hump.width / 3, line.extent)
    has_twin = any(
        it.distance(2 * hump.centre - line.centre) < 2 * tolerance and it.power > line.power / 4 for it in lines
    )
    return line.power > (10 if has_twin else 0.05) * hump.power


def _union(humps: list[Hump], continuum: np.ndarray) -> list[Hump]:
    """The highest hump with its like on either side, if the valleys between do not come down to the floor."""
    if len(humps) < 2:
        return []
    size, top = len(continuum), humps[0]
    turn = int(continuum.argmin())
    turned = np.roll(continuum, -turn)
    spans = runs(turned > max(top.density / 50, 3 * turned[0]))
    for start, stop in spans[(spans[:, 0] <= (place := (top.centre * size - turn) % size)) & (place < spans[:, 1])]:
        centre = float(wrapped((turn + (start + stop - 1) / 2) / size))
        extent = (stop - start) / size
        union = Hump(centre, 0.85 * extent, min(1.1 * extent, 1), turned[start:stop].mean(), turned[0], is_union=True)
        parts = [hump for hump in humps if union.overlaps(hump) and hump.density > top.density / 8]
        if len(parts) > 1 and not any(map(union.resembles, humps)):
            return [union]
    return []


def _broad_humps(continuum: np.ndarray, averages: float) -> list[Hump]:
    size = len(continuum)
    least_rise = max(_MIN_RISE, math.exp(_RISE_ROUGHNESS / math.sqrt(averages)))
    levelled = continuum.copy()
    is_untried = np.ones(size, bool)
    humps = []
    for _ in range(_MAX_TRIES):
        peak = int((levelled * is_untried).argmax())
        if not is_untried[peak] or levelled[peak] < max(least_rise * levelled.min(), _DYNAMIC_RANGE * continuum.max()):
            break
        # The bins going down and going up from the peak, which meet at the lowest of all.
        up = (int(levelled.argmin()) - peak) % size
        paths = (peak - np.arange(size - up + 1)) % size, (peak + np.arange(up + 1)) % size
        sides = [levelled[path] for path in paths]
        level, halves = _passband(sides, float(levelled.min()), least_rise)
        width = sum(halves)
        beside = [side[half:][: 3 * width // 2 + LINE_BINS] for side, half in zip(sides, halves, strict=True)]
        valleys = [float(side.min()) for side in beside]
        is_untried[paths[0][: halves[0] + 1]] = is_untried[paths[1][: halves[1] + 1]] = False
        is_shoulder = any(side[: half + 1].max() > side[0] for side, half in zip(sides, halves, strict=True))
        if is_shoulder or width < LINE_BINS / 2 or level < least_rise * max(valleys):
            continue
        floor = min(float(np.quantile(np.concatenate(beside), 0.3)), 1.5 * max(valleys))
        level, halves = _passband(sides, floor, least_rise)
        feet = [
            _foot(side, half, 1.25 * max(floor, low)) for side, half, low in zip(sides, halves, valleys, strict=True)
        ]
        skirts = [min(foot, _first_under(side, _SKIRT_SHARE * level)) for side, foot in zip(sides, feet, strict=True)]
        middle = (halves[1] - halves[0]) / 2
        extent = min(2 * max(skirts[0] + middle, skirts[1] - middle) / size, 1)
        centre = float(wrapped((peak + middle) / size))
        humps.append(Hump(centre, max(sum(halves) - 1, 2) / size, extent, level - floor, floor))
        covered = np.arange(peak - feet[0], peak + feet[1] + 1) % size
        is_untried[covered[1:-1]] = False
        levelled[covered] = np.geomspace(levelled[covered[0]], levelled[covered[-1]], len(covered))
    return humps


def _passband(sides: list[np.ndarray], floor: float, least_rise: float) -> tuple[float, list[int]]:
    """The median density of a hump's top, and the bins from its peak to the half-power point on each side."""
    top = max(sides[0][0] / 4, min(math.sqrt(sides[0][0] * floor), sides[0][0] / least_rise))
    level = float(np.median(np.concatenate([side[: max(_first_under(side, top), 1)] for side in sides])))
    return level, [_first_under(side, (level + floor) / 2) for side in sides]


def _first_under(side: np.ndarray, level: float) -> int:
    is_under = side < level
    return int(is_under.argmax()) if is_under.any() else len(side) - 1


def _foot(side: np.ndarray, start: int, floor: float) -> int:
    """Where a hump's side reaches the floor, or the bottom of the valley before the next signal."""
    slope = side[start:]
    climbs = np.flatnonzero(slope > _VALLEY_RISE * np.minimum.accumulate(slope))
    return start + min(_first_under(slope, floor), int(slope[: climbs[0]].argmin()) if len(climbs) else len(slope))
