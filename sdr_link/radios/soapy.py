"""Any device that SoapySDR drives, such as a HackRF or a LimeSDR. usrp.py adds what is known of UHD."""

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from sdr_link.radios import soapy_library as soapy
from sdr_link.radios.config import SoapyConfig
from sdr_link.radios.radio import GUARD_SAMPLES, Block, Direction, Hold, Radio, Range, Signal, check_range, with_unit
from sdr_link.radios.soapy_library import DEAD_AFTER_S, WAIT_S, DriverError, Side, Stream
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log
from sdr_link.support.units import format_rate

FLAT_SHARE_OF_CLOCK = 0.8  # of the master clock: the band within which an FPGA can shift a signal

_SETTLING_S = 2e-3  # a stream starts with a transient
_LOCKING_S = 1.0
_SWITCHING_S = 0.05  # for a half-duplex radio to go from sending to receiving; a guess
_TRANSFERS_IN_FLIGHT = 4  # that libhackrf has taken and not yet sent
_UHD_IDENTIFIERS = ("serial", "addr", "name", "resource")


class Soapy(Radio[SoapyConfig]):
    _is_gone = False  # it has stopped answering, so there is nothing left to close

    def _open(self) -> None:
        self._connect(explicit_arguments(self.config.address))
        with self._talking():
            self._sides = {direction: self._open_side(direction) for direction in self.directions}
            self.is_full_duplex = all(side.call("getFullDuplex") for side in self._sides.values())
            self._set_rate()
            self._set_bandwidth()
            for side in self._sides.values():
                self._choose_antenna(side)
                self._tune(side)
            self._streams = {direction: self._open_stream(side) for direction, side in self._sides.items()}
        if self.transmits:
            self._finally(self._mute)
            if not self.is_full_duplex:
                self.turnaround_s = self._in_flight_s + _SWITCHING_S

    def gain_range_db(self, direction: Direction) -> Range:
        with self._talking():
            return (self._is_open and self._sides[direction].limits("Gain")) or super().gain_range_db(direction)

    def sending_time_s(self, bursts: int, signal: Signal) -> float | None:
        rate = min(signal.usual_sample_rate, self._top_rate)
        return bursts * self._padded_length(math.ceil(signal.burst_s * rate), GUARD_SAMPLES) / rate

    # Setting up

    def _connect(self, arguments: dict[str, str]) -> None:
        self._library = self._load_library()
        try:
            self._device = self._library.call("makeStrArgs", os.fsencode(soapy.join_arguments(arguments)))
        except DriverError as error:
            raise LinkError(self._explain_absence(str(error), arguments)) from error
        self._finally(lambda: self._library.call("unmake", self._device))

    def _load_library(self) -> soapy.Library:
        return soapy.load_library()

    def _explain_absence(self, said: str, arguments: dict[str, str]) -> str:
        remedy = "Check cable and address: 'SoapySDRUtil --find' lists the radios attached."
        if "no match" in said:
            remedy = f"Install SoapySDR's module for {arguments['driver']}: 'sdr-link radios' lists those that it has."
        return f"No radio opens at {self.config.address}: {said}. {remedy}"

    def _open_side(self, direction: Direction) -> Side:
        side = Side(self._library, self._device, direction)
        if not side.exists:
            raise LinkError(f"The radio at {self.config.address} has no {direction.upper()} channel. Use another.")
        return side

    def _set_rate(self) -> None:
        rate = self._choose_rate()
        # Setting one direction's rate can move the other's, so all are set before any is read.
        for side in self._sides.values():
            self._set(side, "SampleRate", "sample_rate", rate)
        rates = [side.call("getSampleRate") or rate for side in self._sides.values()]
        if max(rates) > min(rates) * (1 + 1e-6):
            raise LinkError("The radio sends and receives at different rates. Choose a --sample-rate that suits both.")
        self._adopt("sample_rate", rates[0], tolerance=1e-6 * rates[0])
        if clock_hz := self._clock_hz:
            self._adopt("master_clock_hz", clock_hz, tolerance=1)

    def _choose_rate(self) -> float:
        """Set the master clock if need be, and return the rate to ask for."""
        if self.config.master_clock_hz:
            self._set_clock(self.config.master_clock_hz)
        least, most = self._limits("SampleRate") or (0, math.inf)
        self._top_rate = most
        rate = self.config.sample_rate or min(max(self.sample_rate, least), most)
        check_range("sample_rate", rate, (least, most))
        return rate

    def _set_clock(self, clock_hz: float) -> None:
        try:
            self._library.call("setMasterClockRate", self._device, clock_hz)
        except DriverError as error:
            raise LinkError(
                f"The radio refused a master_clock_hz of {format_rate(clock_hz, 'Hz')}: {error}. Leave it out."
            ) from error

    def _set_bandwidth(self) -> None:
        """The analog filter is centred on the LO, so an offset takes twice itself from the room for the signal."""
        narrowest_hz, widest_hz = self._limits("Bandwidth") or (0, math.inf)
        self.widest_hz = min(widest_hz, self._top_rate)
        shiftable_hz = FLAT_SHARE_OF_CLOCK * self._clock_hz or math.inf
        self._limit_lo_offset(min(widest_hz, shiftable_hz))
        offset_room_hz = 2 * abs(self.config.lo_offset_hz)
        wanted_hz = min(max(self.config.bandwidth_hz or self.sample_rate + offset_room_hz, narrowest_hz), widest_hz)
        for side in self._sides.values():
            self._set(side, "Bandwidth", "bandwidth_hz", wanted_hz)
        if width_hz := min(side.call("getBandwidth") for side in self._sides.values()):
            self._adopt("bandwidth_hz", width_hz, tolerance=1e3)
            room_hz = min(width_hz, shiftable_hz) if offset_room_hz else width_hz
            self.usable_bandwidth_hz = max(room_hz - offset_room_hz, 0)

    def _limit_lo_offset(self, room_hz: float) -> None:
        """Hold the LO close enough that the whole signal passes. The carrier stays where it is."""
        asked_hz = self.config.lo_offset_hz
        if asked_hz and not all(side.can_shift for side in self._sides.values()):
            raise LinkError("This radio cannot shift a signal off its LO. Leave --lo-offset out.")
        if self.signal and abs(asked_hz) > (most_hz := max(room_hz - self.signal.width_hz, 0) / 2) + 1:
            self.config = self.config.changed(lo_offset_hz=math.copysign(most_hz, asked_hz))
            room, asked, most = (format_rate(hz, "Hz") for hz in (room_hz, abs(asked_hz), most_hz))
            log.warning(
                "The radio passes only %s around its LO, so an --lo-offset of %s would cut into the signal. "
                "It is %s instead, the most that fits.",
                *(room, asked, most),
            )

    def _choose_antenna(self, side: Side) -> None:
        key = f"{side.direction}_antenna"
        wanted = getattr(self.config, key)
        offered = side.names("listAntennas")
        if wanted is None or not offered:
            return
        if wanted in offered:
            side.call("setAntenna", wanted.encode())
        if side.text("getAntenna") != wanted:
            raise LinkError(f"The radio has no {key} {wanted!r}. Choose one of: {', '.join(offered)}.")

    def _tune(self, side: Side) -> None:
        key = self._carrier_key(side.direction)
        asked_hz = self.carrier_hz(side.direction)
        offset_hz = self.config.lo_offset_hz
        self._check_carrier(side)
        with self._library.keywords({"OFFSET": str(offset_hz)} if offset_hz else {}) as keywords:
            self._set(side, "Frequency", key, asked_hz, keywords)
        tuned_hz = side.call("getFrequency") or asked_hz
        if abs(tuned_hz - asked_hz) > self.sample_rate / 10:  # sending there could be illegal
            tuned, asked = (with_unit("frequency_hz", hz) for hz in (tuned_hz, asked_hz))
            raise LinkError(f"The radio tuned to {tuned}, not {asked}. Choose a --frequency that it covers.")
        self._adopt(key, tuned_hz, tolerance=100)
        if "lo_locked" in side.names("listChannelSensors"):
            give_up_at = time.monotonic() + _LOCKING_S
            while side.text("readChannelSensor", b"lo_locked") != "true":
                if time.monotonic() > give_up_at:
                    raise LinkError("The radio's oscillator does not lock. Check --frequency and the reference clock.")
                time.sleep(0.01)

    def _check_carrier(self, side: Side) -> None:
        check_range(self._carrier_key(side.direction), self.carrier_hz(side.direction), side.limits("Frequency"))

    def _open_stream(self, side: Side) -> Stream:
        stream = side.open_stream(self._stream_arguments(side.direction))
        self._finally(stream.close)
        return stream

    def _stream_arguments(self, direction: Direction) -> dict[str, str]:
        return soapy.parse_arguments(self.config.stream_arguments)

    def _apply_gains(self) -> None:
        with self._talking():
            for direction, side in reversed(self._sides.items()):  # the transmitter last, once all else is accepted
                key = f"{direction}_gain_db"
                gain_db = getattr(self.config, key)
                if direction == "rx" and side.call("hasGainMode"):
                    side.call("setGainMode", gain_db == "auto")
                elif gain_db == "auto":
                    raise LinkError("This radio has no automatic gain. Give --rx-gain a number of dB.")
                if gain_db != "auto":
                    self._set(side, "Gain", key, gain_db)
                    self._adopt(key, side.call("getGain"), tolerance=1)

    @property
    def _clock_hz(self) -> float:
        """0 if the driver does not say."""
        return self._library.call("getMasterClockRate", self._device)

    def _limits(self, setting: str) -> Range | None:
        """What all the open directions can take."""
        known = [limits for side in self._sides.values() if (limits := side.limits(setting))]
        return (max(least for least, _ in known), min(most for _, most in known)) if known else None

    def _set(self, side: Side, setting: str, key: str, value: float, *arguments: Any) -> None:
        try:
            side.call(f"set{setting}", value, *arguments)
        except DriverError as error:
            raise LinkError(f"The radio refused a {key} of {with_unit(key, value)}: {error}.") from error

    # Streaming

    def _transmit(self, bursts: Iterator[np.ndarray], hold: Hold | None) -> None:
        """Few drivers say when a burst has gone out, and stopping cancels what has not. So wait out the airtime."""
        statuses: Counter[int] = Counter()
        with self._active("tx") as stream:
            done_at = time.monotonic()
            for padded in self._padded(bursts):
                stream.write_burst(padded)
                done_at = max(done_at, time.monotonic()) + len(padded) / self.sample_rate
                statuses += stream.pending_statuses()
            time.sleep(max(done_at - time.monotonic(), 0) + self._in_flight_s)
            statuses += stream.pending_statuses()
        if statuses[soapy.END_BURST]:  # a driver that knows nothing of bursts calls each pause an underflow
            self.underflows += statuses[soapy.UNDERFLOW] + statuses[soapy.CORRUPTION]

    @property
    def _in_flight_s(self) -> float:
        return WAIT_S + _TRANSFERS_IN_FLIGHT * self._streams["tx"].mtu_samples / self.sample_rate

    def _padded(self, bursts: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        lead = GUARD_SAMPLES + round(_SETTLING_S * self.sample_rate)
        for burst in bursts:
            yield np.pad(burst, (lead, self._padded_length(len(burst), lead) - lead - len(burst)))
            lead = GUARD_SAMPLES

    def _padded_length(self, burst_samples: int, lead: int) -> int:
        """A HackRF sends only whole transfers. Where those are longer than the guard, it would keep a burst's end."""
        length = lead + burst_samples + GUARD_SAMPLES
        mtu = self._streams["tx"].mtu_samples
        return math.ceil(length / mtu) * mtu if mtu > GUARD_SAMPLES else length

    def _receive(self) -> Generator[Block, None, None]:
        unsettled = round(_SETTLING_S * self.sample_rate)
        after_gap = False
        silent_s = 0.0
        with self._active("rx") as stream:
            while True:
                asked_at = time.monotonic()
                samples, overflowed = stream.read_block(self.config.buffer_samples)
                self.overflows += overflowed
                silent_s = 0 if len(samples) else silent_s + time.monotonic() - asked_at
                if silent_s > DEAD_AFTER_S:
                    raise self._dead_stream(after_overflow=after_gap or overflowed)
                yield Block(samples[unsettled:], after_gap and len(samples) > 0)
                unsettled = max(unsettled - len(samples), 0)
                after_gap = overflowed or (after_gap and not len(samples))

    def _dead_stream(self, *, after_overflow: bool) -> Exception:
        if after_overflow:
            return LinkError(
                f"The radio at {self.config.address} overflowed, and its stream stayed dead. Its link to this computer "
                f"does not carry {format_rate(self.sample_rate)}: use a faster port, or a lower --sample-rate."
            )
        return DriverError(f"it has given no samples for {DEAD_AFTER_S:g} s")

    @contextmanager
    def _active(self, direction: Direction) -> Iterator[Stream]:
        stream = self._streams[direction]
        with self._talking():
            stream.activate()
            try:
                yield stream
            finally:
                with suppress(DriverError):  # it is closed soon in any case, and an earlier fault says more
                    stream.deactivate()

    # Faults and closing

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except DriverError as error:
            raise LinkError(f"The radio at {self.config.address} failed: {error}. Check cable and power.") from error

    def _mute(self) -> None:
        """A stopped stream sends nothing, but the oscillator leaks through at whatever gain is left set."""
        side = self._sides["tx"]
        side.call("setGain", (side.limits("Gain") or (0, 0))[0])

    def _finally(self, step: Callable[[], object]) -> None:
        """Take a step on closing, unless an earlier one found the radio gone."""

        def guarded(error_type: Any, *_: Any) -> None:
            try:
                if not self._is_gone:
                    step()
            except DriverError as error:
                self._is_gone = True
                if error_type is None:  # or that error has said it already
                    log.warning("The radio did not close cleanly: %s. Switch it off to be sure it is silent.", error)

        self._cleanup.push(guarded)


def explicit_arguments(address: str | None) -> dict[str, str]:
    """Without a driver SoapySDR searches with every module, and UHD opens the first USRP that it finds."""
    given = soapy.parse_arguments(address or "")
    if not given.get("driver") or (given["driver"] == "uhd" and not identifiers(given)):
        found = "none was given" if address is None else f"{address!r} does not name one device"
        raise LinkError(
            f"This radio needs an explicit address, and {found}. Give an --address like driver=uhd,serial=SERIAL, "
            "driver=uhd,addr=HOST or driver=hackrf,serial=SERIAL. 'SoapySDRUtil --find' lists those attached."
        )
    return given


def identifiers(arguments: dict[str, str]) -> list[str]:
    """The parts of an address that name one USRP."""
    return [f"{key}={arguments[key]}" for key in _UHD_IDENTIFIERS if arguments.get(key)]
