"""A USRP, or any other device that SoapySDR drives."""

import os
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from sdr_link.radios import soapy_library as soapy
from sdr_link.radios.config import SoapyConfig
from sdr_link.radios.radio import GUARD_SAMPLES, Block, Hold, Radio, with_unit
from sdr_link.radios.soapy_library import WAIT_S, DriverError, Side
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log

_SETTLING_S = 2e-3  # a stream starts with a transient
_LOCKING_S = 1.0
_DEAD_AFTER_S = 3.0
_FLAT_SHARE_OF_CLOCK = 0.8  # of the master clock: the band within which the FPGA can shift a signal
_UHD_IDENTIFIERS = ("serial", "addr", "name", "resource")


class Soapy(Radio[SoapyConfig]):
    def _open(self) -> None:
        self._connect()
        with self._talking():
            if self.config.master_clock_hz:
                self._library.call("setMasterClockRate", self._device, self.config.master_clock_hz)
            # Setting one direction's rate can move the other's, so all are set before any is read.
            for side in self._sides:
                self._set(side, "sample_rate", "SampleRate")
            rates = [side.call("getSampleRate") or self.sample_rate for side in self._sides]
            if max(rates) > min(rates) * (1 + 1e-6):
                raise LinkError(
                    "The radio sends and receives at different rates. Choose a --sample-rate that suits both."
                )
            self._adopt("sample_rate", rates[0], tolerance=1e-6 * rates[0])
            for side in self._sides:
                self._choose_antenna(side)
                self._tune(side)
            self._set_bandwidth()
            self._streams = {side.name: side.open_stream(self.config.stream_arguments) for side in self._sides}
            for stream in self._streams.values():
                self._finally(stream.close)
        if self.transmits:
            self._finally(self._mute)

    def _connect(self) -> None:
        address = _explicit(self.config.address)
        self._library = soapy.load_library()
        try:
            self._device = self._library.call("makeStrArgs", os.fsencode(address))
        except DriverError as error:
            raise LinkError(
                f"No radio opens at {address}: {error}. Check cable and address, and that 'sdr-link radios' lists "
                "the driver's module."
            ) from error
        self._finally(lambda: self._library.call("unmake", self._device))
        self._sides = []
        for direction in [soapy.TX] * self.transmits + [soapy.RX] * self.receives:
            self._sides.append(side := Side(self._library, self._device, direction))
            with self._talking():
                if not self._library.call("getNumChannels", self._device, direction):
                    raise LinkError(f"The radio at {address} has no {side.name.upper()} channel. Use another radio.")

    def _choose_antenna(self, side: Side) -> None:
        wanted, offered = getattr(self.config, f"{side.name}_antenna"), side.names("listAntennas")
        if wanted is None or not offered:
            return
        if wanted in offered:
            side.call("setAntenna", wanted.encode())
        if side.text("getAntenna") != wanted:
            raise LinkError(f"The radio has no {side.name}_antenna {wanted!r}. Choose one of: {', '.join(offered)}.")

    def _tune(self, side: Side) -> None:
        offset_hz, asked_hz = self.config.lo_offset_hz, self.config.frequency_hz
        with self._library.keywords(f"OFFSET={offset_hz}" if offset_hz else "") as keywords:
            self._set(side, "frequency_hz", "Frequency", keywords)
        tuned_hz = side.call("getFrequency") or asked_hz
        if abs(tuned_hz - asked_hz) > self.sample_rate / 10:  # sending there could be illegal
            tuned, asked = (with_unit("frequency_hz", hz) for hz in (tuned_hz, asked_hz))
            raise LinkError(f"The radio tuned to {tuned}, not {asked}. Choose a --frequency that it covers.")
        self._adopt("frequency_hz", tuned_hz, tolerance=100)
        if "lo_locked" in side.names("listChannelSensors"):
            give_up_at = time.monotonic() + _LOCKING_S
            while side.text("readChannelSensor", b"lo_locked") != "true":
                if time.monotonic() > give_up_at:
                    raise LinkError("The radio's oscillator does not lock. Check --frequency and the reference clock.")
                time.sleep(0.01)

    def _set_bandwidth(self) -> None:
        """The analog filter is centred on the LO, so an offset takes twice itself from the room for the signal."""
        offset_room_hz = 2 * abs(self.config.lo_offset_hz)
        for side in self._sides:
            side.call("setBandwidth", self.config.bandwidth_hz or self.sample_rate + offset_room_hz)
        widths_hz = [width_hz for side in self._sides if (width_hz := side.call("getBandwidth"))]
        if widths_hz:
            self._adopt("bandwidth_hz", min(widths_hz), tolerance=1e3)
        if clock_hz := self._library.call("getMasterClockRate", self._device):
            self._adopt("master_clock_hz", clock_hz, tolerance=1)
            widths_hz += [_FLAT_SHARE_OF_CLOCK * clock_hz] if offset_room_hz else []
        self.usable_bandwidth_hz = max(min(widths_hz) - offset_room_hz, 0) if widths_hz else None

    def _apply_gains(self) -> None:
        with self._talking():
            for side in reversed(self._sides):  # the transmitter last, once all else has been accepted
                key = f"{side.name}_gain_db"
                automatic = getattr(self.config, key) == "auto"
                if side.name == "rx" and side.call("hasGainMode"):
                    side.call("setGainMode", automatic)
                elif automatic:
                    raise LinkError("This radio has no automatic gain. Give --rx-gain a number of dB.")
                if not automatic:
                    self._set(side, key, "Gain")
                    self._adopt(key, side.call("getGain"), tolerance=1)

    def _set(self, side: Side, key: str, setting: str, *arguments: Any) -> None:
        """Check the range first: UHD clamps a value outside it without a word."""
        value, limits = getattr(self.config, key), side.limits(setting)
        if limits and not limits[0] <= value <= limits[1]:
            raise LinkError(
                f"The radio cannot take a {key} of {with_unit(key, value)}. "
                f"Its range is {with_unit(key, limits[0])} to {with_unit(key, limits[1])}."
            )
        try:
            side.call(f"set{setting}", value, *arguments)
        except DriverError as error:
            raise LinkError(
                f"The radio refused a {key} of {with_unit(key, value)}: {error}. Choose another."
            ) from error

    def _transmit(self, bursts: Iterator[np.ndarray], hold: Hold | None) -> None:
        lead = GUARD_SAMPLES + round(_SETTLING_S * self.sample_rate)
        with self._active("tx") as stream:
            for burst in bursts:
                padded, lead = np.pad(burst, (lead, GUARD_SAMPLES)), GUARD_SAMPLES
                self._write(stream, padded)
                self._wait_until_sent(stream, len(padded) / self.sample_rate)

    def _write(self, stream: soapy.Stream, rest: np.ndarray) -> None:
        moved_at = time.monotonic()
        while len(rest):
            if (count := stream.write(rest)) > 0:
                rest, moved_at = rest[count:], time.monotonic()
            elif time.monotonic() - moved_at > _DEAD_AFTER_S:
                raise DriverError(f"it has taken no samples for {_DEAD_AFTER_S:g} s")
            self.underflows += count == soapy.UNDERFLOW

    def _wait_until_sent(self, stream: soapy.Stream, airtime_s: float) -> None:
        give_up_at = time.monotonic() + airtime_s + WAIT_S
        while (status := stream.status()) != soapy.END_BURST and time.monotonic() < give_up_at:
            self.underflows += status in (soapy.UNDERFLOW, soapy.CORRUPTION)
            if status == soapy.NOT_SUPPORTED:
                time.sleep(airtime_s)
                return

    def _receive(self) -> Generator[Block, None, None]:
        unsettled, after_gap, heard_at = round(_SETTLING_S * self.sample_rate), False, time.monotonic()
        with self._active("rx") as stream:
            while True:
                samples, overflowed = self._read(stream)
                self.overflows += overflowed
                if len(samples):
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > _DEAD_AFTER_S:
                    raise DriverError(f"it has given no samples for {_DEAD_AFTER_S:g} s")
                yield Block(samples[unsettled:], after_gap)
                unsettled, after_gap = max(unsettled - len(samples), 0), overflowed

    def _read(self, stream: soapy.Stream) -> tuple[np.ndarray, bool]:
        """Return the samples up to a full buffer, a pause or an overflow, and whether it was an overflow."""
        buffer, filled, stop_at = np.empty(self.config.buffer_samples, np.complex64), 0, time.monotonic() + WAIT_S
        while filled < len(buffer) and time.monotonic() < stop_at:
            count = stream.read(buffer[filled:])
            if count in (soapy.OVERFLOW, soapy.CORRUPTION):
                return buffer[:filled].copy(), True
            if count > 0:
                filled += count
            else:
                time.sleep(1e-3)  # not every driver waits before it times out
        return (buffer if filled == len(buffer) else buffer[:filled].copy()), False

    @contextmanager
    def _active(self, name: str) -> Iterator[soapy.Stream]:
        with self._talking():
            self._streams[name].activate()
            try:
                yield self._streams[name]
            finally:
                with suppress(DriverError):  # it is closed soon in any case, and an earlier fault says more
                    self._streams[name].deactivate()

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except DriverError as error:
            raise LinkError(f"The radio at {self.config.address} failed: {error}. Check cable and power.") from error

    def _mute(self) -> None:
        """A stopped stream sends nothing, but the oscillator leaks through at whatever gain is left set."""
        side = self._sides[0]
        side.call("setGain", (side.limits("Gain") or (0, 0))[0])

    def _finally(self, step: Callable[[], object]) -> None:
        """Take a step on closing, whatever becomes of the others."""

        def guarded() -> None:
            try:
                step()
            except DriverError as error:
                log.warning("The radio did not close cleanly: %s. Switch it off to be sure it is silent.", error)

        self._cleanup.callback(guarded)


def _explicit(address: str | None) -> str:
    """Without a driver SoapySDR searches with every module, and UHD opens the first USRP that it finds."""
    given = soapy.parse_arguments(address or "")
    driver = given.get("driver")
    if not address or not driver or (driver == "uhd" and not any(map(given.get, _UHD_IDENTIFIERS))):
        found = "none was given" if address is None else f"{address!r} does not name one device"
        raise LinkError(
            f"This radio needs an explicit address, and {found}. Give --address driver=uhd,serial=SERIAL or "
            "driver=uhd,addr=HOST. 'SoapySDRUtil --find' lists those attached."
        )
    return address
