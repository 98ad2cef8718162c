"""One packet through a channel. Scenarios and the sensitivity table both count these."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sdr_link.channel import Channel
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.packet import Packet
from sdr_link.modem.rx.receiver import demodulate
from sdr_link.modem.transmitter import modulate


def random_channel(rng: np.random.Generator, **faults: Any) -> Channel:
    """A channel with those faults. Its level, delay and phase are random unless they are among them."""
    arrival: dict[str, Any] = {
        "gain_db": rng.uniform(-26, -6),
        "delay_samples": rng.uniform(200, 3000),
        "phase_rad": rng.uniform(0, 2 * math.pi),
        "tail_samples": 300,
    }
    return Channel(**arrival | faults)


@dataclass(frozen=True, eq=False)
class Trial:
    profile: Profile
    sample_rate: float
    user: int  # which of the profile's channels carries the packet, counted from 1
    payload: bytes
    channel: Channel
    sent: np.ndarray
    received: np.ndarray

    @classmethod
    def send(
        cls,
        payload: bytes,
        profile: Profile,
        channel: Channel,
        rng: np.random.Generator,
        *,
        sample_rate: float | None = None,
        user: int = 1,
    ) -> Self:
        sample_rate = sample_rate or profile.usual_sample_rate
        payloads = [payload if n == user else None for n in range(1, profile.channel_count + 1)]
        sent = modulate(payloads, profile, sample_rate=sample_rate)
        received = channel.apply(sent, sample_rate=sample_rate, symbol_rate=profile.symbol_rate, seed=rng)
        return cls(profile, sample_rate, user, payload, channel, sent, received)

    def packets(self) -> list[Packet]:
        return demodulate(self.received, self.profile, sample_rate=self.sample_rate, channel=self.user)

    def arrives(self) -> bool:
        """Whether the receiver finds the packet intact, and nothing else."""
        return [(packet.payload, packet.crc_ok is not False) for packet in self.packets()] == [(self.payload, True)]
