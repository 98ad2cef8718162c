"""What a chain's measurements should be, where a closed form exists.

With nothing but filters between symbol and decision, the sounding gives the interference and the noise that a
decision meets, and the error rates follow exactly. The pulse is taken as uncut, and acquisition as perfect.
"""

import math
from functools import reduce

import numpy as np

from sdr_link.channel.theory import ErrorRates, error_rates, squared_error_variance
from sdr_link.dsp.equalise.equalisers import Equaliser
from sdr_link.dsp.samples import decibels, power
from sdr_link.dsp.sync.loops import symmetry
from sdr_link.lab.chain import Chain
from sdr_link.lab.chain_parts import MAX_BLOCK_SAMPLES
from sdr_link.lab.signal_path import SignalPath

_UNCUT_SYMBOLS = 256
_MOST_CASES = 2**16  # points × patterns of interference × phases
_LEFT_OVER = 0.1  # interference up to this share of the noise may be counted as noise
_SLIGHT = 0.01  # more interference than this misleads acquisition
_SLOW_TURN = 0.01  # cycles a symbol; a faster carrier offset also mistunes the filters


def expected(chain: Chain) -> dict[str, float]:
    """Return the closed form of each quantity that has one."""
    span_symbols = max(min(_UNCUT_SYMBOLS, MAX_BLOCK_SAMPLES // 10 // chain.channel_sps), chain.pulse.span_symbols)
    path = SignalPath(chain.model_copy(update={"pulse": chain.pulse.model_copy(update={"span_symbols": span_symbols})}))
    if not _is_linear(chain):
        return {}
    equaliser = path.equaliser(chain.channel.gain_range[0])
    phases_rad = _phases_rad(chain)
    distortion = abs(equaliser.gain - 1) ** 2 + power(equaliser.interference).sum()
    if chain.receiver.acquire != "none" and distortion > _SLIGHT:
        return {}
    if loop := chain.receiver.loop:
        order = symmetry(chain.points)
        is_open_costas = loop.detector == "costas" and loop.bandwidth == 0
        if is_open_costas and distortion < 1e-6:
            return {"detector-output": float(np.sin(order * phases_rad).mean()) / order}
        return {}

    values = {} if phases_rad.any() else {"mse": equaliser.mean_squared_error}
    if not len(equaliser.feedback) and (rates := _rates(chain, equaliser, phases_rad)):
        values |= {"ber": rates.bit, "ser": rates.symbol, "ber-bound": rates.symbol / chain.symbol_bits}
        if chain.source.integer_bits and chain.symbol_bits == 2 - chain.is_one_rail and not phases_rad.any():
            values["squared-error-variance"] = squared_error_variance(rates.bit, chain.source.integer_bits)
    return values


def in_white_noise(chain: Chain) -> dict[str, float]:
    """Return the error rates of the same modulation at the same Es/N0, with no other fault."""
    path = SignalPath(chain)
    gain = float(np.mean(chain.channel.gain_range))
    rates = error_rates(chain.points, -float(decibels(2 * path.noise_variance(gain) / gain**2 / path.sounding.energy)))
    return {"ber": rates.bit, "ser": rates.symbol}


def _is_linear(chain: Chain) -> bool:
    """Whether the same filters meet every symbol, and no other user's signal does."""
    channel = chain.channel
    receiver = chain.receiver
    converters = chain.converters
    spacing_hz = chain.carrier and chain.carrier.spacing_hz
    is_alone = chain.users == 1 or (chain.pulse.shape == "srrc" and (spacing_hz or 0) >= chain.width_hz)
    is_rounded = converters and (converters.dac_bits or converters.adc_bits)
    snr_varies = channel.noise_variance and len(set(channel.gain_range)) > 1
    # Decisions refine a phase without bias, but not the gain that a constellation with several sizes needs.
    acquires_well = receiver.acquire == "none" or (
        receiver.acquire == "phase"
        and receiver.equaliser == "none"
        and np.ptp(np.abs(chain.points)) < 1e-3
        and not channel.cfo_hz
    )
    turns_slowly = abs(channel.cfo_hz) <= _SLOW_TURN * chain.baud
    return bool(is_alone and acquires_well and turns_slowly and not is_rounded and not snr_varies)


def _phases_rad(chain: Chain) -> np.ndarray:
    """Phase errors that stand for those of the counted symbols."""
    channel = chain.channel
    counted = chain.counted
    if chain.receiver.acquire != "none":
        return np.zeros(1)
    symbols = np.arange(counted.start, counted.stop) if channel.cfo_hz else np.zeros(1)
    phases_rad = (math.radians(channel.phase_deg) + 2 * np.pi * channel.cfo_hz / chain.baud * symbols) % (2 * np.pi)
    count = min(len(phases_rad), 512)
    return np.sort(phases_rad)[((np.arange(count) + 0.5) * len(phases_rad) / count).astype(int)]


def _rates(chain: Chain, equaliser: Equaliser, phases_rad: np.ndarray) -> ErrorRates | None:
    """Average over every pattern of the strongest neighbours. None if too many of them matter."""
    points = chain.points
    rails = 1 if chain.is_one_rail else 2
    gains = equaliser.interference[np.argsort(-np.abs(equaliser.interference))]
    affordable = max(int(math.log(_MOST_CASES / len(phases_rad), len(points))) - 1, 0)
    listed = min(affordable, np.count_nonzero(power(gains) > 1e-4 * equaliser.noise + 1e-12))
    left_over = float(power(gains[listed:]).sum())
    if left_over > _LEFT_OVER * equaliser.noise + 1e-6:
        return None
    patterns = reduce(np.add.outer, [gain * points for gain in gains[:listed]], np.zeros(1))
    esn0_db = -float(decibels((equaliser.noise + left_over) * 2 / rails))
    return error_rates(points, esn0_db, gain=equaliser.gain, phase_rad=phases_rad, interference=patterns)
