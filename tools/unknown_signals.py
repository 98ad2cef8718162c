"""Signals for `inspect` to find. They are made from the textbook's formulas, and use nothing of sdr-link.

python tools/unknown_signals.py FILE.cf32    writes the recording of docs/inspect.md
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len
from scipy.ndimage import gaussian_filter1d
from scipy.signal import resample


def psk(order):
    return np.exp(2j * np.pi * np.arange(order) / order)


def grid(columns, rows, corner=0):
    """A rectangle of points, less a square of `corner` by `corner` at each corner."""
    i, q = np.meshgrid(np.arange(1 - columns, columns, 2), np.arange(1 - rows, rows, 2))
    return unit((i + 1j * q)[(abs(i) < columns - 2 * corner) | (abs(q) < rows - 2 * corner)])


def unit(values):
    return values / np.sqrt(np.mean(abs(values) ** 2))


# Each with the Es/N0 in dB at which 1% of its symbols are wrong.
CONSTELLATIONS = {
    "bpsk": (psk(2), 4.3),
    "qpsk": (grid(2, 2), 8.2),
    "8psk": (psk(8), 13.6),
    "16qam": (grid(4, 4), 15.7),
    "64qam": (grid(8, 8), 22.0),
}
RARER = {
    "16psk": (psk(16), 19.4),
    "32qam": (grid(6, 6, 1), 18.9),
    "128qam": (grid(12, 12, 2), 25.1),
    "256qam": (grid(16, 16), 28.2),
    "16apsk": (unit(np.append(psk(4) * 1j**0.5, 2.75 * psk(12) * 1j ** (1 / 6))), 16.3),
}


def noise(rng, count, power=1.0):
    return rng.normal(scale=np.sqrt(power / 2), size=2 * count).view(complex)


def shaped(symbols, period, rolloff):
    """Unit power at `period` samples a symbol, which may be any number. A `rolloff` of None holds each symbol."""
    if rolloff is None:
        fine = symbols[(np.arange(int(len(symbols) * period) * 8) / (8 * period)).astype(int)]
        return fine.reshape(-1, 8).mean(axis=1)
    spectrum = fft(np.pad(symbols, (24, 24)), size := next_fast_len(len(symbols) + 48))
    frequencies = fftfreq(16 * size, 1 / 16)
    response = np.cos(np.pi / 2 * np.clip((abs(frequencies) - 0.5) / max(rolloff, 1e-9) + 0.5, 0, 1))
    fine = 16 * ifft(np.tile(spectrum, 16) * response)
    return np.interp(np.arange(0, 16 * (len(symbols) + 48) - 1, 16 / period), np.arange(len(fine)), fine)


def on_air(rng, clean, period, esn0_db, offset=0.0):
    """Add a carrier offset in cycles a sample, a phase and noise, to a signal of unit power. The level is −26 dBFS."""
    carrier = np.exp(2j * np.pi * (offset * np.arange(len(clean)) + rng.random()))
    return (0.05 * (clean * carrier + noise(rng, len(clean), period / 10 ** (esn0_db / 10)))).astype(np.complex64)


def in_bursts(rng, frames, period, rolloff):
    """With gaps of 150 to 600 symbols."""
    gaps = [np.zeros(rng.integers(150, 600)) for _ in range(len(frames) + 1)]
    return shaped(np.concatenate([gaps[0], *map(np.append, frames, gaps[1:])]), period, rolloff)


@dataclass
class Made:
    samples: np.ndarray
    constellation: str
    period: float
    rolloff: float
    offset: float
    esn0_db: float
    layout: str


def linear(rng, name, margin_db=3.0):
    """Steady, one burst or several, of 1,000 to 8,000 symbols in all, at 2 to 32 samples a symbol, anywhere in band."""
    points, needed_db = (CONSTELLATIONS | RARER)[name]
    period, rolloff = 2 ** rng.uniform(1, 5), rng.uniform(0.1, 0.9)
    offset = rng.uniform(-0.9, 0.9) * (0.5 - (1 + rolloff) / 2 / period)
    symbols = rng.choice(points, round(1000 * 2 ** rng.uniform(0, 3)))
    layout = str(rng.choice(["steady", "burst", "bursts"]))
    if layout == "steady":
        clean = shaped(symbols, period, rolloff)[round(30 * period) : -round(30 * period)]
    else:
        clean = in_bursts(rng, np.array_split(symbols, 1 if layout == "burst" else rng.integers(2, 6)), period, rolloff)
    esn0_db = needed_db + margin_db
    return Made(on_air(rng, clean, period, esn0_db, offset), name, period, rolloff, offset, esn0_db, layout)


def guide():
    """Eight frames of QPSK at 4 MS/s, each a preamble of 48 symbols, two bytes and some text; and those payloads."""
    rng = np.random.default_rng(18)
    words = ["amber", "north", "seven", "tide", "lantern", "gull", "quay", "fog", "rope", "keel"]
    payloads = [rng.bytes(2) + " ".join(rng.choice(words, 30))[:98].encode() for _ in range(8)]
    points = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
    preamble = rng.choice(points, 48)
    frames = [
        np.append(preamble, points[np.unpackbits(np.frombuffer(payload, np.uint8)).reshape(-1, 2) @ [2, 1]])
        for payload in payloads
    ]
    period = 4e6 / 612.5e3
    return on_air(rng, in_bursts(rng, frames, period, 0.35), period, 17, 2.5e3 / 4e6), payloads


def _frequency_modulated(cycles):
    return np.exp(2j * np.pi * np.cumsum(cycles))


def _held(values, period):
    return values[(np.arange(int(len(values) * period)) / period).astype(int)]


def fsk(rng, count, period, levels, index, bandwidth_time=None):
    steps = _held(rng.choice(np.arange(1.0 - levels, levels, 2), count), period) * index / 2 / period
    return _frequency_modulated(gaussian_filter1d(steps, 0.1325 * period / bandwidth_time) if bandwidth_time else steps)


def _audio(rng, count, period):
    return unit(gaussian_filter1d(rng.normal(size=int(count * period)), period * rng.uniform(0.5, 3)))


def _ofdm(rng, count, period):
    carriers = int(rng.choice([52, 200, 600]))
    size = round(carriers * period)
    cells = np.zeros((count // carriers + 2, size), complex)
    used = np.arange(1, carriers // 2 + 1)
    cells[:, [*used, *-used]] = rng.choice(grid(*[rng.choice([2, 4])] * 2), (len(cells), carriers))
    blocks = ifft(cells)
    return unit(np.hstack([blocks[:, -size // rng.choice([4, 8]) :], blocks]).ravel())


def _offset_qpsk(rng, count, period):
    halves = rng.choice([-1, 1], 2 * count) * np.tile([1, 1j], count)
    parts = [shaped(halves[n::2], 2 * (half := round(period / 2)), 0.35) for n in (0, 1)]
    return unit(parts[0] + np.roll(parts[1], half))


def _keyed(points):
    return lambda rng, count, period: shaped(rng.choice(unit(points), count), period, rng.choice([0.35, None]))


# What has no constellation that `inspect` names. Each takes a generator, a count of symbols and their period.
OTHERS = {
    "noise": lambda rng, count, period: np.zeros(int(count * period)),
    "filtered noise": lambda rng, count, period: unit(resample(noise(rng, count), int(count * period))),
    "tone": lambda rng, count, period: np.ones(int(count * period)),
    "two tones": lambda rng, count, period: np.sqrt(2) * np.cos(np.pi * np.arange(count * period) / period),
    "chirp": lambda rng, count, period: _frequency_modulated(
        (np.arange(count * period) / period / 128 % 1 - 0.5) / period
    ),
    "AM": lambda rng, count, period: unit(1 + 0.3 * _audio(rng, count, period)),
    "FM": lambda rng, count, period: _frequency_modulated(_audio(rng, count, period) * rng.uniform(0.1, 0.5) / period),
    "FM of a tone": lambda rng, count, period: np.exp(
        1j * rng.uniform(0.5, 5) * np.sin(np.arange(count * period) / period * rng.uniform(0.1, 1))
    ),
    "FSK": lambda rng, count, period: fsk(rng, count, period, 2, rng.choice([0.5, 0.7, 1, 2])),
    "GFSK": lambda rng, count, period: fsk(rng, count, period, 2, rng.choice([0.32, 0.5, 1]), rng.choice([0.3, 0.5])),
    "4-FSK": lambda rng, count, period: fsk(rng, count, period, 4, rng.choice([0.25, 0.5, 1])),
    "OFDM": _ofdm,
    "offset QPSK": _offset_qpsk,
    "on-off": _keyed(np.array([0.0, 1])),
    "4-PAM": _keyed(grid(4, 1)),
    "8-QAM": _keyed(grid(4, 2)),
    "star 8-QAM": _keyed(np.append(grid(2, 2), 1.93 * psk(4))),
}


def other(rng, kind):
    """Steady or in a burst, at 5 to 35 dB."""
    period = 2 ** rng.uniform(2.5, 4.5)
    clean = OTHERS[kind](rng, round(500 * 2 ** rng.uniform(0, 3)), period)
    offset = rng.choice([0, rng.uniform(-0.15, 0.15)])
    return on_air(rng, np.pad(clean, rng.choice([0, 4000])), period, rng.uniform(5, 35), offset)


if __name__ == "__main__":
    with Path(sys.argv[1]).open("xb") as file:
        guide()[0].tofile(file)
