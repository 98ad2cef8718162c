"""What is measured on a burst, in the units that the receiver works in."""

from dataclasses import dataclass

from sdr_link.dsp.sync.timing import SymbolClock


@dataclass(frozen=True)
class Measurement:
    clock: SymbolClock
    carrier_rad: float  # a sample, on average
    signal_to_noise: float  # a mean symbol's received energy over the noise density
    error_ratio: float  # the equalised symbols' error power over their own
