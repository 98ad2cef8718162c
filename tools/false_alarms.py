"""A busy band with no packet in it, and what a receiver makes of that. `sensitivity.py --false-alarms` runs it."""

import math
import resource
import sys

import numpy as np

from sdr_link import Receiver
from sdr_link.channel import Carrier, Hopper
from sdr_link.channel.impairments import white_noise
from sdr_link.channel.neighbours import HOP_PERIOD_S, REACH_HZ, Neighbours

SAMPLE_RATE = 25e6
BLOCK_SAMPLES = round(2 * HOP_PERIOD_S * SAMPLE_RATE)
NOISE_POWER = 1e-5
_STOCK_SAMPLES = 1 << 21
_SCENE_BLOCKS = 10  # between changes of neighbours: 25 ms
_LEVELS_DB = (0, 40)  # above the noise
_PULSE_SAMPLES = (25, 10_000)  # 1 to 400 µs


def busy_band(sample_count, rng):
    """Yield blocks of noise, with up to three carriers and two hoppers that come and go, and pulses of white noise."""
    stock = white_noise(_STOCK_SAMPLES, NOISE_POWER / 2, rng)

    def noise(count):
        """Two random stretches of the stock sum to noise that does not repeat, several times faster than new draws."""
        first, second = rng.integers(len(stock) - count, size=2)
        return stock[first : first + count] + stock[second : second + count]

    for number, start in enumerate(range(0, sample_count, BLOCK_SAMPLES)):
        if number % _SCENE_BLOCKS == 0:
            scene = _draw_scene(rng)
        block = noise(min(BLOCK_SAMPLES, sample_count - start))
        block += scene[: len(block)]
        for first in rng.integers(len(block), size=rng.integers(3)):
            pulse = block[first : first + round(math.exp(rng.uniform(*np.log(_PULSE_SAMPLES))))]
            pulse += 10 ** (rng.uniform(*_LEVELS_DB) / 20) * noise(len(pulse))
        yield block


def _draw_scene(rng):
    """One block of neighbours. It is played in a loop, since making each anew would take longer than receiving it."""
    step_hz = SAMPLE_RATE / BLOCK_SAMPLES  # whole cycles in a block, so that a carrier's phase runs on
    frequencies_hz = step_hz * np.round(rng.uniform(-REACH_HZ, REACH_HZ, rng.integers(4)) / step_hz)
    carriers = [Carrier(rng.uniform(*_LEVELS_DB), frequency_hz) for frequency_hz in frequencies_hz]
    hoppers = [Hopper(level_db) for level_db in rng.uniform(*_LEVELS_DB, rng.integers(3))]
    neighbours = Neighbours(carriers, hoppers, sample_rate=SAMPLE_RATE, burst_power=NOISE_POWER, rng=rng)
    return neighbours.process(np.zeros(BLOCK_SAMPLES, np.complex64))


def count_false_alarms(sample_count):
    """Print and return how many packets, intact or damaged, a receiver of `default` finds."""
    receiver = Receiver("default", sample_rate=SAMPLE_RATE)
    found = fed = 0
    early_mb = None
    for block in busy_band(sample_count, np.random.default_rng(0)):
        found += len(receiver.feed(block))
        fed += len(block)
        if early_mb is None and fed >= sample_count / 10:
            early_mb = _peak_memory_mb()
    found += len(receiver.flush())
    print(f"Packets found in {fed:,} samples: {found}")
    print(f"Peak memory: {early_mb:.0f} MB after the first tenth, {_peak_memory_mb():.0f} MB at the end")
    return found


def _peak_memory_mb():
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e6
