"""The ADALM-Pluto, through pyadi-iio.

Its USB 2 streams only a few MS/s. Above that each receive buffer is a separate capture, so the sender repeats a
buffer half as long: every capture then holds each of its bursts whole.
"""

import errno
import re
import time
import traceback
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sdr_link.radios.config import PlutoConfig
from sdr_link.radios.radio import GUARD_SAMPLES, Block, Hold, Radio, with_unit
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log

_TX_FULL_SCALE, _RX_FULL_SCALE = 32767, 2048
_MUTED_DB, _CABLE_SAFE_DB = -89.75, -10
_KERNEL_BUFFERS = 4
_TIMEOUT_S = 2.0

# libiio searches for a device if the host or the bus is left out.
_EXPLICIT_ADDRESS = re.compile(r"ip:(\w[\w.:%-]*|\[[\w.:%-]+\](:\d+)?)|usb:\d+\.\d+(\.\d+)?", re.ASCII)
_RANGES = {
    "sample_rate": "521 kS/s to 61.44 MS/s",
    "frequency_hz": "325 MHz to 3.8 GHz, or 70 MHz to 6 GHz as an AD9364",
    "bandwidth_hz": "200 kHz to 20 MHz, or to 56 MHz as an AD9364",
    "tx_gain_db": "-89.75 to 0 dB",
    "rx_gain_db": "-3 to 71 dB, or -1 to 73 dB below 1.3 GHz and -10 to 62 dB above 4 GHz",
}


class Pluto(Radio[PlutoConfig]):
    def _open(self) -> None:
        self.has_gaps = self.sample_rate > self.config.max_streaming_rate
        self._sdr = _connect(self.config.address)
        self._cleanup.callback(self._disconnect)
        with self._talking():
            # The radio gets half of the timeout, in which a buffer must fill.
            self._sdr.ctx.set_timeout(round(1000 * max(_TIMEOUT_S, 4 * self._buffer_s)))
            if self.transmits:
                self._cleanup.push(self._silence)
                self._mute()
                self._stop_tones()
                self._power_down_lo(False)
        rate = self._set("sample_rate", "sample_rate", round(self.sample_rate))
        self._adopt("sample_rate", rate, tolerance=1e-6 * rate)
        sides = ["tx"] * self.transmits + ["rx"] * self.receives
        width_hz = round(self.config.bandwidth_hz or rate)
        self.usable_bandwidth_hz = min(self._set("bandwidth_hz", f"{side}_rf_bandwidth", width_hz) for side in sides)
        self._adopt("bandwidth_hz", self.usable_bandwidth_hz, tolerance=1e3)
        tuned_hz = [self._set("frequency_hz", f"{side}_lo", round(self.config.frequency_hz)) for side in sides]
        for frequency_hz in tuned_hz:
            self._adopt("frequency_hz", frequency_hz, tolerance=100)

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

    def _transmit(self, bursts: Iterator[np.ndarray], hold: Hold | None) -> None:
        buffers = _pack(bursts, self.config.buffer_samples // 4 * 2)  # the DMA needs an even length
        with self._talking():
            self._sdr.tx_cyclic_buffer = self.has_gaps
            try:
                if self.has_gaps:
                    self._repeat(buffers, hold or (lambda: time.sleep(self.config.hold_s)))
                else:
                    self._stream(buffers)
            finally:
                self._sdr.tx_destroy_buffer()

    def _repeat(self, buffers: Iterator[np.ndarray], hold: Hold) -> None:
        for buffer in buffers:
            self._sdr.tx_destroy_buffer()
            self._sdr.tx(buffer)
            hold()
            _ = self._sdr.sample_rate  # a radio that has vanished meanwhile would otherwise go unnoticed

    def _stream(self, buffers: Iterator[np.ndarray]) -> None:
        """`tx` only queues a buffer, and what is still queued is cancelled afterwards, so wait out the airtime."""
        done_at = time.monotonic()
        for buffer in buffers:
            self._sdr.tx(buffer)
            done_at = max(done_at, time.monotonic()) + len(buffer) / self.sample_rate
        time.sleep(max(done_at - time.monotonic(), 0) + self._buffer_s / 2)

    def _receive(self) -> Generator[Block, None, None]:
        with self._talking():
            self._sdr.rx_buffer_size = self.config.buffer_samples
            # Queued buffers let a stream run on, but would make a separate capture stale.
            self._sdr._rxadc.set_kernel_buffers_count(1 if self.has_gaps else _KERNEL_BUFFERS)
            try:
                due_at = time.monotonic()
                while True:
                    samples = self._sdr.rx().astype(np.complex64) / _RX_FULL_SCALE
                    # The driver reports no overflow, but a reader further behind than its queue is long has had one.
                    now = time.monotonic()
                    due_at = min(due_at + 1.001 * len(samples) / self.sample_rate, now)  # allow for a slow clock
                    if not self.has_gaps and now - due_at > _KERNEL_BUFFERS * self._buffer_s:
                        self.overflows, due_at = self.overflows + 1, now
                    yield Block(samples, after_gap=self.has_gaps)
            finally:
                self._sdr.rx_destroy_buffer()

    @property
    def _buffer_s(self) -> float:
        return self.config.buffer_samples / self.sample_rate

    def _set(self, key: str, name: str, value: float | str) -> Any:
        """Set the property `name`, for the config's `key`, and return what it reads back."""
        with self._talking():
            try:
                setattr(self._sdr, name, value)
            except (ValueError, OSError) as error:
                if isinstance(error, OSError) and error.errno not in (errno.EINVAL, errno.ERANGE):
                    raise
                raise LinkError(
                    f"The Pluto refused a {key} of {with_unit(key, value)}. Its range is {_RANGES[key]}."
                ) from error
            return getattr(self._sdr, name)

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            traceback.clear_frames(error.__traceback__)  # a buffer lives, and sends, for as long as a frame holds it
            if not isinstance(error, OSError):
                raise
            remedy = "Close the other program that uses it" if error.errno == errno.EBUSY else "Check cable and power"
            raise LinkError(f"The Pluto at {self.config.address} {_trouble(error)}. {remedy}.") from error

    def _silence(self, error_type: Any, *_: Any) -> None:
        """Take every step whatever became of the others, unless the radio is gone and each would only time out."""
        self._sdr.tx_destroy_buffer()
        failures = []
        for step in (self._mute, self._stop_tones, lambda: self._power_down_lo(True)):
            try:
                step()
            except OSError as error:
                failures.append(error)
                if _is_gone(error):
                    break
        if failures:
            warning = f"The Pluto could not be muted: it {_trouble(failures[0])}. Unplug it to be sure it is silent."
            if error_type is None:
                raise LinkError(warning)
            log.warning(warning)

    def _disconnect(self) -> None:
        self._sdr.close()
        del self._sdr  # only this lets go of the connection

    def _mute(self) -> None:
        self._sdr.tx_hardwaregain_chan0 = _MUTED_DB

    def _stop_tones(self) -> None:
        """With no buffer the transmitter goes back to its tone generator."""
        self._sdr.dds_scales = [0] * 4

    def _power_down_lo(self, down: bool) -> None:
        self._sdr._set_iio_attr("altvoltage1", "powerdown", True, int(down))


def describe_library() -> str:
    adi, iio = _import_library()
    return f"pyadi-iio {adi.__version__}, libiio {iio.version[0]}.{iio.version[1]}"


def _import_library() -> tuple[Any, Any]:
    try:
        import adi
        import iio
    except ImportError as error:
        raise LinkError("pyadi-iio is not installed. In sdr-link's folder, run: pip install '.[pluto]'") from error
    except (OSError, AttributeError) as error:
        raise LinkError(
            "libiio 0.x is missing, or pylibiio is not 0.25. Install the system's libiio0, and the extra '.[pluto]'."
        ) from error
    return adi, iio


def _connect(address: str | None) -> Any:
    if address is None or not _EXPLICIT_ADDRESS.fullmatch(address):
        found = "none was given" if address is None else f"{address!r} is not one"
        raise LinkError(
            f"A Pluto needs an explicit address, and {found}. Give --address, like ip:HOST or usb:1.4.5. "
            "A new Pluto is at ip:192.168.2.1, and 'iio_info -s' lists those attached."
        )
    adi, iio = _import_library()
    try:
        context = iio.Context(address)
    except OSError as error:
        raise LinkError(
            f"No Pluto answers at {address}: {error.strerror}. Check cable and address; 'iio_info -s' lists them."
        ) from error
    try:
        return adi.Pluto(uri=context)
    except Exception as error:  # pyadi-iio raises nothing narrower
        raise LinkError(f"The device at {address} is not a Pluto: {error}. Check the address.") from error


def _is_gone(error: OSError) -> bool:
    return isinstance(error, ConnectionError | TimeoutError) or error.errno in (errno.ENODEV, errno.EBADF)


def _trouble(error: OSError) -> str:
    return "stopped answering" if _is_gone(error) else f"answered '{error.strerror}'"


def _pack(bursts: Iterator[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """Fill buffers of one size with whole bursts, so that a pause between two buffers cuts none."""
    buffer, used = np.zeros(size, np.complex64), 0
    for burst in bursts:
        needed = len(burst) + 2 * GUARD_SAMPLES
        if needed > size:
            raise LinkError(
                f"A burst of {len(burst):,} samples does not fit in half of the Pluto's buffer. "
                f"Give both ends --buffer-samples {2 * needed + 4} or more, or a lower --sample-rate."
            )
        if used + needed > size:
            yield buffer
            buffer, used = np.zeros(size, np.complex64), 0
        buffer[used + GUARD_SAMPLES :][: len(burst)] = burst * _TX_FULL_SCALE
        used += needed
    if used:
        yield buffer
