"""One Pluto and two programs: one may send while the other receives. They share the sample rate and the crystal.

Nothing here changes the radio, so a command that is refused disturbs nobody.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from sdr_link.radios import pluto_library
from sdr_link.radios.claims import claim, is_claimed
from sdr_link.radios.radio import Direction
from sdr_link.support.errors import LinkError
from sdr_link.support.units import format_rate

_SETTING_UP_S = 20.0  # the longest that another program may take over it
_DOING = {"tx": "sending", "rx": "receiving"}


class Sharing:
    """This program's part of a Pluto. Our own programs show by their claims, and any other by its open buffer."""

    def __init__(self, sdr: Any, address: str | None, directions: Sequence[Direction]) -> None:
        self._sdr = sdr
        self._address = address
        self._directions = directions
        self._name = f"pluto {sdr.ctx.attrs.get('hw_serial') or address}"

    @contextmanager
    def turn_to_set_up(self) -> Iterator[None]:
        """One program sets up at a time, so that of two that start together, one is clearly the second."""
        with ExitStack() as turn:
            if not claim(f"{self._name} setup", turn, wait_s=_SETTING_UP_S):
                raise LinkError(f"Another sdr-link is stuck setting up the Pluto at {self._address}. Stop it.")
            yield

    def claim(self, until: ExitStack) -> None:
        """A claim lasts through a sender's pauses, in which it has no buffer."""
        for direction in self._directions:
            if not claim(f"{self._name} {direction}", until) or pluto_library.is_busy(self._sdr, direction):
                raise LinkError(
                    f"The Pluto at {self._address} is already {_DOING[direction]} for another program. "
                    "Close the other program first: one can send while one receives."
                )

    def other_direction_in_use(self) -> Direction | None:
        other: Direction = "rx" if "tx" in self._directions else "tx"
        if other in self._directions:
            return None
        return other if is_claimed(f"{self._name} {other}") or pluto_library.has_buffer(self._sdr, other) else None

    def refuse_to_change(self, other: Direction, sample_rate: float, width_hz: float, crystal_hz: float | None) -> None:
        """Raise a `LinkError` unless the `other` direction already has the rate and the crystal that are wanted."""
        who = f"Another program is {_DOING[other]} on the Pluto at {self._address}"
        if abs((rate := self._sdr.sample_rate) - sample_rate) > 1e-6 * rate + 1:
            remedy = f"Give --sample-rate {rate}" if rate >= width_hz else "Give both ends the same --profile"
            raise LinkError(
                f"{who} at {format_rate(rate)}, and both directions share one sample rate, so this one cannot have "
                f"{format_rate(sample_rate)}. {remedy}, or stop the other program."
            )
        if crystal_hz and round(crystal_hz) != (present_hz := pluto_library.crystal_hz(self._sdr)):
            raise LinkError(
                f"{who} with its crystal at {present_hz} Hz, and both directions share that. "
                "Leave --xo-correction out, or stop the other program."
            )
