"""The interface that every backend has."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Generic, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.dsp.samples import as_samples
from sdr_link.radios.config import MAX_GAIN_DB, RadioConfig
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log
from sdr_link.support.signals import exiting_on_signals, stopping
from sdr_link.support.units import format_rate

GUARD_SAMPLES = 1024  # of silence either side of a burst, to keep it clear of a transmitter's transients

Config = TypeVar("Config", bound=RadioConfig)
Direction = Literal["tx", "rx"]
Hold = Callable[[], None]
Range = tuple[float, float]  # the least and the most


@dataclass(frozen=True, eq=False)
class Block:
    """Samples, as a radio gives them."""

    samples: np.ndarray  # complex64 with full scale at 1; empty if the radio has had nothing for a moment
    after_gap: bool = False  # it does not follow on from the block before
    lost_samples: int | None = None  # in that gap, if that is known


@dataclass(frozen=True)
class Signal:
    """What a radio has to carry. From this it chooses whatever its config leaves open."""

    usual_sample_rate: float
    width_hz: float = 0
    burst_s: float = 0  # the longest that will be sent
    is_two_way: bool = False  # the far end answers, and waits to be answered


class Radio(ABC, Generic[Config]):
    """A device that is open inside a `with` block, and silent after it. Get one from `open_radio`.

    Only the directions asked for are touched, so one program can send while another receives.
    """

    is_live = True  # samples that are not read in time are lost
    is_full_duplex = True  # it can hear itself
    turnaround_s = 0.0  # for how long after its last burst it may be unable to hear an answer
    has_gaps = False  # each block is a separate capture, and a sender must repeat itself to be heard
    has_backlog = False  # it is not live, and holds samples that have yet to be read
    usable_bandwidth_hz: float | None = None  # around the carrier, as it is set now, if the radio says
    widest_hz = math.inf  # the widest signal that any setting would let through
    crystal_hz: float | None = None  # what it takes its crystal to be, if that can be corrected
    choices = ""  # what it set up unasked, in a few words

    def __init__(
        self, config: Config, *, transmit: bool, receive: bool, profile: Any = None, signal: Signal | None = None
    ) -> None:
        self.config = config  # once it is open, with the values that the radio read back
        self.transmits = transmit
        self.receives = receive
        self.profile = profile
        self.signal = signal
        self.is_two_way = signal is not None and signal.is_two_way
        self.overflows = 0
        self.underflows = 0
        self.directions: list[Direction] = ["tx"] if transmit else []
        self.directions += ["rx"] if receive else []
        self._sources: list[Generator[Block, None, None]] = []  # a half-duplex link starts one after each turn
        self._cleanup = ExitStack()
        self._signal_handlers = ExitStack()
        self._is_open = False

    def __enter__(self) -> Self:
        try:
            self._signal_handlers.enter_context(exiting_on_signals())
            self._open()
            self._is_open = True
            self.set_gains(tx_gain_db=self.config.tx_gain_db, rx_gain_db=self.config.rx_gain_db)
        except BaseException as error:
            self.__exit__(type(error), error, error.__traceback__)
            raise
        return self

    def __exit__(self, *exception: Any) -> None:
        self._is_open = False
        with self._signal_handlers, stopping(None):  # a second Ctrl-C must not cut the silencing short
            self._cleanup.__exit__(*exception)

    @property
    def sample_rate(self) -> float:
        """As the radio read it back, once it is open."""
        if self.config.sample_rate is not None:
            return self.config.sample_rate
        if self.signal is None:
            raise LinkError("The radio has no sample rate. Give one, for example sample_rate=25e6.")
        return self.signal.usual_sample_rate

    @property
    def frequency_hz(self) -> float | None:
        """The receiver's, if it has one."""
        return self.carrier_hz(self.directions[-1])

    def carrier_hz(self, direction: Direction) -> float:
        return getattr(self.config, self._carrier_key(direction))

    def transmit(self, bursts: Iterable[ArrayLike], hold: Hold | None = None) -> None:
        """Send the bursts in order, and return once they have gone out. One that would clip is refused.

        A radio that `has_gaps` repeats a few bursts at a time: until `hold` returns, or else for its `hold_s`.
        """
        self._require(self.transmits, "transmit")
        self._transmit(map(_unclipped, bursts), hold)

    def receive(self) -> Generator[Block, None, None]:
        """Yield what arrives from now on, until the generator or the radio is closed, or a capture ends."""
        self._require(self.receives, "receive")
        if not self._sources:
            self._cleanup.callback(self._close_sources)
        self._sources = [source for source in self._sources if inspect.getgeneratorstate(source) != inspect.GEN_CLOSED]
        self._sources.append(self._receive())
        return self._sources[-1]

    def set_gains(self, *, tx_gain_db: float | None = None, rx_gain_db: float | str | None = None) -> None:
        self._require(True, "set its gains")
        changed = self.config.changed(tx_gain_db=tx_gain_db, rx_gain_db=rx_gain_db)
        for direction in self.directions:
            self.check_gain(direction, getattr(changed, f"{direction}_gain_db"))
        self.config = changed
        self._apply_gains()

    def gain_range_db(self, direction: Direction) -> Range:
        """What the radio can be set to. Some know only once they are open."""
        return -MAX_GAIN_DB, MAX_GAIN_DB

    def check_gain(self, direction: Direction, gain_db: float | str) -> None:
        """Refuse a gain that is out of range, without trying it."""
        if not isinstance(gain_db, str):
            check_range(f"{direction}_gain_db", gain_db, self.gain_range_db(direction))

    def sending_time_s(self, bursts: int, signal: Signal) -> float | None:
        """About how long that many would take at the signal's usual rate. None if the radio takes no time."""
        return None

    @abstractmethod
    def _open(self) -> None:
        """Claim the radio, apply all but the gains, and put on `_cleanup` whatever undoes that."""

    @abstractmethod
    def _transmit(self, bursts: Iterator[np.ndarray], hold: Hold | None) -> None: ...

    @abstractmethod
    def _receive(self) -> Generator[Block, None, None]: ...

    def _apply_gains(self) -> None:
        """Only hardware needs to be told."""

    def _close_sources(self) -> None:
        while self._sources:
            self._sources.pop().close()

    def _carrier_key(self, direction: Direction) -> str:
        return "rx_frequency_hz" if direction == "rx" and self.config.rx_frequency_hz else "frequency_hz"

    def _adopt(self, key: str, actual: float, tolerance: float) -> None:
        """Take the value that the radio read back, and say so if it is not the one asked for."""
        asked = getattr(self.config, key)
        if asked is not None and abs(actual - asked) > tolerance:
            log.warning("The radio set %s to %s, not %s.", key, with_unit(key, actual), with_unit(key, asked))
        self.config = self.config.model_copy(update={key: float(actual)})

    def _require(self, allowed: bool, action: str) -> None:
        if not self._is_open:
            raise LinkError(f"A radio must be open to {action}. Use it inside 'with open_radio(...) as radio:'.")
        if not allowed:
            raise LinkError(f"The radio was not opened to {action}. Pass {action}=True to open_radio.")


def with_unit(key: str, value: float | str) -> str:
    """Write the value of a config's key."""
    if isinstance(value, str):
        return value
    return f"{value:g} dB" if key.endswith("_db") else format_rate(value, "Hz" if key.endswith("_hz") else "S/s")


def check_range(key: str, value: float, limits: Range | None, condition: str = "") -> None:
    """Drivers clamp what is out of range without a word, or refuse it once other settings have changed."""
    slack = 1e-6 * abs(value)  # a clock reads back a few parts in a billion off
    if limits and not limits[0] - slack <= value <= limits[1] + slack:
        raise out_of_range(key, value, limits, condition)


def out_of_range(key: str, value: float, limits: Range, condition: str = "") -> LinkError:
    return LinkError(
        f"The radio cannot take a {key} of {with_unit(key, value)}. "
        f"Its range is {with_unit(key, limits[0])} to {with_unit(key, limits[1])}{condition}."
    )


def _unclipped(burst: ArrayLike) -> np.ndarray:
    samples = as_samples(burst)
    if (peak := np.abs(samples.view(np.float32)).max(initial=0)) > 1:
        raise LinkError(f"A burst whose I or Q reaches {peak:.3g} would clip, so it is not sent. Scale it to within 1.")
    return samples
