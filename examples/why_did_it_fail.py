"""Spoil a recording in three ways, and ask what went wrong. Each gets a page of plots.

It prints:
    weak: too weak
    mistuned: off frequency
    overdriven: clipping
"""

import numpy as np

import sdr_link
from sdr_link import workflows
from sdr_link.channel import Channel

FAULTS = {
    "weak": Channel(esn0_db=3, delay_samples=9000, tail_samples=9000),
    "mistuned": Channel(esn0_db=20, cfo_hz=4e6),
    "overdriven": Channel(esn0_db=20, gain_db=20, clip_level=1),
}

sdr_link.encode(np.random.default_rng(1).bytes(1700), "clean.sigmf-meta")
for name, channel in FAULTS.items():
    workflows.impair("clean.sigmf-meta", f"{name}.sigmf-meta", channel, seed=1)
    result = sdr_link.decode(f"{name}.sigmf-meta", report=f"{name}.html")
    print(f"{name}: {result.verdicts[0].kind}")
