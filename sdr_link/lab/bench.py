"""One block of random bits through a textbook chain, with the signal kept at every stage."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from sdr_link.channel.impairments import white_noise
from sdr_link.dsp.constellations import map_bits
from sdr_link.dsp.detection import Alignment, align, correlator, decide_bits
from sdr_link.dsp.equalise.equalisers import Equaliser
from sdr_link.dsp.samples import power, tone, window
from sdr_link.dsp.sync.loops import LoopTrack, track_carrier
from sdr_link.lab.chain import Chain
from sdr_link.lab.signal_path import SignalPath


class Signal(NamedTuple):
    samples: np.ndarray
    per_symbol: int  # samples
    origin: float  # the sample at the middle of the first symbol


@dataclass(frozen=True, eq=False)
class Block:
    stages: dict[str, Signal]  # by the names that a figure's `stage` takes
    sent_bits: np.ndarray  # of the counted symbols
    decided_bits: np.ndarray
    phase_error_rad: np.ndarray  # for every symbol
    loop: LoopTrack | None  # if the receiver has a carrier loop

    def integer_errors(self, bits: int) -> np.ndarray:
        """Read the bits as integers, most significant first, and return received less sent."""
        differences = (self.decided_bits.astype(int) - self.sent_bits)[: len(self.sent_bits) // bits * bits]
        return differences.reshape(-1, bits) @ 2 ** np.arange(bits)[::-1]


class Bench:
    """Runs blocks through a chain: map and shape, add the channel and noise, then match, equalise and decide."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.path = SignalPath(chain)
        self._step_rad = 2 * np.pi * chain.channel.cfo_hz / chain.baud  # in a symbol
        self._half_pulse = (len(self.path.pulse) - 1) / 2

    def measure(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Run a block, and return the trials of each quantity that the chain can measure."""
        chain = self.chain
        counted = chain.counted
        block = self.run(rng)
        wrong = block.sent_bits != block.decided_bits
        error = (block.stages["equalised"].samples - block.stages["symbols"].samples)[counted]
        trials = {
            "ber": wrong,
            "ser": wrong.reshape(-1, chain.symbol_bits).any(axis=1),
            "mse": power(error.real if chain.is_one_rail else error),
        }
        if block.loop:
            trials["detector-output"] = block.loop.detector_rad[counted]
            trials["loop-frequency"] = block.loop.step_rad[counted] * chain.baud / (2 * np.pi)
        if chain.source.integer_bits:
            trials["squared-error-variance"] = block.integer_errors(chain.source.integer_bits) ** 2
        return trials

    def run(self, rng: np.random.Generator, *, oversampled: bool = False) -> Block:
        """With `oversampled`, also work out the receiver's signals between the sampling instants."""
        chain = self.chain
        stages: dict[str, Signal] = {}
        bits = self._transmit(rng, stages)
        channel_gain = rng.uniform(min(chain.channel.gain_range), max(chain.channel.gain_range))
        self._carry(rng, channel_gain, stages)
        phase_rad, loop = self._receive(channel_gain, oversampled, stages)
        offset_rad = math.radians(chain.channel.phase_deg) + self._step_rad * np.arange(len(phase_rad))
        decided = decide_bits(stages["equalised"].samples[chain.counted], chain.points)
        return Block(stages, bits[-len(decided) :], decided, offset_rad - phase_rad, loop)

    def _transmit(self, rng: np.random.Generator, stages: dict[str, Signal]) -> np.ndarray:
        """Add up all users' signals, and return the bits of the one that the receiver wants."""
        chain = self.chain
        path = self.path
        origin = chain.guard_symbols * chain.digital_sps + self._half_pulse
        bits = rng.integers(0, 2, (chain.users, chain.counted.stop * chain.symbol_bits), np.uint8)
        bits[:, : len(chain.source.start_bits)] = list(map(int, chain.source.start_bits))
        for user, user_bits in enumerate(bits, 1):
            symbols = map_bits(user_bits, chain.points)
            shaped = path.shape(symbols)
            sent = path.send(shaped, user) if user == 1 else stages["sent"].samples + path.send(shaped, user)
            stages["sent"] = Signal(sent, chain.channel_sps, origin * path.oversampling)
            if user == chain.receiver.user:
                stages |= {"symbols": Signal(symbols, 1, 0), "shaped": Signal(shaped, chain.digital_sps, origin)}
        return bits[chain.receiver.user - 1]

    def _carry(self, rng: np.random.Generator, channel_gain: float, stages: dict[str, Signal]) -> None:
        """The channel, and the receiver as far as its mixer, where the oscillators' offsets show."""
        chain = self.chain
        path = self.path
        sent = stages["sent"]
        received = path.propagate(sent.samples) * channel_gain
        if variance := path.noise_variance(channel_gain):
            count = len(received)
            noise = white_noise(-(-count // 2) if chain.carrier else count, 2 * variance, rng)
            received += path.colour(noise.view(np.float32)[:count] if chain.carrier else noise)
        separated = path.separate(received)
        baseband = path.to_baseband(separated)
        if chain.channel.phase_deg or self._step_rad:
            # The offset is phase_deg as the first symbol passes the mixer.
            after_mixer = path.adc.lowpass.group_delay_s([0])[0] * path.rate if path.adc else 0
            passing = sent.origin + path.sounding.delay - after_mixer
            step_rad = self._step_rad / chain.channel_sps
            baseband = baseband * tone(
                step_rad, len(baseband), math.radians(chain.channel.phase_deg) - step_rad * passing
            )
        for name, samples in {"received": received, "separated": separated, "baseband": baseband}.items():
            stages[name] = sent._replace(samples=samples)

    def _receive(
        self, channel_gain: float, oversampled: bool, stages: dict[str, Signal]
    ) -> tuple[np.ndarray, LoopTrack | None]:
        """Return the phase by which the receiver turned each symbol back, and its loop's part in that."""
        chain = self.chain
        path = self.path
        sps = chain.digital_sps
        count = chain.counted.stop
        first, within = divmod(chain.guard_symbols * chain.channel_sps + path.sounding.delay, path.oversampling)
        digital = path.adc.to_digital(stages["baseband"].samples, within) if path.adc else stages["baseband"].samples
        true_gain = path.sounding.gain * channel_gain
        found = Alignment(first, true_gain)
        if chain.receiver.acquire != "none":
            found = self._acquire(self._match(digital), first, stages["symbols"].samples[: chain.known_symbols])
        if step_rad := found.step_rad / sps:
            digital = digital * tone(-step_rad, len(digital), step_rad * (found.first_sample + self._half_pulse))

        equaliser = path.equaliser(channel_gain)
        sampled = correlator(digital, path.pulse, found.first_sample, sps, count) / found.gain
        filtered = equaliser.filter(sampled)
        loop = None
        loop_rad = np.zeros(count)
        if settings := chain.receiver.loop:
            loop = track_carrier(filtered, chain.points, **settings.model_dump(), feedback=equaliser.feedback)
            loop_rad = loop.phase_rad
            filtered = filtered * np.exp(-1j * loop_rad)
        stages["sampled"] = Signal(sampled, 1, 0)
        stages["equalised"] = Signal(equaliser.cancel(filtered, chain.points), 1, 0)
        if oversampled:
            stages |= self._between_instants(self._match(digital) / found.gain, found, equaliser, loop_rad)
        return np.angle(found.gain / true_gain) + found.step_rad * np.arange(count) + loop_rad, loop

    def _match(self, digital: np.ndarray) -> np.ndarray:
        """The correlator's output for a pulse that starts at each sample."""
        return oaconvolve(digital, self.path.pulse[::-1] / self.chain.digital_sps)[len(self.path.pulse) - 1 :]

    def _acquire(self, matched: np.ndarray, true_first: int, known: np.ndarray) -> Alignment:
        """Search from the delay of the receiver's own filters to the whole symbol after the channel's."""
        chain = self.chain
        sps = chain.digital_sps
        sounding = self.path.sounding
        earliest = true_first - chain.channel.delay_samples // self.path.oversampling
        latest = earliest + math.ceil(chain.channel.delay_samples / chain.channel_sps) * sps

        def fit(symbols: np.ndarray, low: int, high: int) -> Alignment:
            expected = np.convolve(symbols, sounding.response)[sounding.main :][: len(symbols)]
            starts = range(low - sps // 2, high + sps // 2 + 1, -(-sps // 64))
            return align(matched, expected, starts, sps, turning=chain.receiver.acquire == "frequency")

        found = fit(known, earliest, latest)
        # A short sequence gives a rough answer. Where nothing else will mend it, the block's decisions do.
        for _ in range(2 if chain.receiver.equaliser == "none" and chain.receiver.loop is None else 0):
            heard = window(matched, found.first_sample, found.first_sample + chain.counted.stop * sps)[::sps]
            bits = decide_bits(heard * tone(-found.step_rad, len(heard)) / found.gain, chain.points)
            found = fit(
                np.r_[known, map_bits(bits, chain.points)[len(known) :]], found.first_sample, found.first_sample
            )
        return found

    def _between_instants(
        self, matched: np.ndarray, found: Alignment, equaliser: Equaliser, loop_rad: np.ndarray
    ) -> dict[str, Signal]:
        sps = self.chain.digital_sps
        first = found.first_sample
        turn = np.exp(-1j * np.interp(np.arange(len(matched)), first + sps * np.arange(len(loop_rad)), loop_rad))
        return {
            "matched": Signal(matched * turn, sps, first),
            "forward-filtered": Signal(equaliser.filter(matched, sps) * turn, sps, first),
        }
