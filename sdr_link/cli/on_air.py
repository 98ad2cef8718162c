"""What the commands that use a radio share: opening it for a profile, describing it, and stopping it."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import typer

from sdr_link.cli.recording_options import profile_record
from sdr_link.cli.terminal import note
from sdr_link.support.units import format_rate

if TYPE_CHECKING:
    from sdr_link.modem.profile import Profile
    from sdr_link.radios import Listener, Radio, RadioConfig

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Interruption:
    """Inside its `with` block Ctrl-C and SIGTERM only ask to stop, so that nothing is left half done or radiating."""

    signal_number = 0

    def __enter__(self) -> Self:
        self._restore = ExitStack()
        for number in _STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if (number.name, signal.getsignal(number)) != ("SIGHUP", signal.SIG_IGN):  # as under nohup
                self._restore.callback(signal.signal, number, signal.signal(number, self._note))
        return self

    def __exit__(self, *_: Any) -> None:
        self._restore.close()

    def __bool__(self) -> bool:
        return self.signal_number != 0

    def sleep(self, seconds: float) -> None:
        wake_at = time.monotonic() + seconds
        while not self and (left_s := wake_at - time.monotonic()) > 0:
            time.sleep(min(left_s, 0.05))

    def exit_if_asked(self) -> None:
        """End a command that was cut short as a shell expects."""
        if self:
            raise typer.Exit(128 + self.signal_number)

    def _note(self, number: int, frame: Any) -> None:
        self.signal_number = number


@contextmanager
def opened(
    config: "RadioConfig", profile: "Profile | None", *, transmit: bool = False, receive: bool = False
) -> Iterator["Radio"]:
    """Open a radio, and check what it read back against the profile."""
    from sdr_link.radios import open_radio

    if profile and config.sample_rate:
        profile.samples_per_symbol(config.sample_rate)
    with ExitStack() as stack:
        if config.driver == "pluto":
            stack.enter_context(_without_library_chatter())
        label = profile and profile_record(profile)
        radio = stack.enter_context(open_radio(config, transmit=transmit, receive=receive, profile=label))
        if profile:
            profile.samples_per_symbol(radio.sample_rate)
            if (usable_hz := radio.usable_bandwidth_hz) is not None and usable_hz < profile.bandwidth_hz:
                note(
                    f"The radio passes {format_rate(usable_hz, 'Hz')}, which is too narrow for the {profile.name} "
                    f"profile's {format_rate(profile.bandwidth_hz, 'Hz')}. Expect errors: raise --bandwidth if it can "
                    "go higher, or use a narrower profile."
                )
        yield radio


@contextmanager
def _without_library_chatter() -> Iterator[None]:
    """libiio prints lines of its own for each fault that we go on to explain. Python's messages still get out."""
    if sys.stderr is not sys.__stderr__:
        yield
        return
    with os.fdopen(os.dup(2), "w", buffering=1) as ours, redirect_stderr(ours), Path(os.devnull).open("w") as void:
        os.dup2(void.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(ours.fileno(), 2)


def describe(radio: "Radio") -> str:
    """Where the radio is, and its settings as it read them back."""
    from sdr_link.radios.radio import with_unit

    config, rate = radio.config, format_rate(radio.sample_rate)
    if config.driver == "replay":
        return f"{config.address} at {rate}"
    gains = [("TX", "tx_gain_db")] * radio.transmits + [("RX", "rx_gain_db")] * radio.receives
    settings = [format_rate(config.frequency_hz, "Hz"), rate]
    settings += [f"{side} gain {with_unit(key, getattr(config, key))}" for side, key in gains]
    return f"{config.driver} at {config.address} ({', '.join(settings)})"


def losses(listener: "Listener") -> str:
    return f"{listener.dropped_samples:,} samples dropped, {listener.radio.overflows:,} overflows"
