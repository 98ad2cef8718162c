"""Having the receiver's kernels ready before they are needed."""

from sdr_link.modem.rx.receiver import Receiver
from sdr_link.modem.transmitter import modulate


def load_kernels() -> None:
    """Load them from the cache or, on a first run, compile them, which takes many seconds."""
    burst = modulate(bytes(100), "default", sample_rate=25e6)
    for reception in Receiver("default", sample_rate=25e6).receptions([burst]):
        reception.inspect()  # the full fit, which a weak burst needs
