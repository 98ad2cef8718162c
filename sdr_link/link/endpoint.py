"""One end of the two-way protocol: a state machine with no I/O and no clock. docs/protocol.md is the specification.

Packets and the time go in; messages, and packets to send, come out. This file finds the far end, and `Session` does the
rest. An end has a new random ID in each session, and offers the next one as its invitation. Only a packet that is
addressed to the invitation starts a session, so nothing that was sent before it was drawn can.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sdr_link.link.packets import ANYBODY, ID_BYTES, MAX_NUMBER, Data, Role, Status, Welcome, unpack
from sdr_link.link.session import MAX_TURN_BURSTS, Counts, Outgoing, Session, Setup

_CALL_INTERVAL_S = 0.5, 1.0  # at random, between these
_BUSY_S = 3.5  # of silence, before a stranger may take the far end's place: more than between two keepalives
_MAX_WELCOME_DELAY_S = 1.0
_FAREWELLS = 3  # copies, since none is answered


class Endpoint:
    """Within a session, each message arrives once and in order. Those in flight when one ends are forgotten."""

    def __init__(self, setup: Setup, rng: np.random.Generator, on_session: Callable[[], None]) -> None:
        """`on_session` is called as each begins, before any of its messages is given or taken."""
        self.setup = setup
        self.counts = Counts()
        self.session: Session | None = None
        self.misfit: Role | None = None  # of an end that was heard, and is no partner for this one
        self._rng = rng
        self._on_session = on_session
        self._invitation = rng.bytes(ID_BYTES)
        self._stranger: bytes | None = None  # the invitation of one that is owed a welcome
        self._welcome_at = 0.0
        self._call_at = -math.inf
        self._called_at = math.inf
        self._greetings_s = 0.0  # the airtime of calls and welcomes, which counts toward the next session

    @property
    def is_linked(self) -> bool:
        return self.session is not None and not self.session.is_over

    def receive(self, payload: bytes, esn0_db: float, now: float) -> list[bytes]:
        """Take any bytes, with the Es/N0 at which they were heard, and return the messages that they complete."""
        packet = unpack(payload)
        session = self.session
        if packet is None or packet.source in (self._invitation, session and session.own):  # a radio hears itself
            return []
        esn0_db = esn0_db if math.isfinite(esn0_db) else 0
        fits = isinstance(packet, Data) or packet.role == self.setup.role.partner
        if packet.destination == self._invitation and fits and not self._is_busy(now):
            session = self._begin(packet, esn0_db, now)
        if session and (packet.source, packet.destination) == (session.peer, session.own):
            return [] if isinstance(packet, Welcome) or session.is_over else session.receive(packet, esn0_db, now)

        self.counts.stale += packet.destination not in (ANYBODY, self._invitation)
        if not isinstance(packet, Data) and not fits:
            self.misfit = packet.role
        if isinstance(packet, Status) and packet.asks and not (self._is_busy(now) or self._is_late_call(packet)):
            self._stranger = packet.invitation
            self._welcome_at = now + min(packet.turnaround_s, _MAX_WELCOME_DELAY_S) * self.setup.takes_turns
        return []

    def poll(self, now: float, messages: Iterator[bytes]) -> list[Outgoing]:
        """Return the packets to send now. As many `messages` are taken as those have room for."""
        if self.session and self.session.last_number > MAX_NUMBER - 2 * MAX_TURN_BURSTS:  # after a month or more
            self.session.is_over = True
        if self._stranger is not None and now >= self._welcome_at:
            turn = self._greeting(Welcome(self._invitation, self._stranger, self.setup.role, self.setup.turnaround_s))
            self._stranger = None
            self._call_at = now + _CALL_INTERVAL_S[1]
        elif self.session and self.is_linked:
            turn = self.session.poll(now, messages, self._invitation)
        elif self.setup.calls and now >= self._call_at:
            turn = self._call(now)
        else:
            turn = []
        return self._counted(turn)

    def finish_turn(self, now: float) -> None:
        """Say when the radio had sent what `poll` gave. Timers then start from there, and not from the poll."""
        if self.session and self.is_linked:
            self.session.finish_turn(now)
        elif self._called_at < now:
            self._call_at += now - self._called_at
            self._called_at = now

    def leave(self) -> list[Outgoing]:
        """Return the packets that end the session. They also acknowledge what has been heard."""
        if not (self.session and self.is_linked):
            return []
        self.session.is_over = True
        return self._counted([self.session.status(self._invitation, [], leaves=True) for _ in range(_FAREWELLS)])

    def _begin(self, packet: Data | Status | Welcome, esn0_db: float, now: float) -> Session:
        session = self.session = Session(self._invitation, packet.source, self.setup, self.counts, self._rng, now)
        session.airtime_s = self._greetings_s
        session.rate.esn0_db = esn0_db  # until there is a report, take the link to be alike both ways
        if isinstance(packet, Welcome):
            session.hold_off(now, packet.turnaround_s)
            if self._called_at <= now:
                session.round_trip.add(now - self._called_at)
        self.counts.sessions += 1
        self.misfit = self._stranger = None
        self._invitation = self._rng.bytes(ID_BYTES)
        self._called_at = math.inf
        self._greetings_s = 0
        self._on_session()
        return session

    def _is_busy(self, now: float) -> bool:
        """Whether the far end is still there, so that a bystander is neither welcomed nor followed."""
        if self.session is None or not self.is_linked:
            return False
        return now < self.session.heard_at + max(_BUSY_S, self.session.round_trip.timeout_s())

    def _is_late_call(self, status: Status) -> bool:
        return self.session is not None and self.is_linked and status.invitation == self.session.peer

    def _call(self, now: float) -> list[Outgoing]:
        self._called_at = now
        self._call_at = now + self._rng.uniform(*_CALL_INTERVAL_S) + 2 * self.setup.turnaround_s
        own, setup = self._invitation, self.setup
        return self._greeting(Status(own, ANYBODY, 0, own, setup.role, asks=True, turnaround_s=setup.turnaround_s))

    def _greeting(self, packet: Status | Welcome) -> list[Outgoing]:
        greeting = Outgoing(packet.pack(), self.setup.control_rung)
        self._greetings_s += greeting.airtime_s
        return [greeting]

    def _counted(self, turn: list[Outgoing]) -> list[Outgoing]:
        self.counts.bursts += len(turn)
        self.counts.airtime_s += sum(each.airtime_s for each in turn)
        return turn
