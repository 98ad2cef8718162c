"""How a signal is modulated, from its clips. Frequencies are in cycles a sample of those.

Each line in the envelope may be the symbol rate, and the one at which the symbols form a constellation is. If none
does, a line is believed only if it stands alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from sdr_link.analysis.alphabets import ALPHABETS, Alphabet
from sdr_link.analysis.clock import ClockLine, Envelope
from sdr_link.analysis.humps import Hump
from sdr_link.analysis.lock import lock
from sdr_link.analysis.naming import BLOCK_SYMBOLS, fits, name_constellation
from sdr_link.analysis.pulse import PulseMeter, fit_spectrum
from sdr_link.analysis.survey import Clip
from sdr_link.dsp.matched_filter import matched_filter
from sdr_link.dsp.resampling import resample
from sdr_link.dsp.samples import downconvert, mean_power, power, tone
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.dsp.tones import strongest_tone

_NAMING_SYMBOLS = 4096
_CLOCK_SAMPLES = 1 << 17
_EDGE_SYMBOLS = 80  # how far inside the survey's edges a burst's own may lie
_MIN_GAP_SYMBOLS = 8
_MIN_READINGS = 6  # clips are read until there are this many, and they have this many symbols
_ENOUGH_SYMBOLS = 1 << 15
_MAX_TRIES = 4  # of lines
_RATES = 0.8, 1.7  # over the half-power width, between which a line is believed without a constellation
_TONE_SHARE = 0.65  # of the power; on-off keying has a half
_CARRIER_SHARE = 0.4
_KEYED_TONE_SHARE = 0.06  # of the power, in a second tone, whose beat with the first would pass for a symbol rate
_MIN_LINEAR = 0.86  # of the power that is not noise; FSK of index 1 is half BPSK, and half tones
_FLAT = 0.06  # the variance of a constant envelope's power, over its mean², is under this
_MAX_RENAMED = 4  # clips that do not fit


class Reading(NamedTuple):
    """One clip, demodulated."""

    symbols: np.ndarray  # on the constellation's scale, from the burst's first to its last
    gains: np.ndarray  # as in `Lock`
    error: float  # the mean square, in a typical block
    has_start: bool  # whether the first symbol is the burst's own
    has_end: bool


@dataclass
class Modulation:
    power: float
    centre: float = 0.0
    rate: float | None = None
    rolloff: float | None = None  # also None for a rectangle, which is told only with an alphabet
    alphabet: Alphabet | None = None
    doubt: str = ""  # why there is no alphabet
    is_flat: bool = False  # its envelope is constant
    readings: list[Reading] = field(default_factory=list)
    misfits: int = 0  # clips that do not have that alphabet
    others: tuple[str, ...] = ()  # what some of those have
    # Symbols with the carrier still in them, if there is a rate but no alphabet.
    unlocked: np.ndarray = field(default_factory=lambda: np.zeros(0, np.complex64))


class _Demodulator(NamedTuple):
    envelope: Envelope
    line: ClockLine
    centre: float
    rolloff: float
    noise_density: float
    snr: float

    def tuned(self, clip: Clip) -> np.ndarray:
        return downconvert(clip.samples, 0, 1.0, 2 * math.pi * self.centre)

    def halves(self, clip: Clip, alphabet: Alphabet) -> tuple[float, np.ndarray]:
        """The instant of the burst's first symbol, and from there to its last the matched filter's output."""
        period = 1 / self.line.rate
        first = (clip.burst.start + self.envelope.first_instant(clip.samples[clip.burst], self.line)) % period
        matched = matched_filter(min(self.rolloff, max(period - 1, 0.02)), period)
        halves = matched(self.tuned(clip), first, period / 2, 2 * math.ceil(len(clip.samples) / period))
        roughly = slice(round(clip.burst.start / period), round(clip.burst.stop / period))
        on = _symbols_on(np.abs(halves[::2]), roughly, alphabet, self.noise_density / period)
        return first + on.start * period, halves[2 * on.start : 2 * on.stop]


def find_modulation(clips: Sequence[Clip], hump: Hump, noise_density: float) -> Modulation:
    bursts = _first_samples([clip.samples[clip.burst] for clip in clips], _CLOCK_SAMPLES)
    longest = max(bursts, key=len)
    if len(longest) < max(BLOCK_SYMBOLS, 2 / hump.width):
        return Modulation(hump.power, doubt="it is too brief")
    envelope = Envelope(bursts, hump)
    is_inside = np.abs(envelope.frequencies) <= hump.extent / 2
    excess = float((envelope.density - noise_density) @ is_inside) / len(is_inside)
    found = Modulation(max(excess, hump.power / 4))

    found.doubt = "its envelope has no line at a symbol rate, as with noise, OFDM, analogue signals or too few symbols"
    for line in envelope.candidates()[:_MAX_TRIES]:
        centre, rolloff = fit_spectrum(envelope.frequencies / line.rate, envelope.density, noise_density)
        snr = found.power / (noise_density * line.rate + 1e-30)
        demodulator = _Demodulator(envelope, line, centre * line.rate, rolloff, noise_density, snr)
        halves = _for_naming(demodulator, clips)
        alphabet, doubt = name_constellation(halves, demodulator.snr)
        if alphabet and (read := _read(demodulator, clips, alphabet)):
            return replace(read, power=found.power)
        if line.is_sure:
            found.doubt = doubt or "much of its power is in something other than the symbols, such as a carrier"
            if _RATES[0] < line.rate / hump.width < _RATES[1]:
                found.rate, found.unlocked = line.rate, np.concatenate(halves)[::2]

    inside = _within(longest, 0.6 * hump.extent)
    step_rad, (first, second) = _tones(inside, found.power)
    if first > _TONE_SHARE:
        return Modulation(found.power, step_rad / (2 * math.pi), doubt="it is a tone, or mostly one")
    if second > max(_KEYED_TONE_SHARE, first / 3) or _is_flat(inside, noise_density * min(hump.extent * 1.2, 1)):
        doubt = "it has a nearly constant envelope or several tones, as in FM or FSK"
        return Modulation(found.power, rate=_keying_rate(bursts, hump), doubt=doubt, is_flat=True)
    if found.rate and first > _CARRIER_SHARE:
        found.doubt = "about half of its power is a carrier, as in on-off keying"
    return found


def _read(demodulator: _Demodulator, clips: Sequence[Clip], alphabet: Alphabet) -> Modulation | None:
    """Demodulate each clip whole. None if that does not bear the constellation out. The power is left to the caller."""
    rate = demodulator.line.rate
    meter = PulseMeter(1 / rate)
    readings: list[Reading] = []
    offsets, misfits = [], []
    for clip in clips:
        if len(readings) >= _MIN_READINGS and sum(len(reading.symbols) for reading in readings) > _ENOUGH_SYMBOLS:
            break
        first, halves = demodulator.halves(clip, alphabet)
        if len(halves) < 2 * BLOCK_SYMBOLS:
            continue
        symbols, gains, offset = lock(halves, alphabet)
        decisions = alphabet.nearest(symbols)
        blocks = power(symbols - decisions)[: len(symbols) // BLOCK_SYMBOLS * BLOCK_SYMBOLS].reshape(-1, BLOCK_SYMBOLS)
        if not fits(symbols, alphabet, error := float(np.median(blocks.mean(axis=1)))):
            misfits.append(clip)
            continue
        # A gap may have been too short for the survey to see.
        has_start = clip.has_start or first * rate > _MIN_GAP_SYMBOLS
        has_end = clip.has_end or (len(clip.samples) - first) * rate - len(symbols) > _MIN_GAP_SYMBOLS
        readings.append(Reading(symbols, gains, error, has_start, has_end))
        offsets.append(offset)
        step, count = 1 / meter.OVERSAMPLING, meter.OVERSAMPLING * len(symbols)
        samples = resample(_within(demodulator.tuned(clip), meter.OVERSAMPLING * rate / 2), first, step / rate, count)
        meter.add(samples * tone(-2 * math.pi * offset * step, count), decisions * gains)
    if not readings or meter.linear_share() * (1 + 1.2 * np.median([each.error for each in readings])) < _MIN_LINEAR:
        return None
    namings = (name_constellation(_for_naming(demodulator, [clip]), demodulator.snr) for clip in misfits[:_MAX_RENAMED])
    others = tuple(sorted({other.name for other, _ in namings if other and other is not alphabet}))
    centre = demodulator.centre + float(np.median(offsets)) * rate
    return Modulation(
        0.0, centre, rate, meter.rolloff(), alphabet, readings=readings, misfits=len(misfits), others=others
    )


def _symbols_on(sizes: np.ndarray, roughly: slice, alphabet: Alphabet, noise: float) -> range:
    """From a burst's first symbol to its last, where the sizes cross between the noise's and the constellation's."""
    least = float(np.abs(alphabet.points).min()) * math.sqrt(max(mean_power(sizes[roughly]) - noise, 1e-30))
    threshold = max((least + min(0.7 * math.sqrt(noise), least / 2)) / 2, 1.1 * math.sqrt(noise), 1e-15)
    sums = np.append(0, np.cumsum(np.clip(sizes / threshold - 1, -1, 1)))
    middle = (roughly.start + roughly.stop) // 2
    latest, earliest = min(roughly.start + _EDGE_SYMBOLS, middle), max(roughly.stop - _EDGE_SYMBOLS, middle)
    return range(int(sums[: latest + 1].argmin()), earliest + int(sums[earliest:].argmax()))


def _within(samples: np.ndarray, reach: float) -> np.ndarray:
    """Without the frequencies beyond ±`reach`."""
    size = scipy.fft.next_fast_len(len(samples))
    spectrum = scipy.fft.fft(samples, size) * (np.abs(scipy.fft.fftfreq(size)) <= reach)
    return scipy.fft.ifft(spectrum)[: len(samples)]


def _tones(samples: np.ndarray, signal_power: float) -> tuple[float, tuple[float, float]]:
    """The strongest tone's frequency in radians a sample, and the share of the power in it and in the next."""
    step_rad, first = strongest_tone(samples)
    carrier = tone(step_rad, len(samples))
    _, second = strongest_tone(samples - carrier * np.vdot(carrier, samples) / len(samples))
    return step_rad, (first / len(samples) / signal_power, second / len(samples) / signal_power)


def _is_flat(samples: np.ndarray, noise: float) -> bool:
    """A constant envelope of power S, in noise of power N, has a power whose variance is 2SN + N²."""
    powers = power(samples[len(samples) // 10 : -len(samples) // 10]).astype(float)
    signal = powers.mean() - noise
    return bool(signal > noise and powers.var() - 2 * signal * noise - noise**2 < _FLAT * signal**2)


def _keying_rate(bursts: list[np.ndarray], hump: Hump) -> float | None:
    """The frequency of FSK is itself a train of pulses, with a line of its own."""
    insides = [_within(burst, 0.6 * hump.extent) for burst in bursts if len(burst) >= BLOCK_SYMBOLS]
    frequencies = [np.angle(inside[1:] * inside[:-1].conj()).astype(np.complex64) for inside in insides]
    longest = max(frequencies, key=len)
    if strongest_tone(longest - longest.mean())[1] > 0.1 * longest.var() * len(longest):
        return None  # a tone or a sweep
    lines = Envelope(frequencies, Hump(0, hump.width / 5, hump.extent, float(longest.var()), 0)).lines(4)
    if not (lines and lines[0].is_sure):
        return None
    period = max(round(1 / lines[0].rate), 1)
    levels = moving_average(longest.real - longest.real.mean(), period // 3)
    is_harmonic = levels[period:] @ levels[:-period] > 0.4 * levels @ levels
    return None if is_harmonic else lines[0].rate


def _first_samples(bursts: list[np.ndarray], count: int) -> list[np.ndarray]:
    starts = np.cumsum([0, *map(len, bursts)])
    return [burst[:count] for burst, start in zip(bursts, starts, strict=False) if start < count]


def _for_naming(demodulator: _Demodulator, clips: Sequence[Clip]) -> list[np.ndarray]:
    """The middles of the first bursts."""
    parts: list[np.ndarray] = []
    for clip in clips:
        if (wanted := 2 * _NAMING_SYMBOLS - sum(map(len, parts))) > _NAMING_SYMBOLS:
            _, halves = demodulator.halves(clip, ALPHABETS["16qam"])
            parts.append(halves[max(len(halves) - wanted, 0) // 4 * 2 :][:wanted])
    return parts
