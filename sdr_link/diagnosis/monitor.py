"""Measuring a stream while it runs, without holding its receiver up.

The receiver's thread only counts, and keeps references to its last blocks and a packet or two. Another thread asks
for a `Frame` now and then. Whatever it does not ask for in time is overwritten.
"""

import time
from collections import deque
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sdr_link.analysis.recent import RecentBlocks
from sdr_link.diagnosis.curves import ChannelGain, channel_gain
from sdr_link.diagnosis.present import Present
from sdr_link.diagnosis.readings import LEAST_DB, is_locked
from sdr_link.dsp.samples import decibels
from sdr_link.dsp.spectra import power_density
from sdr_link.modem.advice import sensitivity_db
from sdr_link.modem.rx.packet import NearMiss, Reception
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.radios import Meter

_BINS = 256
_RATE_S = 2.0  # over which rates are averaged
_SHOWN_SYMBOLS = 800  # of a packet
_DECODING_FRAMES = 5  # by which a packet may come later than its samples
_IN_BAND_QUANTILE = 0.9  # stands for the highest density in the band, which noise or a tone would overstate

_sensitivity_db = cache(sensitivity_db)


@dataclass
class Counts:
    intact: int = 0
    damaged: int = 0
    headers_lost: int = 0
    payload_bytes: int = 0  # of the intact packets


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Of the loudest stretch since the last frame."""

    level_dbfs: np.ndarray  # in each bin, from the lowest frequency to the highest
    mask_dbfs: np.ndarray | None  # at the level of the last burst, if there was one and the profile has a mask
    meter: Meter


@dataclass(frozen=True, eq=False)
class CloseUp:
    """The first packet since the last frame. A figure that means nothing is None."""

    mode: str
    esn0_db: float | None
    margin_db: float | None  # over the mode's sensitivity
    cfo_hz: float | None
    symbols: np.ndarray  # some of its data, as the decoder got them
    points: np.ndarray


@dataclass(frozen=True, eq=False)
class Frame:
    counts: Counts  # since the stream began
    packets_per_s: float  # intact ones, by the clock
    goodput_bps: float
    spectrum: Spectrum | None  # None if no samples have come since the last frame
    close_up: CloseUp | None  # None if no packet has


class Monitor:
    """Give it each block before the receiver gets it, and each reception."""

    def __init__(self, receiver: Receiver, *, radio_hz: float | None = None) -> None:
        self._receiver = receiver
        self._blocks = RecentBlocks()
        self.present = Present(receiver, self._blocks, radio_hz=radio_hz)
        self._counts = Counts()
        self._unframed: deque[Reception] = deque(maxlen=1)
        self._uninspected: deque[Reception] = deque(maxlen=1)
        self._last_miss: NearMiss | None = None
        self._framed_samples = 0
        self._history = deque([(time.monotonic(), Counts())])
        profile = receiver.profile
        frequencies_hz = np.fft.fftshift(np.fft.fftfreq(_BINS, 1 / receiver.sample_rate))
        self._is_in_band = np.abs(frequencies_hz) <= profile.bandwidth_hz / 2
        self._mask_db = None if profile.mask is None else profile.mask.level_db(frequencies_hz)
        self._in_band_dbfs: deque[float] = deque(maxlen=_DECODING_FRAMES)
        self._mask_dbfs: np.ndarray | None = None

    def add_samples(self, block: np.ndarray) -> None:
        self._blocks.add(block)
        misses = self._receiver.near_misses
        if misses and misses[-1] is not self._last_miss:
            self._counts.headers_lost += next(
                (count for count, miss in enumerate(reversed(misses)) if miss is self._last_miss), len(misses)
            )
            self._last_miss = misses[-1]
            self.present.add_near_miss(misses[-1])

    def add_reception(self, reception: Reception) -> None:
        if reception.packet.crc_ok is False:
            self._counts.damaged += 1
        else:
            self._counts.intact += 1
            self._counts.payload_bytes += len(reception.packet.payload)
        if not self._unframed:  # to hold each in turn would cost the receiver its warm memory
            self._unframed.append(reception)
        self.present.add_reception(reception)

    def frame(self) -> Frame:
        """Measure what has come since the last call."""
        now_s, counts = time.monotonic(), replace(self._counts)
        while len(self._history) > 1 and self._history[1][0] < now_s - _RATE_S:
            self._history.popleft()
        then_s, before = self._history[0]
        self._history.append((now_s, counts))
        elapsed_s = max(now_s - then_s, _RATE_S / 4)
        with np.errstate(all="ignore"):  # a replayed file may hold any number
            close_up = self._close_up(self._unframed.pop()) if self._unframed else None
            spectrum = self._spectrum(has_burst=close_up is not None)
        return Frame(
            counts=counts,
            packets_per_s=(counts.intact - before.intact) / elapsed_s,
            goodput_bps=8 * (counts.payload_bytes - before.payload_bytes) / elapsed_s,
            spectrum=spectrum,
            close_up=close_up,
        )

    def new_channel(self) -> ChannelGain | None:
        """That of the last close-up, if there was one since the last call. It takes as long as decoding 20 packets."""
        if not self._uninspected:
            return None
        return channel_gain(self._uninspected.pop().inspect(), self._receiver.profile.symbol_rate)

    def _spectrum(self, *, has_burst: bool) -> Spectrum | None:
        fresh = range(self._framed_samples, self._blocks.sample_count)
        stretch = self._blocks.loudest(fresh) if len(fresh) >= _BINS else None
        if stretch is None or len(stretch.samples) < _BINS:
            return None
        self._framed_samples = fresh.stop
        self.present.add_loudest(stretch)
        rate = self._receiver.sample_rate
        _, density = power_density(stretch.samples, sample_rate=rate, resolution_hz=rate / _BINS)
        level_dbfs = decibels(density * rate / _BINS)
        in_band = np.sort(level_dbfs[self._is_in_band])
        self._in_band_dbfs.append(in_band[int(_IN_BAND_QUANTILE * len(in_band))])
        if has_burst and self._mask_db is not None:
            self._mask_dbfs = self._mask_db + max(self._in_band_dbfs)
        meter = Meter()
        meter.add(stretch.samples)
        return Spectrum(level_dbfs, self._mask_dbfs, meter)

    def _close_up(self, reception: Reception) -> CloseUp:
        self._uninspected.append(reception)
        packet, profile = reception.packet, self._receiver.profile
        fit = reception._fit  # as it stands: `reception.symbols` would refine it first, which is slow
        assert fit is not None
        layout = fit.decoded.layout
        places = layout.data_places[:: len(layout.data_places) // _SHOWN_SYMBOLS + 1]
        esn0_db = packet.snr_db if packet.snr_db >= LEAST_DB else None
        has_margin = esn0_db is not None and profile.code_rate is not None
        return CloseUp(
            mode=packet.mode,
            esn0_db=esn0_db,
            margin_db=packet.snr_db - _sensitivity_db(packet.mode) if has_margin else None,
            cfo_hz=packet.cfo_hz if is_locked(packet) else None,
            symbols=fit.synchroniser.symbols[places],
            points=layout.points,
        )
