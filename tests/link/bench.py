"""Ends of the two-way protocol on a modelled channel, with a simulated clock. No samples are made."""

import heapq
import itertools
import math
from dataclasses import dataclass

import numpy as np

from sdr_link.link.endpoint import Endpoint
from sdr_link.link.files import Download, FileUpload
from sdr_link.link.gate import Gate
from sdr_link.link.packets import Role
from sdr_link.link.rate_control import Rung
from sdr_link.link.sealing import Seal
from sdr_link.link.session import Setup
from sdr_link.modem.advice import LADDER, sensitivity_db
from sdr_link.modem.rx.packet import Packet
from sdr_link.transfer.fragments import Fragments
from sdr_link.transfer.inbox import Inbox
from sdr_link.transfer.messages import Message, pack

TICK_S = 0.01


def _rung(mode):
    room_bytes = int(1170 * mode.bits_per_symbol)
    return Rung(mode, room_bytes, sensitivity_db(mode), lambda size: 30e-6 + 770e-6 * size / room_bytes)


RUNGS = [_rung(mode) for mode in LADDER]


class End:
    """Sends the messages in `unsent`, and keeps those that come."""

    def __init__(self, rng, role=Role.UDP, *, key=None, rungs=RUNGS, **setup):
        self.endpoint = Endpoint(
            Setup(role, rungs, RUNGS[0], **setup), np.random.default_rng(rng.integers(1 << 62)), self.begin
        )
        self.gate = Gate(key and Seal(key), is_two_way=True)
        self.unsent, self.received = [], []
        self.busy_from = self.busy_until = self.deaf_until = -1

    def begin(self):
        pass

    def messages(self):
        while self.unsent:
            yield self.unsent.pop(0)

    def take(self, messages):
        self.received += messages

    def hear(self, payload, esn0_db, now):
        if (payload := self.gate.admit(payload)) is not None:
            self.take(self.endpoint.receive(payload, esn0_db, now))


class Sender(End):
    def __init__(self, rng, content, **options):
        self.upload = FileUpload(Fragments(pack(Message("file.bin", content), 0), 4096, 0))
        self.begin, self.messages = self.upload.begin, self.upload.messages
        super().__init__(rng, Role.SENDER, **options)

    def take(self, messages):
        for message in messages:
            self.upload.receive(message)


class Receiver(End):
    def __init__(self, rng, destination, **options):
        self.download = Download(Inbox(destination))
        self.begin, self.messages = self.download.begin, self.download.messages
        super().__init__(rng, Role.RECEIVER, **options)

    def take(self, messages):
        self.download.receive(Packet(b"", True, 0, 0, 0, 0, 0), messages)


@dataclass
class Air:
    """Every end hears every burst, its own too, unless it is sending at the time and the ends take turns."""

    ends: list
    rng: np.random.Generator
    esn0_db: float = 30
    shortfall_db: float = 0  # by which the link is worse than it measures
    fading_db: float = 0  # the deviation from burst to burst, which is not measured either
    loss: float = 0
    repeat: float = 0  # the share that come twice
    delay_s: float = 0.01
    jitter_s: float = 0  # it reorders them
    now: float = 0

    def __post_init__(self):
        self.log = []  # each payload that was sent
        self.collisions = 0
        self._flying, self._order = [], itertools.count()

    def run(self, seconds, until=lambda: False):
        """Return whether `until` came true."""
        stop_at = self.now + seconds
        while self.now < stop_at and not until():
            self.now += TICK_S
            while self._flying and self._flying[0][0] <= self.now:
                self._land(*heapq.heappop(self._flying)[2:])
            for end in self.ends:
                if self.now >= end.busy_until and (turn := end.endpoint.poll(self.now, end.messages())):
                    self.send(end, turn)
        return until()

    def send(self, end, turn):
        at = end.busy_from = self.now
        for outgoing in turn:
            at += outgoing.airtime_s
            self.log.append(payload := end.gate.seal.seal(outgoing.payload) if end.gate.seal else outgoing.payload)
            margin_db = (
                self.esn0_db - self.shortfall_db - outgoing.rung.sensitivity_db + self.rng.normal() * self.fading_db
            )
            if self.rng.random() >= self.loss and self.rng.logistic(0, 0.15) < margin_db + 0.15 * math.log(9):
                for _ in range(1 + (self.rng.random() < self.repeat)):
                    lands_at = at + self.delay_s + self.rng.exponential(self.jitter_s)
                    heapq.heappush(self._flying, (lands_at, next(self._order), end, at, payload))
        end.busy_until, end.deaf_until = at, at + end.endpoint.setup.turnaround_s
        end.endpoint.finish_turn(at)

    def _land(self, sender, sent_at, payload):
        for end in self.ends:
            if end is not sender and end.endpoint.setup.takes_turns and end.busy_from <= sent_at <= end.deaf_until:
                self.collisions += 1
            else:
                end.hear(payload, self.esn0_db + self.rng.normal(0, 0.2), self.now)
