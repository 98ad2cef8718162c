"""Reading a layout from a synchroniser: cheaply if that works, and with a bounded amount of more effort if not."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np

from sdr_link.dsp.samples import mean_power, phasor
from sdr_link.dsp.smoothing import moving_average
from sdr_link.modem.frames.layout import Decoded, Layout
from sdr_link.modem.synchroniser import Synchroniser

_PILOTS_BRIDGE_SYMBOLS = 128  # the longest gap that is first tried on pilots alone
_DECODER_PASSES = 5
_UNCODED_PASSES = 4


@dataclass(frozen=True, eq=False)
class Reading:
    synchroniser: Synchroniser
    layout: Layout
    decoded: Decoded

    @property
    def misfit(self) -> float:
        """The symbols' error power with the carrier held steady, so that a track gains nothing by slipping."""
        track = self.synchroniser.track
        jitter_rad = track.wander_rad - moving_average(track.wander_rad, 16 + 2 * track.block)
        return mean_power(self.synchroniser.symbols * phasor(jitter_rad) - self.decoded.symbols)


def read(synchroniser: Synchroniser, samples: np.ndarray, layout: Layout) -> Reading:
    """Return the first reading that is known to be right, or else the one that fits best."""
    finals = []
    for attempt in _attempts(synchroniser, samples, layout):
        for reading in _readings(attempt, layout):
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


def _readings(synchroniser: Synchroniser, layout: Layout) -> Iterator[Reading]:
    """Decode, refit to what was decoded, and decode again, until that changes nothing.

    Even a failed decoding gets most symbols right, and far more of them than decisions do.
    """
    for _ in range(0 if layout.is_coded else _UNCODED_PASSES):
        synchroniser.refine()
    reading = _decode(synchroniser, layout)
    yield reading
    for _ in range(_DECODER_PASSES):
        previous = reading.decoded
        synchroniser.refine(previous.symbols)
        reading = _decode(synchroniser, layout)
        yield reading
        if reading.decoded.payload == previous.payload:
            return


def _decode(synchroniser: Synchroniser, layout: Layout) -> Reading:
    return Reading(synchroniser, layout, layout.decode(synchroniser.symbols, synchroniser.noise))
