"""Pictures of a chain at work: each turns a few blocks into lines or dots."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sdr_link.channel.theory import integer_error_chances
from sdr_link.dsp.butterworth import Butterworth
from sdr_link.dsp.resampling import resample
from sdr_link.dsp.samples import decibels, power, window
from sdr_link.dsp.spectra import eye, periodogram
from sdr_link.lab import theory
from sdr_link.lab.bench import Bench, Block, Signal
from sdr_link.lab.chain import Chain

SYMBOL_STAGES = ("equalised", "sampled", "symbols")
EYE_STAGES = ("matched", "forward-filtered")
STAGES = ("sent", "shaped", "received", "separated", "baseband", *EYE_STAGES, *SYMBOL_STAGES)

_WAVEFORM_SYMBOLS = 20  # shown, unless x_range says otherwise
_EYE_TRACES = 200
_MOST_DOTS = 100_000

Style = Literal["line", "stems", "traces", "dots", "density", "bars"]


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    style: Style
    x: np.ndarray
    y: np.ndarray  # for "traces", a row for each
    is_ideal: bool = False


@dataclass(frozen=True)
class Subject:
    """What a view looks at."""

    chain: Chain
    stage: str
    block_count: int
    x_range: tuple[float, float] | None

    def blocks(self, rng: np.random.Generator) -> Iterator[Block]:
        bench = Bench(self.chain)
        return (bench.run(rng, oversampled=self.stage in EYE_STAGES) for _ in range(self.block_count))

    def signals(self, rng: np.random.Generator) -> Iterator[Signal]:
        return (block.stages[self.stage] for block in self.blocks(rng))

    def within(self, x: np.ndarray) -> np.ndarray | slice:
        return (self.x_range[0] <= x) & (x <= self.x_range[1]) if self.x_range else slice(None)


def _waveform(subject: Subject, rng: np.random.Generator) -> list[Trace]:
    samples, per_symbol, origin = next(subject.signals(rng))
    symbols = (np.arange(len(samples)) - origin) / per_symbol
    shown = subject.within(symbols) if subject.x_range else (symbols >= -1) & (symbols <= _WAVEFORM_SYMBOLS)
    has_q = np.iscomplexobj(samples) and samples.imag.any()
    rails = {"I": samples.real, "Q": samples.imag} if has_q else {"": samples.real}
    style: Style = "stems" if per_symbol == 1 else "line"
    return [Trace(name, style, symbols[shown], rail[shown]) for name, rail in rails.items()]


def _spectrum(subject: Subject, rng: np.random.Generator) -> list[Trace]:
    total = np.zeros(1)
    for signal in subject.signals(rng):
        frequencies_hz, density = periodogram(signal.samples, sample_rate=signal.per_symbol * subject.chain.baud)
        total = total + density
    shown = subject.within(frequencies_hz)
    level_db = decibels(np.maximum(total, 1e-9 * total.max()) / subject.block_count)
    return [Trace("", "line", frequencies_hz[shown], level_db[shown])]


def _scatter(style: Style) -> Callable[[Subject, np.random.Generator], list[Trace]]:
    def view(subject: Subject, rng: np.random.Generator) -> list[Trace]:
        counted = subject.chain.counted
        per_block = counted.stop - counted.start
        step = per_block * subject.block_count // _MOST_DOTS + 1
        # Thinned block by block, so that memory does not grow with their number.
        blocks = enumerate(subject.signals(rng))
        dots = np.concatenate([signal.samples[counted][-n * per_block % step :: step].copy() for n, signal in blocks])
        points = subject.chain.points
        return [Trace("", style, dots.real, dots.imag), Trace("", "dots", points.real, points.imag, is_ideal=True)]

    return view


def _eye(subject: Subject, rng: np.random.Generator) -> list[Trace]:
    samples, sps, origin = next(subject.signals(rng))
    counted = subject.chain.counted
    first = round(origin) + counted.start * sps
    count = min(_EYE_TRACES, counted.stop - counted.start)
    smoothing = math.ceil(16 / sps)  # straight lines between a few samples would hide the eye's shape
    finer = resample(samples, first, 1 / smoothing, (count + 1) * sps * smoothing + 1)
    return [Trace("", "traces", *eye(finer.real, sps * smoothing))]


def _phase_error(subject: Subject, rng: np.random.Generator) -> list[Trace]:
    error_rad = next(subject.blocks(rng)).phase_error_rad
    symbols = np.arange(len(error_rad))
    shown = subject.within(symbols)
    return [Trace("", "line", symbols[shown], np.degrees(np.angle(np.exp(1j * error_rad[shown]))))]


def _pulse(subject: Subject, rng: np.random.Generator) -> list[Trace]:
    chain = subject.chain
    path = Bench(subject.chain).path
    first = chain.guard_symbols * chain.channel_sps
    count = len(path.pulse) * path.oversampling
    symbols = (np.arange(-1, count + 1) - (count - 1) / 2) / chain.channel_sps
    shown = subject.within(symbols)
    return [Trace("", "line", symbols[shown], window(path.lone_pulse.real, first - 1, first + count + 1)[shown])]


def _separation(subject: Subject) -> tuple[Butterworth, np.ndarray]:
    """The user's filter, and the frequencies at which it loses under 80 dB."""
    separation = Bench(subject.chain).path.separation
    assert separation
    frequencies_hz = np.linspace(0, separation.sample_rate / 2, 4001)
    frequencies_hz = frequencies_hz[power(separation.response(frequencies_hz)) > 1e-8]
    return separation, frequencies_hz[subject.within(frequencies_hz)]


def _filter_gain(subject: Subject, rng: np.random.Generator) -> list[Trace]:
    separation, frequencies_hz = _separation(subject)
    return [Trace("", "line", frequencies_hz, decibels(power(separation.response(frequencies_hz))))]


def _group_delay(subject: Subject, rng: np.random.Generator) -> list[Trace]:
    separation, frequencies_hz = _separation(subject)
    return [Trace("", "line", frequencies_hz, separation.group_delay_s(frequencies_hz))]


def _integer_errors(subject: Subject, rng: np.random.Generator) -> list[Trace]:
    """In at most 32 bins, since there are seldom enough integers to fill one for each error."""
    bits = subject.chain.source.integer_bits or 1
    expected = theory.expected(subject.chain)
    width = max(2**bits // 16, 1)
    centres = np.arange(-(2**bits), 2**bits + 1, width)
    edges = np.r_[centres, centres[-1] + width] - width // 2 - 0.5
    counts = np.zeros(len(centres), int)
    for block in subject.blocks(rng):
        counts += np.histogram(block.integer_errors(bits), edges)[0]
    traces = [Trace("", "bars", centres, counts / width / counts.sum())]
    if "squared-error-variance" in expected:
        possible, chances = integer_error_chances(expected["ber"], bits)
        density = np.histogram(possible, edges, weights=chances, density=True)[0]
        traces.append(Trace("theory", "line", centres, density, is_ideal=True))
    return traces


class View(NamedTuple):
    compute: Callable[[Subject, np.random.Generator], list[Trace]]
    x_label: str
    y_label: str
    stages: tuple[str, ...] = ()  # those it can show; the first unless another is asked for
    needs: str = "chain"


VIEWS = {
    "waveform": View(_waveform, "Time (symbols)", "Amplitude", STAGES),
    "spectrum": View(_spectrum, "Frequency (Hz)", "Power density (dBW/Hz)", STAGES),
    "constellation": View(_scatter("dots"), "I", "Q", SYMBOL_STAGES),
    "histogram": View(_scatter("density"), "I", "Q", SYMBOL_STAGES),
    "eye": View(_eye, "Time (symbols)", "I", EYE_STAGES),
    "phase-error": View(_phase_error, "Time (symbols)", "Phase error (°)"),
    "pulse": View(_pulse, "Time (symbols)", "Amplitude"),
    "filter-gain": View(_filter_gain, "Frequency (Hz)", "Gain (dB)", needs="chain.receiver.separation"),
    "group-delay": View(_group_delay, "Frequency (Hz)", "Group delay (s)", needs="chain.receiver.separation"),
    "integer-errors": View(_integer_errors, "Received less sent", "Probability", needs="chain.source.integer_bits"),
}
