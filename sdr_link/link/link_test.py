"""Sending known packets from one radio to another, and scoring what arrives."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from statistics import fmean, median
from typing import Protocol

import numpy as np

from sdr_link.link.score import Score
from sdr_link.modem.compliance import ComplianceCheck
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.block_decoder import BlockDecoder
from sdr_link.modem.rx.packet import Packet, Reception
from sdr_link.modem.transmitter import modulate
from sdr_link.radios import Listener, Meter, Radio
from sdr_link.support.signals import ShouldStop

_BURSTS_A_ROUND = 6  # few enough to be queued whole, so that the speed of decoding costs none
_READS_TO_ARRIVE = 6  # four stale buffers, one in which the signal starts, and a whole one
_USUAL_BUFFER_SAMPLES = 1 << 18
_RECOGNISABLE_BER = 0.4  # unrelated payloads differ in half of their bits


class Observer(Protocol):
    """Sees what the receiver sees, as a diagnosis does."""

    def add_samples(self, block: np.ndarray) -> None: ...

    def add_reception(self, reception: Reception) -> None: ...


class LinkTest:
    """One run, at the gains that the radios have now."""

    def __init__(self, sender: Radio, receiver: Radio, profile: Profile) -> None:
        self.decoder = BlockDecoder(profile, receiver.sample_rate)
        self.observers: list[Observer] = []
        self.dropped_samples = 0
        self._sender = sender
        self._receiver = receiver
        self._profile = profile
        self._compliance = ComplianceCheck(profile, sender.sample_rate)
        self._meter = Meter()
        self._arrivals: list[tuple[Packet, float]] = []  # each without its payload, and its share of wrong bits

    def run(self, packets: int, should_stop: ShouldStop) -> Score:
        rng = np.random.default_rng()  # new payloads each time, so that nothing left in a buffer can pass for them
        sent = 0
        overflows, underflows = self._receiver.overflows, self._sender.underflows
        while sent < packets and not should_stop():
            count = min(_BURSTS_A_ROUND * self._profile.channel_count, packets - sent)
            self._round([rng.bytes(self._profile.max_payload_bytes) for _ in range(count)])
            sent += count

        def typical(name: str) -> float | None:
            values = [value for packet, _ in self._arrivals if (value := getattr(packet, name)) is not None]
            return median(values) if values else None

        return Score(
            tx_gain_db=self._sender.config.tx_gain_db,
            rx_gain_db=self._receiver.config.rx_gain_db,
            sent=sent,
            delivered=sum(ber == 0 and packet.crc_ok is not False for packet, ber in self._arrivals),
            detected=len(self._arrivals),
            peak_dbfs=self._meter.peak_dbfs,
            clipped_samples=self._meter.clipped_samples,
            dropped_samples=self.dropped_samples,
            overflows=self._receiver.overflows - overflows,
            underflows=self._sender.underflows - underflows,
            ber=fmean(ber for _, ber in self._arrivals) if self._arrivals else None,
            **{name: typical(name) for name in ("evm_percent", "snr_db", "cfo_hz", "clock_ppm", "floor_snr_db")},
        )

    def _round(self, awaited: list[bytes]) -> None:
        profile = self._profile
        rate = self._sender.sample_rate
        by_channel = (awaited[n :: profile.channel_count] for n in range(profile.channel_count))
        bursts = [
            self._compliance.admit(modulate(each, profile, sample_rate=rate)) for each in zip_longest(*by_channel)
        ]

        with Listener(self._receiver) as listener:
            wait = partial(listener.wait_for_reads, self._reads_to_arrive)
            self._sender.transmit(bursts, hold=wait)
            if not self._sender.has_gaps:
                wait()
            listener.stop()
            for block in listener:
                self._meter.add(block.samples)
                if awaited:
                    for observer in self.observers:
                        observer.add_samples(block.samples)
                    self._match(self.decoder.feed(block), awaited)
            self._match(self.decoder.cut(), awaited)
        self.dropped_samples += listener.dropped_samples

    @property
    def _reads_to_arrive(self) -> int:
        """A driver's own queue does not shrink with the size of our reads."""
        if self._receiver.has_gaps:
            return _READS_TO_ARRIVE
        return _READS_TO_ARRIVE * max(_USUAL_BUFFER_SAMPLES // self._receiver.config.buffer_samples, 1)

    def _match(self, receptions: Iterable[Reception], awaited: list[bytes]) -> None:
        """Score only a packet's first copy: a Pluto's repeats would flatter a poor link."""
        for reception in receptions:
            if not awaited:
                return
            ber, payload = min((_bit_error_rate(reception.packet.payload, each), each) for each in awaited)
            if ber < _RECOGNISABLE_BER:
                awaited.remove(payload)
                self._arrivals.append((replace(reception.packet, payload=b""), ber))
                for observer in self.observers:
                    observer.add_reception(reception)


def _bit_error_rate(received: bytes, sent: bytes) -> float:
    if len(received) != len(sent):
        return 1
    return (int.from_bytes(received) ^ int.from_bytes(sent)).bit_count() / (8 * len(sent))
