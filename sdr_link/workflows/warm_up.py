"""Having the receiver's kernels ready before they are needed."""

from dataclasses import replace
from functools import cache

from sdr_link.channel import Channel, Echo, Spur
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.modem.transmitter import modulate


@cache
def load_kernels() -> None:
    """Load them from the cache or, on a first run, compile them, which takes a minute.

    Between them, these bursts go through every round that the receiver has, with each code.
    """
    spoilt = Channel(echoes=(Echo(130e-9, 0.3),), spurs=(Spur(2e6, 10),), delay_samples=999, clock_ppm=20)
    plain = Channel(delay_samples=999)
    cases = ("qpsk-3/4", spoilt, 5), ("qpsk-3/4", spoilt, 2), ("16qam-3/4", plain, 9), ("qpsk-5/6-ldpc", spoilt, 5)
    for mode, faults, esn0_db in cases:
        burst = modulate(bytes(400), "default", sample_rate=25e6, mode=mode)
        channel = replace(faults, esn0_db=esn0_db)
        heard = channel.apply(burst, sample_rate=25e6, symbol_rate=12.5e6, seed=1)
        for reception in Receiver("default", sample_rate=25e6).receptions([heard]):
            reception.inspect()
