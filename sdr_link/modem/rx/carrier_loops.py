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

# The bank: process noises, each with the longest block that such a loop can follow.
_SWINGING = ((1e-8, 32), (4e-7, 16), (1e-5, 4), (3e-4, 2), (1e-2, 1))
_WANDERING = ((2e-5, 16), (2e-4, 8), (1.5e-3, 4), (1e-2, 2))  # of the phase: linewidths of 40 Hz to 20 kHz
_ON_PILOTS = (3e-8, 1e-6)  # any wider, and pilots alone cannot follow


def carrier_loops(symbol_rate: float) -> list[LoopSettings]:
    """Return the bank: the usual loop, which suits crystals and a USRP; that on pilots; then ever wider ones."""
    block = min(1 << max(int(math.log2(_STEADY_S * symbol_rate + 1e-3)), 0), LONGEST_BLOCK)
    slower = min(_SYMBOL_RATE / symbol_rate, 100)
    swing = min(_SWING_NOISE * slower**4, _MAX_NOISE), max(_SWING_S * symbol_rate, 1.0)
    usual = LoopSettings(block, _LOCKED_NOISE * slower**1.5, *swing)
    return [
        usual,
        # Pilots cannot slip by a constellation's symmetry, as decisions can.
        *(usual._replace(process_noise=noise, data_weight=0.0) for noise in (usual.process_noise, *_ON_PILOTS)),
        *(usual._replace(block=min(block, longest), phase_noise=noise) for noise, longest in _WANDERING),
        *(LoopSettings(min(block, longest), noise) for noise, longest in _SWINGING),
    ]
