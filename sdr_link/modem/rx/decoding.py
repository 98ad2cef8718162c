"""Reading a layout from a synchroniser: cheaply if that works, and with a bounded amount of more effort if not."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdr_link.coding.scrambler import pseudo_random_bits
from sdr_link.dsp.samples import phasor, power
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.modem.frames.layout import Decoded, Layout
from sdr_link.modem.rx.synchroniser import Synchroniser

_PILOTS_BRIDGE_SYMBOLS = 128  # the longest gap that is first tried on pilots alone
_DECODER_PASSES = 5
_UNCODED_PASSES = 4
_SHAKE, _SHAKE_PAIRS = 0.11, 4  # its size beside the median LLR, and how many are tried with each sign
_SETTLED = 0.01  # a pass that changes the count of corrected bits by less than this has found nothing new
_EVEN_REACH_SYMBOLS, _EVEN_RATIO = 64, 1.5  # white noise stays within this ratio of its median over such a reach


@dataclass(frozen=True, eq=False)
class Reading:
    synchroniser: Synchroniser
    decoded: Decoded

    @cached_property
    def _error_power(self) -> np.ndarray:
        """With the carrier held steady, so that a track gains nothing by slipping."""
        track = self.synchroniser.track
        wander_rad = track.wander_rad
        jitter_rad = wander_rad - moving_average(wander_rad, 16 + 2 * track.block)
        return power(self.synchroniser.symbols * phasor(jitter_rad) - self.decoded.symbols)

    @property
    def misfit(self) -> float:
        return float(self._error_power.mean())

    @property
    def has_even_errors(self) -> bool:
        """A lost carrier would show as a stretch that is worse than the rest."""
        local = moving_average(self._error_power, _EVEN_REACH_SYMBOLS)[::_EVEN_REACH_SYMBOLS]
        return bool(local.max() < _EVEN_RATIO * np.median(local))


def read(synchroniser: Synchroniser, samples: np.ndarray, layout: Layout) -> Reading:
    """Return the first reading that is known to be right, or else the one that fits best."""
    finals = []
    for attempt in _attempts(synchroniser, samples, layout):
        reading, has_settled = _improve(attempt, layout)
        if reading.decoded.crc_ok is False:
            reading = replace(reading, decoded=_near_codeword(reading.decoded))
            if has_settled and reading.has_even_errors:  # only noise is left, so another attempt would end here too
                return reading
        if reading.decoded.is_sure:
            return reading
        finals.append(reading)
    return min(finals, key=lambda reading: reading.misfit)


def _attempts(synchroniser: Synchroniser, samples: np.ndarray, layout: Layout) -> Iterator[Synchroniser]:
    """Cover the layout in each way that might work, likeliest first."""
    pilots_first = layout.longest_gap <= _PILOTS_BRIDGE_SYMBOLS
    for on_pilots in (pilots_first, not pilots_first) if layout.longest_gap else (False,):
        attempt = copy(synchroniser)
        attempt.cover(samples, layout.template, layout.points, on_pilots=on_pilots)
        yield attempt
        if not on_pilots and not layout.is_coded:
            attempt = copy(attempt)
            attempt.retrack()
            yield attempt


def _improve(synchroniser: Synchroniser, layout: Layout) -> tuple[Reading, bool]:
    """Decode, refit to what was decoded, and decode again. Also return whether that had stopped changing anything.

    Even a failed decoding gets most symbols right, and far more of them than decisions do.
    """
    for _ in range(0 if layout.is_coded else _UNCODED_PASSES):
        synchroniser.refine()
    reading = _decode(synchroniser, layout)
    for _ in range(_DECODER_PASSES):
        if (before := reading.decoded).is_sure:
            break
        synchroniser.refine(before.symbols)
        reading = _decode(synchroniser, layout)
        change = abs(reading.decoded.corrected - before.corrected)
        if reading.decoded.payload == before.payload or change < _SETTLED * before.corrected:
            return reading, True
    return reading, False


def _near_codeword(failed: Decoded) -> Decoded:
    """Decode again with the LLRs shaken a little, and return the first result whose CRC holds, or else `failed`.

    Near the threshold, the right path has usually lost by a hair in one or two places.
    """
    count, size = len(failed.llr), np.float32(_SHAKE * np.median(np.abs(failed.llr[::8])))
    for pair in range(_SHAKE_PAIRS):
        shake = size - 2 * size * pseudo_random_bits(count, start=997 * pair)
        for llr in failed.llr + shake, failed.llr - shake:
            if (decoded := failed.layout.decode_llr(llr)).crc_ok:
                return replace(decoded, llr=failed.llr)
    return failed


def _decode(synchroniser: Synchroniser, layout: Layout) -> Reading:
    return Reading(synchroniser, layout.decode(synchroniser.symbols, synchroniser.noise))
