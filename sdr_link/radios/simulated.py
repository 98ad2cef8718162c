"""The channel model in place of two radios.

The air between them is a folder, so that the two ends can be separate programs: a burst waits there, as a recording,
until a receiver takes it.
"""

import itertools
import math
import os
import tempfile
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdr_link.channel.impairments import quantise, white_noise
from sdr_link.channel.model import BENCH
from sdr_link.channel.neighbours import Neighbours
from sdr_link.dsp.resampling import resample
from sdr_link.radios.config import SimulatedConfig
from sdr_link.radios.radio import Block, Hold, Radio
from sdr_link.recordings import Metadata, open_recording, recording_files, write_recording
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log

USUAL_AIR = "sdr-link-air"
MAX_WAITING_BURSTS = 2000

_BURST_POWER = 0.25  # about that of a burst that peaks near full scale
_ADC_BITS = 12
_MAX_BURST_SAMPLES = 40_000_000  # as for any profile
_LONGEST_IDLE_S = 0.1

_burst_numbers = itertools.count()  # Windows's clock can give many bursts the same time


class Simulated(Radio[SimulatedConfig]):
    is_live = False

    def _open(self) -> None:
        if self.config.address is None and self.transmits and self.receives:
            self._air = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
        else:
            self._air = Path(self.config.address or USUAL_AIR)
            self.config = self.config.changed(address=str(self._air))
        if os.path.lexists(self._air) and not self._air.is_dir():
            raise LinkError(f"{self._air} is not a folder. Give both ends the same folder as --address, or none.")
        self._rng = np.random.default_rng(self.config.seed)

    @property
    def has_backlog(self) -> bool:  # type: ignore[override]
        return bool(self._waiting())

    def _transmit(self, bursts: Iterator[np.ndarray], hold: Hold | None) -> None:
        metadata = Metadata(self.sample_rate, self.config.frequency_hz, description="A burst on simulated air.")
        for burst in bursts:
            path = self._air / f"{time.time_ns():020}-{os.getpid()}-{next(_burst_numbers):012}.on-air.sigmf-meta"
            write_recording(path, [burst * 10 ** (self.config.tx_gain_db / 20)], metadata)
            for oldest in self._waiting()[:-MAX_WAITING_BURSTS]:
                log.warning("The simulated air holds %d bursts, and the oldest are lost.", MAX_WAITING_BURSTS)
                _remove(oldest)

    def _receive(self) -> Generator[Block, None, None]:
        noise_power = _BURST_POWER * 10 ** ((BENCH.gain_db - self.config.snr_db) / 10)
        neighbours = Neighbours(
            [carrier.build() for carrier in self.config.carriers],
            [hopper.build() for hopper in self.config.hoppers],
            sample_rate=self.sample_rate,
            burst_power=_BURST_POWER * 10 ** (BENCH.gain_db / 10),  # like the noise, they do not follow the TX gain
            rng=self._rng,
        )
        idle_samples = min(self.config.buffer_samples, math.ceil(_LONGEST_IDLE_S * self.sample_rate))
        while True:
            if (signal := self._take_burst()) is None:
                time.sleep(idle_samples / self.sample_rate)
                signal = np.zeros(idle_samples, np.complex64)
            signal = neighbours.process(signal)
            signal += white_noise(len(signal), noise_power, self._rng)
            if (gain_db := self.config.rx_gain_db) == "auto":
                gain_db = BENCH.gain_db - 20 * math.log10(np.abs(signal).max())
            yield Block(quantise(signal * 10 ** (gain_db / 20), _ADC_BITS))

    def _take_burst(self) -> np.ndarray | None:
        """Return the oldest burst as it reaches the receiver, or None if there is none or it is out of band."""
        for path in self._waiting():
            try:
                recording = open_recording(path)
                sent = recording.read()
            except LinkError:
                if path.exists():
                    raise
                continue  # another program took it first
            _remove(path)
            detuned_hz = (recording.metadata.frequency_hz or 0) - self.config.frequency_hz
            if abs(detuned_hz) > self.sample_rate / 2:
                return None
            if (step := recording.sample_rate / self.sample_rate) != 1:
                if (count := math.ceil(len(sent) / step)) > _MAX_BURST_SAMPLES:
                    raise LinkError(
                        f"At this rate a burst takes {count:,} samples, and the simulated radio's limit is "
                        f"{_MAX_BURST_SAMPLES:,}. Give a --sample-rate nearer the sender's."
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
        return None

    def _waiting(self) -> list[Path]:
        return sorted(self._air.glob("*.on-air.sigmf-meta"))


def _remove(path: Path) -> None:
    for file in recording_files(path):
        with suppress(FileNotFoundError):
            file.unlink()
