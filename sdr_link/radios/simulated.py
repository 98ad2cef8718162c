"""The channel model in place of two radios. The air between them is a folder, so they can be separate programs."""

import math
import os
import tempfile
import time
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdr_link.channel.impairments import quantise, white_noise
from sdr_link.channel.model import BENCH
from sdr_link.channel.neighbours import Neighbours
from sdr_link.dsp.resampling import resample
from sdr_link.radios.config import SimulatedConfig
from sdr_link.radios.radio import Block, Hold, Radio
from sdr_link.radios.simulated_air import MAX_BURST_SAMPLES, Air, Burst, wait_until
from sdr_link.support.errors import LinkError

USUAL_AIR = "sdr-link-air"

_BURST_POWER = 0.25  # about that of a burst that peaks near full scale
_ADC_BITS = 12
_LONGEST_IDLE_S = 0.1

# For one end of a two-way link:
_LEAD_BURSTS = 3  # how far it gets ahead of the other end, so that sending takes time as it does on the air
_PATIENCE_S = 1.0  # for the other end to take one more
_MAX_PACED_S = 4.0  # of one turn
_PARTING_S = 0.3  # for the other end to take the last ones
_LISTENING_S = 0.005  # between blocks, while nothing comes
_IDLE_SAMPLES = 2048  # that stand for that time


class Simulated(Radio[SimulatedConfig]):
    is_live = False

    def _open(self) -> None:
        if self.config.address is None and self.transmits and self.receives and not self.is_two_way:
            folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
        else:
            folder = Path(self.config.address or USUAL_AIR)
            self.config = self.config.changed(address=str(folder))
        if os.path.lexists(folder) and not folder.is_dir():
            raise LinkError(f"{folder} is not a folder. Give both ends the same folder as --address, or none.")
        self._air = Air(folder, is_two_way=self.is_two_way)
        self._rng = np.random.default_rng(self.config.seed)
        if self.is_two_way:
            self._cleanup.callback(self._air.remove_own)
            self._cleanup.callback(self._wait_for_far_end, 0, _PARTING_S)

    @property
    def has_backlog(self) -> bool:  # type: ignore[override]
        return bool(self._air.audible())

    def _transmit(self, bursts: Iterator[np.ndarray], hold: Hold | None) -> None:
        paced_until = time.monotonic() + _MAX_PACED_S * self.is_two_way
        for number, burst in enumerate(bursts):
            gain = 10 ** (self.config.tx_gain_db / 20)
            self._air.put(Burst(burst * gain, self.sample_rate, self.carrier_hz("tx")))
            is_paced = number >= _LEAD_BURSTS and time.monotonic() < paced_until
            if is_paced and not self._wait_for_far_end(_LEAD_BURSTS, _PATIENCE_S):
                paced_until = -math.inf

    def _wait_for_far_end(self, left_bursts: int, most_s: float) -> bool:
        """Return whether it took all but that many. It cannot while it is sending too."""

        def is_settled() -> bool:
            own, others = self._air.count()
            return own <= left_bursts or others > _LEAD_BURSTS

        return wait_until(is_settled, most_s) and self._air.count()[0] <= left_bursts

    def _receive(self) -> Generator[Block, None, None]:
        noise_power = _BURST_POWER * 10 ** ((BENCH.gain_db - self.config.snr_db) / 10)
        neighbours = Neighbours(
            [carrier.build() for carrier in self.config.carriers],
            [hopper.build() for hopper in self.config.hoppers],
            sample_rate=self.sample_rate,
            burst_power=_BURST_POWER * 10 ** (BENCH.gain_db / 10),  # like the noise, they do not follow the TX gain
            rng=self._rng,
        )
        follows_burst = False
        while True:
            burst = self._take_burst()
            signal = neighbours.process(self._silence(follows_burst) if burst is None else burst)
            follows_burst = burst is not None
            signal += white_noise(len(signal), noise_power, self._rng)
            if (gain_db := self.config.rx_gain_db) == "auto":
                gain_db = BENCH.gain_db - 20 * math.log10(np.abs(signal).max())
            yield Block(quantise(signal * 10 ** (gain_db / 20), _ADC_BITS))

    def _silence(self, follows_burst: bool) -> np.ndarray:
        """On a two-way link most of it is left out, but not what a receiver reads past the end of a burst."""
        if not self.is_two_way:
            count = min(self.config.buffer_samples, math.ceil(_LONGEST_IDLE_S * self.sample_rate))
            time.sleep(count / self.sample_rate)
        elif follows_burst and self.signal:
            count = _IDLE_SAMPLES + math.ceil(self.signal.burst_s * self.sample_rate)
        else:
            count = _IDLE_SAMPLES
            wait_until(self._air.audible, _LISTENING_S)
        return np.zeros(count, np.complex64)

    def _take_burst(self) -> np.ndarray | None:
        """Return the oldest burst as it reaches the receiver, or None if there is none or it is out of band."""
        burst = self._air.take()
        while burst and self.config.loss and self._rng.random() < self.config.loss:
            burst = self._air.take()
        if burst is None or abs(detuned_hz := burst.frequency_hz - self.carrier_hz("rx")) > self.sample_rate / 2:
            return None
        sent = burst.samples
        if not math.isclose(step := burst.sample_rate / self.sample_rate, 1, rel_tol=1e-9):
            if (count := math.ceil(len(sent) / step)) > MAX_BURST_SAMPLES:
                raise LinkError(
                    f"At this rate a burst takes {count:,} samples, and the simulated radio's limit is "
                    f"{MAX_BURST_SAMPLES:,}. Give a --sample-rate nearer the sender's."
                )
            sent = resample(sent, 0, step, count)
        channel = replace(
            BENCH,
            room_s=self.config.room_s,
            cfo_hz=self.config.cfo_hz + detuned_hz,
            clock_ppm=self.config.clock_ppm,
            phase_rad=self._rng.uniform(0, 2 * np.pi),
            esn0_db=None,  # the receiver's noise does not follow the signal
            adc_bits=None,
        )
        return channel.apply(sent, sample_rate=self.sample_rate, symbol_rate=self.sample_rate, seed=self._rng)
