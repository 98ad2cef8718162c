"""Having the receiver's kernels ready before they are needed."""

from functools import cache

from sdr_link.channel import Channel, Echo, Spur
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.modem.transmitter import modulate


@cache
def load_kernels() -> None:
    """Load them from the cache or, on a first run, compile them, which takes a minute.

    Between them, a burst that nearly decodes and one that cannot go through every round that the receiver has.
    A third does so with the LDPC code.
    """
    for mode, esn0_db in ("qpsk-3/4", 5.0), ("qpsk-3/4", 2.0), ("qpsk-5/6-ldpc", 5.0):
        burst = modulate(bytes(200), "default", sample_rate=25e6, mode=mode)
        channel = Channel(
            esn0_db=esn0_db, echoes=(Echo(130e-9, 0.3),), spurs=(Spur(2e6, 10),), delay_samples=999, clock_ppm=20
        )
        heard = channel.apply(burst, sample_rate=25e6, symbol_rate=12.5e6, seed=1)
        for reception in Receiver("default", sample_rate=25e6).receptions([heard]):
            reception.inspect()
