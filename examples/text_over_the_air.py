"""Send lines of text from one thread to another. For a real link, change `radio` and `address` at each end.

It prints:
    Heard 'good morning' at ... dB
    Heard 'over and out' at ... dB
"""

from concurrent.futures import ThreadPoolExecutor

import sdr_link
from sdr_link.workflows import Arrival

LINES = ["good morning", "over and out"]


def show(arrival: Arrival) -> None:
    print(f"Heard {arrival.text!r} at {arrival.packet.snr_db:.0f} dB")


with ThreadPoolExecutor() as pool:
    listening = pool.submit(sdr_link.receive, radio="simulated", address="air", files=2, timeout=90, on_packet=show)
    for line in LINES:
        sdr_link.send(text=line, radio="simulated", address="air", tx_gain=-6)
    listening.result()
