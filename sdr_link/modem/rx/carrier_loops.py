"""How agile the carrier loop is. An oscillator's process noise is not known, so there is a first guess and a bank."""

import math

from sdr_link.dsp.sync.carrier_loop import LONGEST_BLOCK
from sdr_link.dsp.sync.symbol_tracker import LoopSettings

_STEADY_S = 4e-6  # a radio's gain and frequency are steady over this long, even at start-up; empirical

# Variances of the change in frequency from one symbol to the next, in (rad/symbol)², at `_SYMBOL_RATE`. Empirical.
_SYMBOL_RATE = 12.5e6
_LOCKED_NOISE = 1e-9
_SWING_NOISE = 3e-7  # as a USRP starts to send. Its phase swings by 3 radians in 100 µs, and settles within 200
_SWING_S = 40e-6  # in which that variance falls by a factor of e
_MAX_NOISE = 1e-2  # the loop is then as wide as it can be
_BANK_NOISES = tuple(_MAX_NOISE / 30**n for n in range(7))  # each loop is 2.3 times as wide as the next
_PILOT_NOISES = _BANK_NOISES[3:]  # any wider, and pilots alone cannot follow


class CarrierLoops:
    def __init__(self, symbol_rate: float) -> None:
        block = min(1 << max(int(math.log2(_STEADY_S * symbol_rate + 1e-3)), 0), LONGEST_BLOCK)
        slower = min(_SYMBOL_RATE / symbol_rate, 100)
        swing = min(_SWING_NOISE * slower**4, _MAX_NOISE), max(_SWING_S * symbol_rate, 1.0)
        self.usual = LoopSettings(block, _LOCKED_NOISE * slower**1.5, *swing)
        # Pilots cannot slip by a constellation's symmetry, as decisions can.
        self.on_pilots = self.usual._replace(data_weight=0.0)
        self.bank = [
            self.usual,
            *(LoopSettings(block, noise) for noise in _BANK_NOISES),
            *(LoopSettings(block, noise, data_weight=0.0) for noise in _PILOT_NOISES),
        ]
