"""Run beside an emulated N210 with no noise: send a burst at each divisor, and save what comes back round its loop."""

import sys
from itertools import islice, pairwise, takewhile

import numpy as np

from sdr_link import Profile, load_profile, modulate
from sdr_link.radios import Listener, open_radio

address, *divisors = sys.argv[1:]
narrow, heard = load_profile("narrow").model_dump(), {}
# SoapySDR shares a device that is open already, which saves half a second at each divisor.
with open_radio("usrp-n210", address=address, sample_rate=25e6, receive=True) as first:
    first._library.call("makeStrArgs", address.encode())
for divisor in map(int, divisors):
    rate = 100e6 / divisor
    profile = Profile.checked(narrow | {"symbol_rate": rate / 4, "max_duration_s": 4e4 / rate}, "narrow, scaled")
    burst = modulate(np.random.default_rng(divisor).bytes(300), profile, sample_rate=rate)
    settings = {"sample_rate": rate, "rx_gain_db": 0, "buffer_samples": 1024}
    with open_radio("usrp-n210", address=address, transmit=True, receive=True, **settings) as radio:
        with Listener(radio) as listener:
            radio.transmit([burst])
            blocks = (block.samples for block in islice(listener, 50_000) if len(block.samples))
            # A burst's faint tails may lie in the blocks either side of the loud ones.
            before, first = next(pair for pair in pairwise(blocks) if abs(pair[1]).max() > 0.01)
            heard[f"{divisor}"] = np.concatenate([before, first, *takewhile(np.any, blocks)])
        assert radio.sample_rate == rate
np.savez("heard.npz", **heard)
