"""Count the packets that survive white noise, with only the modem and the channel model.

It prints:
    Es/N0  delivered
     3 dB    0 of 20
     6 dB   ... of 20
     9 dB   20 of 20
"""

import numpy as np

import sdr_link
from sdr_link.channel import Channel

PACKETS = 20

profile, rng = sdr_link.load_profile("default"), np.random.default_rng(1)
rate = profile.usual_sample_rate


def is_delivered(esn0_db: float) -> bool:
    payload = rng.bytes(profile.max_payload_bytes)
    channel = Channel(esn0_db=esn0_db, delay_samples=rng.uniform(0, 1000), cfo_hz=rng.uniform(-1e5, 1e5))
    burst = sdr_link.modulate(payload, profile, sample_rate=rate)
    iq = channel.apply(burst, sample_rate=rate, symbol_rate=profile.symbol_rate, seed=rng)
    return any(packet.payload == payload for packet in sdr_link.demodulate(iq, profile, sample_rate=rate))


print("Es/N0  delivered")
for esn0_db in (3, 6, 9):
    print(f"{esn0_db:2} dB {sum(is_delivered(esn0_db) for _ in range(PACKETS)):4} of {PACKETS}")
