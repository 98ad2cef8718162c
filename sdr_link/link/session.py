"""One session of the two-way protocol: turns, acknowledgements and timers. docs/protocol.md is the specification.

A turn is some data packets and then a status. The status acknowledges all that has been heard, and after data it asks
for an answer, which is the other end's turn. If none comes, only the status is sent again.
"""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from sdr_link.link.buffers import ReceiveBuffer, SendBuffer
from sdr_link.link.packets import DATA_HEADER_BYTES, STATUS_BYTES, Data, Role, Status
from sdr_link.link.rate_control import RateControl, Rung
from sdr_link.link.round_trip import RoundTrip
from sdr_link.link.window import Window

MAX_TURN_BURSTS = 128  # half of the bitmap, which leaves room for the statuses that follow a turn

_CAUTIOUS_TURN_BURSTS = 16  # at first, and after a turn that was mostly lost
_MAX_TURN_S = 4.0  # by the clock, until it is answered: a slow radio or computer gets shorter turns
_KEEPALIVE_S = 2.0
_MAX_UNANSWERED = 16  # statuses whose times are kept; an end that does not call then falls silent
_MEASURED_PACKETS = 9  # the last of a turn, whose median Es/N0 is reported
_MAX_TURNAROUND_S = 6.0  # longer than any radio's


@dataclass(frozen=True)
class Setup:
    """What one end is, and can send."""

    role: Role
    rungs: Sequence[Rung]  # for data, the sturdiest first
    control_rung: Rung  # for all else
    takes_turns: bool = True  # both ends are on one frequency
    turnaround_s: float = 0  # for how long after a turn this end cannot hear

    @property
    def calls(self) -> bool:
        """Whether it looks for the far end, and keeps in touch. A receiver of files only answers."""
        return self.role != Role.RECEIVER


class Outgoing(NamedTuple):
    payload: bytes
    rung: Rung

    @property
    def airtime_s(self) -> float:
        return self.rung.airtime_s(len(self.payload))


@dataclass
class Counts:
    """Over all of an end's sessions."""

    sessions: int = 0
    bursts: int = 0  # sent, of every kind
    repeats: int = 0  # of those, the ones with data that had been lost
    received: int = 0  # data packets
    confirmed_by_mode: Counter[str] = field(default_factory=Counter)  # bytes of the streams
    airtime_s: float = 0
    far_airtime_s: float = 0  # as the far end has reported it
    stale: int = 0  # packets heard that belong to another session

    @property
    def confirmed_bytes(self) -> int:
        return self.confirmed_by_mode.total()


class Session:
    def __init__(
        self, own: bytes, peer: bytes, setup: Setup, counts: Counts, rng: np.random.Generator, now: float
    ) -> None:
        self.own = own
        self.peer = peer
        self.outgoing = SendBuffer()
        self.incoming = ReceiveBuffer()
        self.rate = RateControl(setup.rungs, rng)
        self.round_trip = RoundTrip()
        self.rung: Rung | None = None  # that most of the last turn's data went in
        self.last_number = 0  # that has been sent
        self.airtime_s = 0.0
        self.heard_at = now
        self.is_over = False  # the far end has left
        self._setup = setup
        self._counts = counts
        self._rng = rng

        self._heard = Window()
        self._last_status = 0  # the number of the newest that was heard
        self._far_airtime_s = 0.0
        self._far_turn_began_at: float | None = None
        self._measured_db: deque[float] = deque(maxlen=_MEASURED_PACKETS)  # in the far end's present turn
        self._esn0_db = 0.0  # in its last whole one

        self._in_flight: dict[int, tuple[range, Rung]] = {}  # by number
        self._turn_bursts = _CAUTIOUS_TURN_BURSTS
        self._data_sent_at = now
        self._asked_at: dict[int, float] = {}  # when each status that is unanswered went out, by number
        self._owes_answer = False
        self._ask_at = now  # when to ask, with or without data. Each end does so at the start, to time the round trip
        self._quiet_until = now

    @property
    def is_waiting(self) -> bool:
        """For an answer."""
        return bool(self._asked_at)

    # Receiving

    def receive(self, packet: Data | Status, esn0_db: float, now: float) -> list[bytes]:
        """Return the messages that the packet completes."""
        if not self._heard.is_new(packet.number):
            return []
        if isinstance(packet, Data) and not self.incoming.fits(packet.offset, len(packet.data)):
            return []
        self._heard = self._heard.adding(packet.number)
        self.heard_at = now
        if packet.number > self._last_status:  # or it has been overtaken
            self._measured_db.append(esn0_db)
            if self._far_turn_began_at is None:
                self._far_turn_began_at = now
            if isinstance(packet, Status):
                self._end_far_turn(packet, now)
            else:  # if its status is lost, the far end must be the first to time out
                self.hold_off(now, 2 * self.round_trip.timeout_s())
        if isinstance(packet, Status):
            return []
        self._counts.received += 1
        return self.incoming.add(packet.offset, packet.data)

    def hold_off(self, now: float, seconds: float) -> None:
        """Leave the air to the far end."""
        self._quiet_until = now + min(seconds, _MAX_TURNAROUND_S) * self._setup.takes_turns

    def _end_far_turn(self, status: Status, now: float) -> None:
        assert self._far_turn_began_at is not None
        if (asked_at := self._asked_at.get(status.heard.highest, math.inf)) <= self._far_turn_began_at:
            self.round_trip.add(self._far_turn_began_at - asked_at)
        if status.heard.highest >= max(self._asked_at, default=math.inf):
            self._settle(status, now)
            self._asked_at.clear()
            self._ask_at = math.inf
        if not self.is_waiting and self._ask_at > now and self._setup.calls:
            self._ask_at = now + self._jittered(_KEEPALIVE_S)
        self._counts.far_airtime_s += status.airtime_s - self._far_airtime_s
        self._far_airtime_s = status.airtime_s
        self._esn0_db = median(self._measured_db)
        self._measured_db.clear()
        self._far_turn_began_at = None
        self._last_status = status.number
        self._owes_answer |= status.asks
        self.is_over = status.leaves
        self.hold_off(now, status.turnaround_s)

    def _settle(self, answer: Status, now: float) -> None:
        """The answer has heard the end of the turn, so whatever it lacks of that is lost."""
        confirmed = [span for number, (span, _) in self._in_flight.items() if number in answer.heard]
        lost = [span for number, (span, _) in self._in_flight.items() if number not in answer.heard]
        self.outgoing.settle(confirmed, lost)
        for number, (span, rung) in self._in_flight.items():
            self._counts.confirmed_by_mode[rung.mode.name] += len(span) * (number in answer.heard)
        outcomes = [(rung, number in answer.heard) for number, (_, rung) in self._in_flight.items()]
        is_outage = not confirmed and max(self._in_flight, default=0) + 1 not in answer.heard  # nor its status
        self.rate.learn(answer.esn0_db, [] if is_outage else outcomes)
        if 3 * len(confirmed) < len(lost):
            self._turn_bursts = _CAUTIOUS_TURN_BURSTS
        elif outcomes:
            burst_s = max(now - self._data_sent_at - (self.round_trip.usual_s or 0), 1e-6) / len(outcomes)
            self._turn_bursts = int(np.clip(_MAX_TURN_S / burst_s, _CAUTIOUS_TURN_BURSTS, MAX_TURN_BURSTS))
        self._in_flight.clear()

    # Sending

    def poll(self, now: float, messages: Iterator[bytes], invitation: bytes) -> list[Outgoing]:
        """Return the next turn, if it is due."""
        if now < self._quiet_until or self.is_over:
            return []
        turn = self._data(messages) if not self.is_waiting and self.outgoing.has_due(messages) else []
        if turn:
            self._data_sent_at = now
        if turn or now >= self._ask_at:
            turn.append(self.status(invitation, turn, asks=True))
            self._asked_at[self.last_number] = now
            if len(self._asked_at) > _MAX_UNANSWERED:
                del self._asked_at[min(self._asked_at)]
            self.finish_turn(now)
        elif self._owes_answer and self._may_interrupt:
            turn.append(self.status(invitation, turn))
            self.hold_off(now, self.round_trip.timeout_s())  # the far end may have more
        return turn

    def finish_turn(self, now: float) -> None:
        """Start the timer of the status that was sent last, if it asked."""
        if self.last_number in self._asked_at:
            self._asked_at[self.last_number] = now
            gives_up = len(self._asked_at) >= _MAX_UNANSWERED and not self._setup.calls and not self._owes_answer
            timeout_s = self.round_trip.timeout_s(len(self._asked_at) - 1)
            self._ask_at = math.inf if gives_up else now + self._jittered(timeout_s)

    def status(self, invitation: bytes, data: list[Outgoing], *, asks: bool = False, leaves: bool = False) -> Outgoing:
        """Return the packet that ends a turn of that `data`."""
        rung = self._setup.control_rung
        self.airtime_s += sum(each.airtime_s for each in data) + rung.airtime_s(STATUS_BYTES)
        self.last_number += 1
        self._owes_answer = False
        status = Status(
            *(self.own, self.peer, self.last_number, invitation, self._setup.role),
            asks=asks,
            leaves=leaves,
            esn0_db=self._esn0_db,
            turnaround_s=self._setup.turnaround_s,
            airtime_s=self.airtime_s,
            heard=self._heard,
        )
        return Outgoing(status.pack(), rung)

    @property
    def _may_interrupt(self) -> bool:
        """Two turns that have crossed would go on crossing, so only the end with the lower ID answers."""
        return not self.is_waiting or not self._setup.takes_turns or self.own < self.peer

    def _data(self, messages: Iterator[bytes]) -> list[Outgoing]:
        turn = []
        for rung in self.rate.choose(self._turn_bursts):
            is_repeat = self.outgoing.has_lost
            span, data = self.outgoing.take(rung.room_bytes - DATA_HEADER_BYTES, messages)
            if not span:
                break
            self.last_number += 1
            self._in_flight[self.last_number] = span, rung
            self._counts.repeats += is_repeat
            turn.append(Outgoing(Data(self.own, self.peer, self.last_number, span.start, data).pack(), rung))
        if rungs := [each.rung for each in turn]:
            self.rung = max(rungs, key=rungs.count)
        return turn

    def _jittered(self, seconds: float) -> float:
        """So that two ends which have collided do not collide again."""
        return seconds * self._rng.uniform(1, 1.5)
