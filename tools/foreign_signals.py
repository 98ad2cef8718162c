"""Other people's frames, made with NumPy alone: nothing here comes from our transmitter or our channel."""

from dataclasses import dataclass, field

import numpy as np

from sdr_link import Profile, demodulate

BARKER_13 = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1])
_REACH_SYMBOLS = 24  # of the pulse
_TABLE_STEPS = 256  # a symbol


def psk(order, turn=0.0):
    """In order round the circle, from `turn` of a step."""
    return np.exp(2j * np.pi * (np.arange(order) + turn) / order)


def qam(order):
    levels = np.arange(1 - order**0.5, order**0.5, 2)
    points = np.add.outer(levels, 1j * levels).ravel()
    return points / np.sqrt(np.mean(abs(points) ** 2))


POINTS = {"bpsk": psk(2), "qpsk": qam(4), "8psk": psk(8), "16qam": qam(16), "64qam": qam(64)}


def shaped(symbols, period, rolloff, delay):
    """Σ a[k] g(n − delay − k × period), for an SRRC pulse g that is made from its spectrum, or else a rectangle."""
    t = (np.arange(int(delay + (len(symbols) + 8) * period)) - delay) / period
    nearest = np.rint(t).astype(int)
    padded = np.append(symbols, 0)

    def symbol(k):
        return padded[np.where((k >= 0) & (k < len(symbols)), k, -1)]

    if rolloff is None:  # a sample on an edge takes its share of both symbols
        before = np.floor(t).astype(int)
        share = np.clip((t - before - 0.5) * period + 0.5, 0, 1)
        return (1 - share) * symbol(before) + share * symbol(before + 1)
    f = np.fft.fftfreq(256 * _TABLE_STEPS, 1 / _TABLE_STEPS)
    spectrum = np.cos(np.pi / 2 * np.clip((abs(f) - (1 - rolloff) / 2) / max(rolloff, 1e-9), 0, 1))
    pulse = np.fft.ifft(spectrum).real * _TABLE_STEPS
    steps = np.rint((t - nearest) * _TABLE_STEPS).astype(int)
    reach = _REACH_SYMBOLS if rolloff < 0.2 else _REACH_SYMBOLS // 4
    return sum(symbol(nearest + k) * pulse[steps - k * _TABLE_STEPS] for k in range(-reach, reach + 1))


def template_of(points, known, count, rng):
    """`known` says of each symbol's number whether it is."""
    return np.where(known(np.arange(count)), rng.choice(points, count), np.nan)


def preamble_then_data(preamble, data_count):
    return np.append(preamble, np.full(data_count, np.nan))


@dataclass(frozen=True)
class Sender:
    template: np.ndarray
    points: np.ndarray = field(default_factory=lambda: qam(4))
    rolloff: float | None = 0.35
    symbol_rate: float = 250e3  # as the profile has it
    samples_per_symbol: float = 4
    rate_error: float = 0.0  # the true symbol rate over that, less 1
    differential: bool = False
    cfo: float = 0.005  # in cycles a symbol, at most

    @property
    def sample_rate(self):
        return self.symbol_rate * self.samples_per_symbol

    @property
    def period(self):
        return self.samples_per_symbol / (1 + self.rate_error)

    @property
    def settings(self):
        template = [None if np.isnan(s) else [s.real, s.imag] for s in self.template.astype(complex).tolist()]
        return {
            "version": 1,
            "name": "theirs",
            "symbol_rate": self.symbol_rate,
            "pulse": {"shape": "rect"} if self.rolloff is None else {"rolloff": self.rolloff},
            "constellation": [[point.real, point.imag] for point in self.points.astype(complex).tolist()],
            "frame": {"kind": "foreign", "template": template, "differential": self.differential},
        }

    @property
    def profile(self):
        return Profile.checked(self.settings, "the made-up profile")

    def frame(self, rng):
        """Return its symbols, or its steps, and its bits as bytes."""
        is_data = np.isnan(self.template)
        labels = rng.integers(len(self.points), size=len(is_data))
        bits = labels[is_data, None] >> np.arange(len(self.points).bit_length() - 2, -1, -1) & 1
        return np.where(is_data, self.points[labels], self.template), np.packbits(bits).tobytes()

    def burst(self, symbols, rng, gap_symbols=100):
        """With a random delay, phase and carrier offset."""
        symbols = np.cumprod(np.append(1, symbols)) if self.differential else symbols
        signal = shaped(symbols, self.period, self.rolloff, (gap_symbols + rng.random()) * self.period)
        cycles = rng.random() + rng.uniform(-self.cfo, self.cfo) / self.period * np.arange(len(signal))
        return signal * np.exp(2j * np.pi * cycles)

    def noisy(self, signal, esn0_db, rng):
        deviation = np.sqrt(self.period / 10 ** (esn0_db / 10) / 2)
        return (0.1 * (signal + rng.normal(0, deviation, 2 * len(signal)).view(complex))).astype(np.complex64)

    def send(self, count, esn0_db, rng, *, back_to_back=False):
        """Return the samples of that many frames, and their payloads."""
        frames, payloads = zip(*(self.frame(rng) for _ in range(count)), strict=True)
        bursts = [self.burst(each, rng) for each in ([np.concatenate(frames)] if back_to_back else frames)]
        return self.noisy(np.pad(np.concatenate(bursts), (0, round(50 * self.period))), esn0_db, rng), list(payloads)

    def receive(self, samples):
        return demodulate(samples, self.profile, sample_rate=self.sample_rate)
