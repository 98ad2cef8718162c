"""An outline of a stream of any length, in a few megabytes."""

from collections import deque
from typing import NamedTuple

import numpy as np

from sdr_link.dsp.samples import decibels, power

FRAME_SAMPLES = 256  # and so the bins of the spectrogram

_MAX_SLICES = 1024  # about one for each pixel of a plot
_CHUNK_SAMPLES = 1 << 18  # longer than a burst
_RECENT_CHUNKS = 4  # hold a block of a recording, and a burst that began before it
_MIN_BURST_FRAMES = 16  # anything shorter is a click


class Excerpt(NamedTuple):
    start: int  # the index of its first sample in the stream
    samples: np.ndarray


class Clip:
    """A copy of some samples of a stream, made as they go by."""

    def __init__(self, wanted: range) -> None:
        self._wanted = wanted
        self._parts: dict[int, np.ndarray] = {}  # by their start

    def offer(self, chunk: Excerpt) -> None:
        start = max(self._wanted.start, chunk.start)
        if len(part := chunk.samples[start - chunk.start : max(self._wanted.stop - chunk.start, 0)]):
            self._parts[start] = part.copy()

    def excerpt(self) -> Excerpt | None:
        """As much as the stream had, or None if the start had gone by before the clip was asked for."""
        stop = start = max(self._wanted.start, 0)
        parts = []
        while stop in self._parts:
            parts.append(self._parts[stop])
            stop += len(parts[-1])
        return Excerpt(start, np.concatenate(parts)) if parts else None


class Slices(NamedTuple):
    """A row for each slice of the stream."""

    mean_power: np.ndarray
    peak_power: np.ndarray  # of its loudest frame
    frames: np.ndarray  # that frame's samples

    def spectrogram_db(self) -> np.ndarray:
        """Each frame's periodogram through a Hann window, as a column from the lowest frequency to the highest."""
        windowed = self.frames.astype(complex) * np.hanning(FRAME_SAMPLES)
        return decibels(power(np.fft.fftshift(np.fft.fft(windowed), axes=1))).T


class Overview:
    """Keeps the stream's loudest stretch, and cuts all of it into slices, which are merged in pairs as it grows.

    A slice keeps its energy and its loudest frame, so a burst stays visible however long the stream is.
    """

    def __init__(self) -> None:
        self.sample_count = 0
        self.slice_samples = FRAME_SAMPLES
        self._energy = np.zeros(_MAX_SLICES)
        self._peak_energy = np.zeros(_MAX_SLICES)  # of the loudest frame
        self._loudest_frames = np.zeros((_MAX_SLICES, FRAME_SAMPLES), np.complex64)
        self._chunk = np.zeros(_CHUNK_SAMPLES, np.complex64)
        self._recent: deque[Excerpt] = deque(maxlen=_RECENT_CHUNKS)
        self._loudest: list[Excerpt] = []  # a chunk, with the one before and the one after
        self._loudest_stop = 0  # of that chunk
        self._clips: dict[range, Clip] = {}  # the channels of a burst share one
        self._loudness = -1.0  # the energy that `_MIN_BURST_FRAMES` of the excerpt's frames reach
        self._is_finished = False

    def add(self, block: np.ndarray) -> None:
        while len(block):
            filled = self.sample_count % _CHUNK_SAMPLES
            part, block = np.split(block, [_CHUNK_SAMPLES - filled])
            self._chunk[filled : filled + len(part)] = part
            self.sample_count += len(part)
            if self.sample_count % _CHUNK_SAMPLES == 0:
                self._take_in(self._chunk, self.sample_count - _CHUNK_SAMPLES)
                self._chunk = np.zeros(_CHUNK_SAMPLES, np.complex64)

    def finish(self) -> None:
        """Take in the last samples, once the stream has ended."""
        if (filled := self.sample_count % _CHUNK_SAMPLES) and not self._is_finished:
            self._is_finished = True
            self._take_in(self._chunk[:filled], self.sample_count - filled)

    def excerpt(self) -> Excerpt:
        """The loudest chunk, with the one before and the one after."""
        chunks = self._loudest or [Excerpt(0, self._chunk[:0])]
        return Excerpt(chunks[0].start, np.concatenate([chunk.samples for chunk in chunks]))

    def clip(self, wanted: range) -> Clip:
        """Keep those samples, which may be recent, loud or still to come. They are whole after `finish`."""
        clip = self._clips.setdefault(wanted, Clip(wanted))
        for chunk in (*self._loudest, *self._recent):
            clip.offer(chunk)
        return clip

    def slices(self) -> Slices:
        starts = np.arange(0, max(self.sample_count, 1), self.slice_samples)
        lengths = np.clip(self.sample_count - starts, 1, self.slice_samples)
        used = slice(len(starts))
        peak_power = self._peak_energy[used] / np.minimum(lengths, FRAME_SAMPLES)
        return Slices(self._energy[used] / lengths, peak_power, self._loudest_frames[used])

    def _take_in(self, chunk: np.ndarray, start: int) -> None:
        while start + len(chunk) > _MAX_SLICES * self.slice_samples:
            self._merge_slices()
        group_samples = min(self.slice_samples, _CHUNK_SAMPLES)
        padded = np.pad(chunk, (0, spare)) if (spare := -len(chunk) % group_samples) else chunk
        frames = padded.reshape(-1, group_samples // FRAME_SAMPLES, FRAME_SAMPLES)
        values = frames.view(np.float32)
        energy = np.nan_to_num(np.einsum("sfn,sfn->sf", values, values)).astype(float)

        places = start // self.slice_samples + np.arange(len(frames))
        self._energy[places] += energy.sum(axis=1)
        louder = np.flatnonzero(energy.max(axis=1) > self._peak_energy[places])
        self._peak_energy[places[louder]] = energy[louder].max(axis=1)
        self._loudest_frames[places[louder]] = frames[louder, energy[louder].argmax(axis=1)]

        loudness = np.sort(energy, axis=None)[-_MIN_BURST_FRAMES:][0]
        self._recent.append(newest := Excerpt(start, chunk))
        if loudness > self._loudness:
            self._loudness = loudness
            self._loudest = list(self._recent)[-2:]
            self._loudest_stop = start + len(chunk)
        elif start == self._loudest_stop:
            self._loudest.append(newest)
        for clip in self._clips.values():
            clip.offer(newest)

    def _merge_slices(self) -> None:
        louder = 2 * np.arange(_MAX_SLICES // 2) + self._peak_energy.reshape(-1, 2).argmax(axis=1)
        for kept, merged in (
            (self._energy, self._energy.reshape(-1, 2).sum(axis=1)),
            (self._peak_energy, self._peak_energy[louder]),
            (self._loudest_frames, self._loudest_frames[louder]),
        ):
            kept[: len(merged)], kept[len(merged) :] = merged, 0
        self.slice_samples *= 2
