"""The two ways in which `receive` takes packets: as they come, or by answering their sender."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from sdr_link.link.files import Download
from sdr_link.link.gate import Gate
from sdr_link.link.packets import Role
from sdr_link.link.sealing import Seal
from sdr_link.link.station import Station
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.packet import Reception
from sdr_link.radios import Listener, RadioConfig
from sdr_link.transfer.inbox import Arrival, Inbox
from sdr_link.workflows.on_air import opened, radio_for
from sdr_link.workflows.stations import station_on_air
from sdr_link.workflows.warm_up import load_kernels

_LINGER_S = 8.0  # of silence from a sender that may not have its receipt yet


class Reader(ABC):
    listener: Listener
    is_owing = False  # it must not stop yet, since the sender is still to be told
    is_cut_short = False  # something has begun of which the inbox knows nothing yet

    @property
    @abstractmethod
    def rejected(self) -> dict[str, int]: ...

    @abstractmethod
    def read(self, reception: Reception) -> Arrival | None:
        """Give the inbox what the packet carries. Return None if it is not for the user to see."""

    def answer(self) -> None:  # noqa: B027 (only a two-way link does)
        """Call it after each block."""


class _OneWay(Reader):
    def __init__(self, listener: Listener, profile: Profile, inbox: Inbox, seal: Seal | None) -> None:
        self.listener = listener
        self._profile = profile
        self._inbox = inbox
        self._gate = Gate(seal, is_two_way=False)

    @property
    def rejected(self) -> dict[str, int]:
        return dict(self._gate.rejected)

    def read(self, reception: Reception) -> Arrival | None:
        packet = reception.packet
        if packet.crc_ok:
            if (payload := self._gate.admit(packet.payload)) is None:
                return None
            reception = replace(reception, packet=replace(packet, payload=payload))
        elif self._gate.seal:  # nothing in it can be trusted
            return Arrival(packet)
        return self._inbox.deliver(reception, self._profile)


class _TwoWay(Reader):
    def __init__(self, station: Station, download: Download) -> None:
        self.listener = station.listener
        self._station = station
        self._download = download

    @property
    def rejected(self) -> dict[str, int]:
        return self._station.rejected

    @property
    def is_owing(self) -> bool:  # type: ignore[override]
        session = self._station.endpoint.session
        if session is None or session.is_over or time.monotonic() > session.heard_at + _LINGER_S:
            return False
        return self._download.is_finished and (self._download.has_receipts or session.outgoing.backlog_bytes > 0)

    @property
    def is_cut_short(self) -> bool:  # type: ignore[override]
        session = self._station.endpoint.session
        return session is not None and not (session.incoming.is_empty or self._download.is_finished)

    def read(self, reception: Reception) -> Arrival | None:
        packet = reception.packet
        if (messages := self._station.receive(packet)) is None:
            return None if packet.crc_ok else Arrival(packet)
        return self._download.receive(packet, messages)

    def answer(self) -> None:
        if not self.listener.is_stopped:
            self._station.transmit()


@contextmanager
def one_way_reader(config: RadioConfig, profile: Profile, inbox: Inbox, seal: Seal | None) -> Iterator[Reader]:
    with opened(radio_for(config, profile, receive=True), profile) as radio:
        load_kernels()  # or the queue would fill during the first burst
        with Listener(radio) as listener:
            yield _OneWay(listener, profile, inbox, seal)


@contextmanager
def two_way_reader(config: RadioConfig, profile: Profile, inbox: Inbox, seal: Seal | None) -> Iterator[Reader]:
    inbox.unit = "fragments"  # each takes several bursts
    download = Download(inbox)
    with station_on_air(config, profile, Role.RECEIVER, download, seal) as station:
        yield _TwoWay(station, download)
