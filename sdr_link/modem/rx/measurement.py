"""What is measured on a burst, in the units that the receiver works in."""

from typing import NamedTuple

from sdr_link.dsp.sync.timing import SymbolClock


class Measurement(NamedTuple):
    clock: SymbolClock
    carrier_rad: float  # a sample, on average
    signal_to_noise: float  # a mean symbol's received energy over the noise density
    floor_ratio: float  # the same, for the noise where there is no signal; NaN if there is no such place
    error_ratio: float  # the equalised symbols' error power over their own
