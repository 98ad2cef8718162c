"""The ADALM-Pluto, through pyadi-iio.

Its USB 2 streams only a few MS/s. Above that each receive buffer is a separate capture, so the sender repeats a
buffer half as long: every capture then holds each of its bursts whole.
"""

import math
import time
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, suppress
from functools import partial
from typing import Any

import numpy as np

from sdr_link.radios import pluto_library
from sdr_link.radios.config import MAX_HOLD_S, PlutoConfig
from sdr_link.radios.pluto_library import KERNEL_BUFFERS, is_gone, is_refusal, trouble
from sdr_link.radios.pluto_sharing import Sharing
from sdr_link.radios.radio import GUARD_SAMPLES, Block, Direction, Hold, Radio, Range, Signal, check_range, with_unit
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log

_TX_FULL_SCALE = 32767  # the DAC takes the top 12 of 16 bits
_CABLE_SAFE_DB = -10
_TIMEOUT_S = 2.0
_CAPTURES_A_HOLD = 2  # the first may have begun before the buffer did

# From Analog Devices' driver, ad9361.c.
_RATES = 521e3, 61.44e6
_TX_GAINS_DB = -89.75, 0
_RX_GAINS_DB = {1.3e9: (-1, 73), 4e9: (-3, 71), math.inf: (-10, 62)}  # up to each carrier
_STOCK_WIDEST_HZ = 20e6
_CARRIERS = "325 MHz to 3.8 GHz, or 70 MHz to 6 GHz as an AD9364"
_MAX_CRYSTAL_ERROR = 200e-6


class Pluto(Radio[PlutoConfig]):
    def _open(self) -> None:
        self.has_gaps = self._has_gaps_at(self.sample_rate)
        self._given_hold_s = self.config.hold_s
        self._quiet_until = 0.0
        self._check_settings()
        self._sdr = pluto_library.connect(self.config.address)
        self._cleanup.callback(self._disconnect)
        self._sharing = Sharing(self._sdr, self.config.address, self.directions)
        with self._talking(), self._sharing.turn_to_set_up():
            # The radio gets half of the timeout, in which a buffer must fill.
            self._sdr.ctx.set_timeout(round(1000 * max(_TIMEOUT_S, 4 * self._buffer_s)))
            self._sharing.claim(until=self._cleanup)
            self._check_crystal()
            if other := self._sharing.other_direction_in_use():
                width_hz = self.signal.width_hz if self.signal else 0
                self._sharing.refuse_to_change(other, self.sample_rate, width_hz, self.config.xo_correction_hz)

            self._tune()  # the first change, since it is the only one that the radio may yet refuse
            self._take_over()
            if not other:
                self._set_shared_settings()
            self._adopt("sample_rate", self._sdr.sample_rate, tolerance=1e-6 * self.sample_rate + 1)
            self.crystal_hz = pluto_library.crystal_hz(self._sdr)
            self._set_bandwidth()
        self.config = self.config.model_copy(update={"hold_s": self._hold_s(self.sample_rate)})
        self.turnaround_s = self._hold_s(self.sample_rate) * self.has_gaps  # the far end may hear the first repeat

    def gain_range_db(self, direction: Direction) -> Range:
        if direction == "tx":
            return _TX_GAINS_DB
        return next(gains for top_hz, gains in _RX_GAINS_DB.items() if self.carrier_hz("rx") <= top_hz)

    def check_gain(self, direction: Direction, gain_db: float | str) -> None:
        """The driver raises an RX gain that is too low, which we go on to say."""
        if direction == "tx" or isinstance(gain_db, str) or gain_db > 0:
            super().check_gain(direction, gain_db)

    def sending_time_s(self, bursts: int, signal: Signal) -> float | None:
        rate = signal.usual_sample_rate
        bursts_a_buffer = self._tx_buffer_samples // (math.ceil(signal.burst_s * rate) + 2 * GUARD_SAMPLES)
        if not bursts_a_buffer:
            return math.inf
        buffer_s = self._tx_buffer_samples / min(rate, self.config.max_streaming_rate)
        hold_s = self._hold_s(rate) if self._has_gaps_at(rate) else 0
        return math.ceil(bursts / bursts_a_buffer) * (buffer_s + hold_s)

    # Setting up

    def _check_settings(self) -> None:
        check_range("sample_rate", self.sample_rate, _RATES)
        for direction in self.directions:
            self.check_gain(direction, getattr(self.config, f"{direction}_gain_db"))
        if self.transmits and self.signal:
            _check_fits(math.ceil(self.signal.burst_s * self.sample_rate), self._tx_buffer_samples)

    def _check_crystal(self) -> None:
        if (wanted_hz := self.config.xo_correction_hz) is None:
            return
        if (present_hz := pluto_library.crystal_hz(self._sdr)) is None:
            raise LinkError("This Pluto's firmware has no crystal correction. Leave --xo-correction out.")
        if abs(wanted_hz / present_hz - 1) > _MAX_CRYSTAL_ERROR:
            raise LinkError(
                f"An --xo-correction of {wanted_hz:.0f} is over {1e6 * _MAX_CRYSTAL_ERROR:g} ppm from this Pluto's "
                f"{present_hz}. Give the crystal's true frequency in hertz."
            )

    def _tune(self) -> None:
        tuned_hz = {}
        for direction in reversed(self.directions):  # the receiver has the narrower range
            key = self._carrier_key(direction)
            tuned_hz[key] = self._set(key, f"{direction}_lo", round(self.carrier_hz(direction)), _CARRIERS)
        for key, hertz in tuned_hz.items():
            self._adopt(key, hertz, tolerance=100)

    def _take_over(self) -> None:
        """Silence the transmitter, and arrange to leave each direction as other programs expect it."""
        if self.receives:
            self._cleanup.callback(self._put_gain_mode_back, self._sdr.gain_control_mode_chan0)
        if self.transmits:
            self._lo_was_down = pluto_library.is_tx_lo_down(self._sdr)
            self._cleanup.push(self._silence)
            self._mute()
            self._stop_tones()
            pluto_library.power_tx_lo(self._sdr, is_down=False)

    def _set_shared_settings(self) -> None:
        if wanted_hz := self.config.xo_correction_hz:
            self._cleanup.callback(self._put_crystal_back, pluto_library.crystal_hz(self._sdr))
            pluto_library.set_crystal_hz(self._sdr, wanted_hz)
            self._tune()
        self._set("sample_rate", "sample_rate", round(self.sample_rate))

    def _set_bandwidth(self) -> None:
        wanted_hz = round(self.config.bandwidth_hz or self.sample_rate)
        width_hz = min(self._set("bandwidth_hz", f"{side}_rf_bandwidth", wanted_hz) for side in self.directions)
        self._adopt("bandwidth_hz", width_hz, tolerance=1e3)
        self.usable_bandwidth_hz = width_hz
        self.widest_hz = max(width_hz, _STOCK_WIDEST_HZ)  # an AD9364 shows itself only by taking more

    def _apply_gains(self) -> None:
        if self.receives:
            gain_db = self.config.rx_gain_db
            # The mode comes first: with the AGC on, a gain is dropped without a word.
            mode = "slow_attack" if gain_db == "auto" else "manual"
            if self._set("rx_gain_db", "gain_control_mode_chan0", mode) != mode:
                raise LinkError(f"The Pluto did not take the gain mode {mode}. Close other programs that use it.")
            if gain_db != "auto":
                self._adopt("rx_gain_db", self._set("rx_gain_db", "rx_hardwaregain_chan0", gain_db), tolerance=1)
        if self.transmits:
            gain_db = self._set("tx_gain_db", "tx_hardwaregain_chan0", self.config.tx_gain_db)
            self._adopt("tx_gain_db", gain_db, tolerance=0.25)
            if gain_db > _CABLE_SAFE_DB:
                log.warning("Above a TX gain of %d dB, a cable to a receiver needs an attenuator.", _CABLE_SAFE_DB)

    def _set(self, key: str, name: str, value: float | str, valid_range: str = "") -> Any:
        """Set the property `name`, for the config's `key`, and return what it reads back."""
        with self._talking():
            try:
                setattr(self._sdr, name, value)
            except (ValueError, OSError) as error:
                if not is_refusal(error):
                    raise
                remedy = f"Its range is {valid_range}" if valid_range else "Choose another"
                raise LinkError(f"The Pluto refused a {key} of {with_unit(key, value)}. {remedy}.") from error
            return getattr(self._sdr, name)

    # Streaming

    def _transmit(self, bursts: Iterator[np.ndarray], hold: Hold | None) -> None:
        buffers = _pack(bursts, self._tx_buffer_samples)
        with self._talking():
            self._sdr.tx_cyclic_buffer = self.has_gaps
            try:
                if self.has_gaps:
                    self._repeat(buffers, hold)
                else:
                    self._stream(buffers)
            finally:
                self._sdr.tx_destroy_buffer()

    def _repeat(self, buffers: Iterator[np.ndarray], hold: Hold | None) -> None:
        """A pause parts one call from the next. Only by that can a receiver tell a second sending from a repeat."""
        hold_s = self._hold_s(self.sample_rate)
        time.sleep(max(self._quiet_until - time.monotonic(), 0))
        for buffer in buffers:
            self._sdr.tx_destroy_buffer()
            self._sdr.tx(buffer)
            (hold or partial(time.sleep, hold_s))()
            _ = self._sdr.sample_rate  # a radio that has vanished meanwhile would otherwise go unnoticed
        self._quiet_until = 0 if hold or self.is_two_way else time.monotonic() + hold_s

    def _stream(self, buffers: Iterator[np.ndarray]) -> None:
        """`tx` only queues a buffer, and what is still queued is cancelled afterwards, so wait out the airtime."""
        done_at = time.monotonic()
        for buffer in buffers:
            self._sdr.tx(buffer)
            done_at = max(done_at, time.monotonic()) + len(buffer) / self.sample_rate
        time.sleep(max(done_at - time.monotonic(), 0) + self._tx_buffer_samples / self.sample_rate)
        _ = self._sdr.sample_rate

    def _receive(self) -> Generator[Block, None, None]:
        # Queued buffers let a stream run on, but would make a separate capture stale.
        queued_buffers = 1 if self.has_gaps else KERNEL_BUFFERS
        with self._talking(), pluto_library.capturing(self._sdr, self._rx_buffer_samples, queued_buffers):
            for _ in range(queued_buffers):  # they may have been filled before we came
                pluto_library.read_buffer(self._sdr)
            due_at = time.monotonic()
            while True:
                samples = pluto_library.read_buffer(self._sdr)
                # The driver reports no overflow, but a reader further behind than its queue is long has had one.
                now = time.monotonic()
                due_at = min(due_at + 1.001 * len(samples) / self.sample_rate, now)  # allow for a slow clock
                if not self.has_gaps and now - due_at > queued_buffers * self._buffer_s:
                    self.overflows += 1
                    due_at = now
                yield Block(samples, after_gap=self.has_gaps)

    def _has_gaps_at(self, sample_rate: float) -> bool:
        return sample_rate > self.config.max_streaming_rate

    def _hold_s(self, sample_rate: float) -> float:
        """A receiver takes a capture, and then brings it over USB before it takes the next."""
        capture_s = self.config.buffer_samples * (1 / sample_rate + 1 / self.config.max_streaming_rate)
        return self._given_hold_s or min(_CAPTURES_A_HOLD * capture_s, MAX_HOLD_S)

    @property
    def _buffer_s(self) -> float:
        return self._rx_buffer_samples / self.sample_rate

    @property
    def _rx_buffer_samples(self) -> int:
        """An answer is not seen until its buffer is full, so a two-way stream reads shorter ones."""
        return self._tx_buffer_samples if self.is_two_way and not self.has_gaps else self.config.buffer_samples

    @property
    def _tx_buffer_samples(self) -> int:
        return self.config.buffer_samples // 4 * 2  # half a capture; the DMA needs an even length

    # Faults and closing

    def _talking(self) -> AbstractContextManager[None]:
        return pluto_library.talking(self.config.address)

    def _silence(self, error_type: Any, *_: Any) -> None:
        """Take every step whatever became of the others, unless the radio is gone and each would only time out."""
        self._sdr.tx_destroy_buffer()
        failures = []
        for step in (
            self._mute,
            self._stop_tones,
            lambda: pluto_library.power_tx_lo(self._sdr, is_down=self._lo_was_down),
        ):
            try:
                step()
            except OSError as error:
                failures.append(error)
                if is_gone(error):
                    break
        if failures:
            warning = f"The Pluto could not be muted: it {trouble(failures[0])}. Unplug it to be sure it is silent."
            if error_type is None:
                raise LinkError(warning)
            log.warning(warning)

    def _put_gain_mode_back(self, mode: str) -> None:
        with suppress(OSError):
            self._sdr.gain_control_mode_chan0 = mode

    def _put_crystal_back(self, crystal_hz: Any) -> None:
        with suppress(OSError):
            if self._sharing.other_direction_in_use() is None:
                pluto_library.set_crystal_hz(self._sdr, crystal_hz)

    def _disconnect(self) -> None:
        self._sdr.close()
        del self._sdr, self._sharing  # only this lets go of the connection

    def _mute(self) -> None:
        self._sdr.tx_hardwaregain_chan0 = _TX_GAINS_DB[0]

    def _stop_tones(self) -> None:
        """With no buffer the transmitter goes back to its tone generator."""
        self._sdr.dds_scales = [0] * 4


def _check_fits(burst_samples: int, buffer_samples: int) -> None:
    if (needed := burst_samples + 2 * GUARD_SAMPLES) > buffer_samples:
        raise LinkError(
            f"A burst of {burst_samples:,} samples does not fit in half of the Pluto's buffer. "
            f"Give both ends --buffer-samples {2 * needed + 4} or more, or a lower --sample-rate."
        )


def _pack(bursts: Iterator[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """Fill buffers of one size with whole bursts, so that a pause between two buffers cuts none."""
    buffer, used = np.zeros(size, np.complex64), 0
    for burst in bursts:
        _check_fits(len(burst), size)
        needed = len(burst) + 2 * GUARD_SAMPLES
        if used + needed > size:
            yield buffer
            buffer, used = np.zeros(size, np.complex64), 0
        buffer[used + GUARD_SAMPLES :][: len(burst)] = burst * _TX_FULL_SCALE
        used += needed
    if used:
        yield buffer
