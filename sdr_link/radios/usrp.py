"""A USRP, through SoapySDR and UHD: its clocks, its wire, and how to tell that it has gone."""

import math
import time
from collections.abc import Generator, Iterator

import numpy as np

from sdr_link.radios import soapy_library as soapy
from sdr_link.radios.claims import claim
from sdr_link.radios.radio import GUARD_SAMPLES, Block, Direction, Hold, Signal, check_range, out_of_range
from sdr_link.radios.soapy import FLAT_SHARE_OF_CLOCK, Soapy, identifiers
from sdr_link.radios.soapy_library import DEAD_AFTER_S, DriverError, Side, Stream
from sdr_link.radios.soapy_shield import ShieldedLibrary
from sdr_link.radios.usrp_rates import B2XX_CLOCKS_HZ, b2xx_clock_hz, even_rate, n2xx_host_gain
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log
from sdr_link.support.units import format_rate, typed_rate

_B2XX, _N2XX = "b200", "usrp2"  # UHD's names for those types
_B2XX_CARRIERS_HZ = 70e6, 6e9  # as specified; UHD tunes somewhat lower
_USB_FRAMES = {"num_recv_frames": "512", "num_send_frames": "128"}  # UHD's 16 overflow at 25 MS/s
_GIGABIT_RATE = 25e6  # of 16-bit samples
_HEAD_STARTS_S = 0.005, 0.02, 0.08  # of a burst that is faster than its wire, at each try
_ROUND_TRIP_S = 1e-3  # about, for a burst's acknowledgement


def is_usrp(address: str | None) -> bool:
    arguments = soapy.parse_arguments(address or "")
    return arguments.get("driver") == "uhd" or arguments.get("type") in (_B2XX, _N2XX)


class Usrp(Soapy):
    def _open(self) -> None:
        try:
            super()._open()
        finally:
            if hasattr(self, "_device"):
                self._finally(self._time_ns)  # first on closing: what has gone is best left alone
        self.choices = self._describe_choices()
        if self.transmits and self._stream_arguments("tx").get("WIRE") == "sc8":
            log.warning(
                "The noise of 8-bit samples may break the mask. Leave WIRE out of the sender's stream_arguments."
            )

    def sending_time_s(self, bursts: int, signal: Signal) -> float | None:
        head_start_s = _HEAD_STARTS_S[0] if self._outruns_wire(signal.usual_sample_rate) else 0
        return bursts * (signal.burst_s + 2 * GUARD_SAMPLES / signal.usual_sample_rate + head_start_s + _ROUND_TRIP_S)

    # Setting up

    def _connect(self, arguments: dict[str, str]) -> None:
        """UHD resets an N2xx as it opens it, and takes its streams from whoever had them. So the claim comes first."""
        for identifier in identifiers(arguments):
            self._claim(identifier)
        is_on_usb = "addr" not in arguments and "resource" not in arguments
        self._arguments = _USB_FRAMES | arguments if is_on_usb else arguments
        super()._connect(self._arguments)
        with self._talking():
            self._type = self._library.text("getDriverKey", self._device)

    def _load_library(self) -> soapy.Library:
        return ShieldedLibrary(super()._load_library())

    def _claim(self, identifier: str) -> None:
        if not claim(f"usrp {identifier.lower()}", self._cleanup):
            raise LinkError(
                f"Another sdr-link is using the USRP at {self.config.address}, and only one program can. "
                "Stop that one, or use a second radio. 'sdr-link loopback' sends and receives on one."
            )

    def _explain_absence(self, said: str, arguments: dict[str, str]) -> str:
        if "No devices found" not in said:
            return super()._explain_absence(said, arguments)
        if "addr" in arguments:
            remedy = "Check its power and cable, and that this computer has a fixed address on its subnet."
        else:
            remedy = "Check the cable, and that no other program has it open. 'uhd_find_devices' lists the serials."
        return f"No USRP answers at {self.config.address}. {remedy}"

    def _choose_rate(self) -> float:
        """A rate that was asked for stands. Otherwise it is the first from the usual one up with an even divisor."""
        given_clock_hz = self.config.master_clock_hz
        if self._type == _B2XX:
            if given_clock_hz and given_clock_hz > B2XX_CLOCKS_HZ[1]:
                raise out_of_range(
                    "master_clock_hz", given_clock_hz, B2XX_CLOCKS_HZ, ". Leave it out to have one chosen"
                )
            if given_clock_hz or "master_clock_rate" not in self._arguments:  # UHD's own way to give one
                self._set_clock(given_clock_hz or self._best_b2xx_clock_hz())
        elif self._type == _N2XX:
            if given_clock_hz and not math.isclose(given_clock_hz, self._clock_hz):  # UHD would believe it
                fixed = format_rate(self._clock_hz, "Hz")
                raise LinkError(f"An N2xx's master clock is fixed at {fixed}. Leave master_clock_hz out.")
        elif given_clock_hz:
            self._set_clock(given_clock_hz)
        rate = self.config.sample_rate or even_rate(self._clock_hz, self.sample_rate, may_bypass=self._type == _B2XX)
        limits = self._limits("SampleRate") or (0, self._clock_hz)  # for the present clock only
        self._top_rate = B2XX_CLOCKS_HZ[1] if self._type == _B2XX and not given_clock_hz else limits[1]
        check_range("sample_rate", rate, limits, " with that master_clock_hz" if given_clock_hz else "")
        return min(rate, limits[1])

    def _best_b2xx_clock_hz(self) -> float:
        clock_hz = b2xx_clock_hz(self.sample_rate)
        if self.signal and self.config.lo_offset_hz and not self.config.sample_rate:
            needed_hz = (self.signal.width_hz + 2 * abs(self.config.lo_offset_hz)) / FLAT_SHARE_OF_CLOCK
            return clock_hz if needed_hz <= clock_hz else B2XX_CLOCKS_HZ[1]
        return clock_hz

    def _set_rate(self) -> None:
        super()._set_rate()
        self._divisor = round(self._clock_hz / self.sample_rate)
        self._host_gain = n2xx_host_gain(self._divisor) if self._type == _N2XX else 1
        if self.transmits and self._divisor > 1 and self._divisor % 2:
            better = typed_rate(even_rate(self._clock_hz, self.sample_rate, may_bypass=False))
            log.warning(
                "The master clock is divided by %d. An odd divisor leaves out the half-band filters, so images of the "
                "signal may break the mask. Use --sample-rate %s.",
                *(self._divisor, better),
            )

    def _check_carrier(self, side: Side) -> None:
        """UHD's range reaches past the LO's by what the FPGA can shift: an LO offset that nobody chose."""
        carrier_hz = self.carrier_hz(side.direction)
        limits = side.limits("Frequency")
        if limits and limits[0] > 0:  # a board with no LO reaches below zero
            shift_hz = min(side.call("getBandwidth"), self._clock_hz) / 2
            limits = limits[0] + shift_hz, limits[1] - shift_hz
        if self._type == _B2XX:
            if limits and limits[0] - 1 <= carrier_hz < _B2XX_CARRIERS_HZ[0]:
                log.warning("A B2xx is specified only from %s up.", format_rate(_B2XX_CARRIERS_HZ[0], "Hz"))
                return
            limits = _B2XX_CARRIERS_HZ
        check_range(self._carrier_key(side.direction), carrier_hz, limits)

    def _stream_arguments(self, direction: Direction) -> dict[str, str]:
        """The noise of 8-bit samples breaks the mask, so an N2xx only ever receives them. See `_send`."""
        arguments = super()._stream_arguments(direction)
        if direction == "tx":
            return arguments | {"WIRE": "sc16"} if self._type == _N2XX else arguments
        if not self._outruns_wire(self.sample_rate):
            return arguments
        if arguments.get("WIRE", "sc8") != "sc8":
            raise LinkError(
                f"Gigabit Ethernet carries {format_rate(self.sample_rate)} only as sc8. Leave WIRE out of "
                f"stream_arguments, or give a --sample-rate of {typed_rate(_GIGABIT_RATE)} or less."
            )
        return arguments | {"WIRE": "sc8"}

    def _outruns_wire(self, sample_rate: float) -> bool:
        return self._type == _N2XX and sample_rate > _GIGABIT_RATE * (1 + 1e-6)

    def _describe_choices(self) -> str:
        wires = {direction: self._stream_arguments(direction).get("WIRE", "sc16") for direction in self.directions}
        choices = [f"master clock {format_rate(self.config.master_clock_hz or 0, 'Hz')} / {self._divisor}"]
        choices.append(f"wire {' out, '.join(dict.fromkeys(wires.values()))}{' in' * (len(set(wires.values())) > 1)}")
        if self._type == _B2XX and self.receives:
            choices.append(f"{self._arguments.get('num_recv_frames', 16)} receive frames")
        if self.transmits and self._host_gain > 1:
            choices.append("6 dB less power, or UHD would clip")
        return ", ".join(choices)

    # Streaming

    def _transmit(self, bursts: Iterator[np.ndarray], hold: Hold | None) -> None:
        with self._active("tx") as stream:
            for padded in self._padded(bursts):
                padded /= self._host_gain
                if not any(self._send(stream, padded, head_start_s) for head_start_s in _HEAD_STARTS_S):
                    self.underflows += 1

    def _padded_length(self, burst_samples: int, lead: int) -> int:
        return lead + burst_samples + GUARD_SAMPLES

    def _send(self, stream: Stream, padded: np.ndarray, head_start_s: float) -> bool:
        """Return whether the burst went out whole. UDP to a radio that has gone succeeds, so only its answer tells.

        A burst that is faster than the wire is timed to start late. It gathers in the N2xx's megabyte of memory.
        """
        is_timed = self._outruns_wire(self.sample_rate)
        stream.pending_statuses()  # of a burst that was given up
        stream.write_burst(padded, at_ns=self._time_ns() + round(1e9 * head_start_s) if is_timed else None)
        give_up_at = time.monotonic() + len(padded) / self.sample_rate + DEAD_AFTER_S
        is_whole = True
        while (status := stream.status()) != soapy.END_BURST:
            if status == soapy.TIMEOUT and not is_whole:  # the rest of a spoilt burst may be dropped, with its end
                break
            if time.monotonic() > give_up_at:
                raise DriverError(f"it did not confirm a burst within {DEAD_AFTER_S:g} s")
            is_whole &= status in (0, soapy.TIMEOUT)
        return is_whole

    def _receive(self) -> Generator[Block, None, None]:
        with self._talking():
            self._streams["rx"].drain()  # what was on its way when the last capture stopped
        yield from super()._receive()

    def _time_ns(self) -> int:
        return self._library.call("getHardwareTime", self._device, b"")
