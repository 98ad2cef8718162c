"""One end of a two-way link on a radio: it gives the protocol its packets and the time, and sends what is due."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from typing import Protocol

import numpy as np

from sdr_link.link.endpoint import Endpoint
from sdr_link.link.gate import Gate
from sdr_link.link.link_test import Observer
from sdr_link.link.packets import Role
from sdr_link.link.repeats import RadioDecoder
from sdr_link.link.session import Outgoing, Setup
from sdr_link.link.turn_modulator import TurnModulator, backoff_db
from sdr_link.modem.rx.packet import Packet
from sdr_link.radios import Block, Listener
from sdr_link.support.notes import log

_MAX_UNPOLLED_S = 0.5  # a decoder that never catches up must still answer
_MAX_BEHIND_S = 5.0  # and then gives up what is queued, since a repeat is quicker than a far end that stops waiting
_COMMANDS = {Role.SENDER: "send", Role.RECEIVER: "receive", Role.IP: "link --tun", Role.UDP: "link --udp"}


class Application(Protocol):
    """What uses the link."""

    def begin(self) -> None:
        """A session has begun."""

    def messages(self) -> Iterator[bytes]:
        """Those that are ready to send. The next call goes on from the last that was taken."""


class Station:
    def __init__(self, listener: Listener, modulator: TurnModulator, role: Role, application: Application) -> None:
        radio = listener.radio
        ladder = modulator.ladder
        takes_turns = radio.config.rx_frequency_hz is None
        setup = Setup(role, ladder.rungs, ladder.control_rung, takes_turns, radio.turnaround_s)
        self.endpoint = Endpoint(setup, np.random.default_rng(), application.begin)  # IDs must differ in each run
        self.gate = Gate(modulator.seal, is_two_way=True)
        self.listener = listener
        self.profile = modulator.profile
        self._modulator = modulator
        self._application = application
        self._polled_at = self._caught_up_at = time.monotonic()

    @property
    def rejected(self) -> dict[str, int]:
        """How many packets were turned away, by reason."""
        return dict(self.gate.rejected + Counter(stale=self.endpoint.counts.stale))

    def run(
        self, decoder: RadioDecoder, blocks: Iterable[Block], observer: Observer | None = None
    ) -> Iterator[list[bytes]]:
        """Decode the listener's `blocks`, and answer. Yield the messages that have come, ten times a second."""
        for block in blocks:
            messages = []
            for reception in decoder.news(block):
                if observer:
                    observer.add_reception(reception)
                messages += self.receive(reception.packet) or []
            yield messages
            self.transmit()

    def receive(self, packet: Packet) -> list[bytes] | None:
        """Return the messages that the packet completes, or None if it held no data for this end."""
        if not packet.crc_ok or (payload := self.gate.admit(packet.payload)) is None:
            return None
        misfit, received = self.endpoint.misfit, self.endpoint.counts.received
        esn0_db = packet.snr_db + backoff_db(packet.mode)  # or each change of mode would look like one of the link
        messages = self.endpoint.receive(payload, esn0_db, time.monotonic())
        if self.endpoint.misfit and self.endpoint.misfit != misfit:
            found, wanted = _COMMANDS[self.endpoint.misfit], _COMMANDS[self.endpoint.setup.role.partner]
            log.warning("The far end runs 'sdr-link %s', and this one needs 'sdr-link %s' there.", found, wanted)
        return messages if self.endpoint.counts.received > received else None

    def transmit(self) -> None:
        """Send what is due. That waits for what has been heard to be decoded, since the answer may be in it."""
        now = time.monotonic()
        if not self.listener.has_backlog:
            self._caught_up_at = now
        elif now > self._caught_up_at + _MAX_BEHIND_S:
            self.listener.discard()
            self._caught_up_at = now
        elif now < self._polled_at + _MAX_UNPOLLED_S:
            return
        if turn := self.endpoint.poll(now, self._application.messages()):
            self._send(turn)
            self.endpoint.finish_turn(sent_at := time.monotonic())
            self._caught_up_at += sent_at - now
        self._polled_at = time.monotonic()

    def leave(self) -> None:
        if farewell := self.endpoint.leave():
            self._send(farewell)

    def _send(self, turn: list[Outgoing]) -> None:
        radio = self.listener.radio
        with nullcontext() if radio.is_full_duplex else self.listener.paused():
            radio.transmit(self._bursts(turn))

    def _bursts(self, turn: list[Outgoing]) -> Iterator[np.ndarray]:
        for outgoing in turn:
            if self.endpoint.setup.takes_turns and len(turn) > 1:
                self.listener.discard()  # until its turn ends, a radio hears only itself
            yield self._modulator.modulate(outgoing)
