"""A USRP's sample rate is its master clock over a whole divisor. Which divisor matters.

The FPGA changes the rate by a CIC filter, after a half-band filter for each of up to two factors of 2. With an odd
divisor the CIC works alone: the band's edges droop, and the images are barely filtered.
"""

import math

B2XX_CLOCKS_HZ = 5e6, 61.44e6

_MAX_CIC_RATIO = 128
_EVEN_DIVISORS = sorted({factor * ratio for factor in (2, 4) for ratio in range(1, _MAX_CIC_RATIO + 1)})
_CORDIC_GAIN = 1.65


def even_rate(clock_hz: float, wanted_rate: float, *, may_bypass: bool) -> float:
    """The lowest rate from `wanted_rate` up that has an even divisor, or else the highest. A bypass divides by 1."""
    rates = [clock_hz / divisor for divisor in [1] * may_bypass + _EVEN_DIVISORS]
    return min((rate for rate in rates if rate >= wanted_rate * (1 - 1e-6)), default=rates[0])


def b2xx_clock_hz(sample_rate: float) -> float:
    """The fastest clock that gives this rate through the most half-band filters. Speed leaves room for an LO offset."""
    slowest_hz, fastest_hz = B2XX_CLOCKS_HZ
    fitting = [divisor for divisor in _EVEN_DIVISORS if divisor * sample_rate <= fastest_hz]
    divisor = max(fitting, key=lambda divisor: (divisor % 4 == 0, divisor), default=1)
    return min(max(divisor * sample_rate, slowest_hz), fastest_hz)


def n2xx_host_gain(divisor: int) -> int:
    """What UHD multiplies samples by before it packs them for an N2xx: 1 or 2. It clips the result without a word.

    The CIC grows a signal by its ratio cubed, which a shift undoes to the next power of two. The FPGA's multiplier can
    only attenuate, so where the shift took too much, the host makes it up (`update_scalar` in UHD's tx_dsp_core_200).
    """
    growth = (divisor // math.gcd(divisor, 4)) ** 3
    shift = 2 ** (growth - 1).bit_length()
    return 2 if shift > _CORDIC_GAIN * growth else 1
