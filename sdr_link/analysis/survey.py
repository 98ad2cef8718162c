"""The signals in a stream of any length, with their bursts and a few clips of each, in bounded memory."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sdr_link.analysis.humps import Hump
from sdr_link.analysis.levels import clipped_fraction
from sdr_link.analysis.stretch import MIN_SAMPLES, Sighting, Stretch
from sdr_link.dsp.samples import mean_power

STRETCH_SAMPLES = 1 << 21
MAX_LISTED_BURSTS = 1000  # of a signal; all are counted

_MAX_EMITTERS = 32
_MAX_CLIPS = 24  # of a signal
_MAX_CLIP_SAMPLES = 1 << 18
_MAX_KEPT_SAMPLES = 1 << 19  # in all of a signal's clips
_MARGIN_SYMBOLS = 64  # about a burst
_STRONGER = 2.0  # a signal's clips are taken anew if its power rises by this


class Clip(NamedTuple):
    """A burst, or part of a longer signal, tuned to 0 Hz and decimated."""

    samples: np.ndarray
    burst: slice  # the rest is margin
    power: float  # as the survey measured it
    has_start: bool  # whether the burst begins in the clip
    has_end: bool


class Emitter:
    """The sightings that share a centre and a width."""

    def __init__(self, sighting: Sighting) -> None:
        self.burst_count = 0
        self.bursts: list[tuple[int, int, float]] = []  # the first ones: start, stop and power
        self.on_samples = 0
        self.stop = -1  # of the last burst
        self._energy = 0.0
        self._adopt(sighting.hump, sighting.noise_density, 1.0)

    @property
    def power(self) -> float:
        """While it is on."""
        return self._energy / max(self.on_samples, 1)

    @property
    def baseband(self) -> Hump:
        """Its hump in the clips."""
        _, width, extent, density, floor, *_ = self.hump
        step = self.decimation
        return Hump(0.0, width * step, min(extent * step, 1), density / step, floor / step)

    @property
    def baseband_noise(self) -> float:
        """The noise's density in the clips."""
        return self.noise_density / self.scale**2 / self.decimation

    @property
    def clip_power(self) -> float:
        """The clips' mean."""
        lengths = [clip.burst.stop - clip.burst.start + 1 for clip in self.clips]
        return float(np.average([clip.power for clip in self.clips], weights=lengths))

    def add(self, sighting: Sighting, stretch: Stretch, start: int) -> None:
        """`start` is the stretch's, in the stream."""
        is_new = sighting.spans.mean(axis=1) + start > self.stop  # two bands may lead to the same bursts
        if self.bursts and self.stop > start:
            listed = np.array(self.bursts)
            middles = sighting.spans.mean(axis=1) + start
            before = np.searchsorted(listed[:, 0], middles) - 1
            is_new |= ((before < 0) | (listed[before, 1] < middles)) & (len(self.bursts) == self.burst_count)
        spans, powers = sighting.spans[is_new], sighting.powers[is_new] * stretch.scale**2
        if not len(spans):
            return
        if not self.clips or np.median(powers) > _STRONGER * self.clip_power:
            self._adopt(sighting.hump, sighting.noise_density, stretch.scale)
        self._take_clips(spans, powers, stretch)

        lengths = np.diff(spans)[:, 0]
        self.on_samples += int(lengths.sum())
        self._energy += float(lengths @ powers)
        rows = list(zip(*(spans[: MAX_LISTED_BURSTS + 1].T + start).tolist(), powers.tolist(), strict=False))
        self.burst_count += len(spans)
        if rows[0][0] == start == self.stop:  # it goes on from the last stretch
            self.burst_count -= 1
            _, stop, _ = rows.pop(0)
            if self.bursts[-1][1] == start:
                self.bursts[-1] = self.bursts[-1][0], stop, self.bursts[-1][2]
        self.bursts = sorted(self.bursts + rows)[:MAX_LISTED_BURSTS]
        self.stop = max(self.stop, int(spans[-1, 1]) + start)

    def _adopt(self, hump: Hump, noise_density: float, scale: float) -> None:
        self.hump = hump  # its densities, like the clips, are on the stretch's scale
        self.scale = scale
        self.noise_density = noise_density * scale**2
        self.decimation = max(int(1 / max(5 * hump.width, 2 * hump.extent)), 1)
        self.clips: list[Clip] = []

    def _take_clips(self, spans: np.ndarray, powers: np.ndarray, stretch: Stretch) -> None:
        """Whole bursts come before cut ones, and strong ones before weak."""
        count = len(stretch.samples)
        is_cut = (spans[:, 0] == 0) | (spans[:, 1] == count)
        margin = math.ceil(_MARGIN_SYMBOLS / self.hump.width) + 128
        bounds = [0, *((spans[:-1, 1] + spans[1:, 0]) // 2).tolist(), count]  # the gaps' middles
        for n in np.lexsort([powers < powers.max() / 4, is_cut])[:_MAX_CLIPS]:
            first, stop = spans[n].tolist()
            kept = sum(len(clip.samples) for clip in self.clips)
            if (
                len(self.clips) == _MAX_CLIPS
                or kept >= _MAX_KEPT_SAMPLES
                or (kept > _MAX_KEPT_SAMPLES / 8 and not first)
            ):
                continue
            span = range(max(first - margin, bounds[n]), min(stop + margin, bounds[n + 1]))
            span = span[: _MAX_CLIP_SAMPLES * self.decimation]
            samples = stretch.baseband(span, self.hump.centre, self.decimation) * np.float32(stretch.scale / self.scale)
            burst = slice(
                (first - span.start) // self.decimation, (min(stop, span.stop) - span.start) // self.decimation
            )
            self.clips.append(Clip(samples, burst, float(powers[n]), first > 0, stop < span.stop))


class Survey:
    """One pass over blocks of finite samples."""

    def __init__(self, blocks: Iterable[np.ndarray]) -> None:
        self.sample_count = 0
        self.emitters: list[Emitter] = []  # the most powerful first
        self.is_silent = True
        self.is_real = True
        self.dc = 0j
        self.power = 0.0  # without DC; these three are of the stretch with the highest peak
        self.clipped_fraction = 0.0
        peak = 0.0
        for samples in _stretches(blocks):
            start = self.sample_count
            self.sample_count += len(samples)
            if not (samples[:MIN_SAMPLES].any() or samples.any()):
                continue
            self.is_silent = False
            if len(samples) < MIN_SAMPLES:
                continue
            stretch = Stretch(samples)
            self.is_real &= stretch.is_real
            if stretch.scale > _STRONGER * peak:
                peak, self.dc = stretch.scale, stretch.dc * stretch.scale
                self.power = mean_power(samples) * peak**2
                loudest = int(samples.view(np.float32).argmax()) // 2
                self.clipped_fraction = clipped_fraction(samples[max(loudest - (1 << 15), 0) :][: 1 << 16])
            for sighting in stretch.sightings():
                emitter = next((each for each in self.emitters if each.hump.resembles(sighting.hump)), None)
                if emitter is None and not _is_scrap(sighting, len(samples)):
                    self.emitters.append(emitter := Emitter(sighting))
                if emitter:
                    emitter.add(sighting, stretch, start)
            self.emitters = sorted(self.emitters, key=lambda emitter: -emitter.power)[:_MAX_EMITTERS]


def _is_scrap(sighting: Sighting, sample_count: int) -> bool:
    """Whether it is only the ends of bursts that a stretch cuts, too little to show their band."""
    starts, stops = sighting.spans.T
    is_cut = (starts == 0) != (stops == sample_count)
    return bool(is_cut.all() and (stops - starts).max() * sighting.hump.width < _MARGIN_SYMBOLS)


def _stretches(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Each is overwritten by the next. A short remainder is joined to the one before, since alone it tells little."""
    buffer = np.empty(STRETCH_SAMPLES * 5 // 4, np.complex64)
    filled = 0
    for block in blocks:
        while len(block):
            if filled == len(buffer):
                yield buffer[:STRETCH_SAMPLES]
                filled -= STRETCH_SAMPLES
                buffer[:filled] = buffer[STRETCH_SAMPLES:]
            part, block = np.split(block, [len(buffer) - filled])
            buffer[filled : filled + len(part)] = part
            filled += len(part)
    yield buffer[:filled]
