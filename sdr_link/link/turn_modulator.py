"""From the protocol's packets to bursts: the modes that a profile offers, the seal, and the check of the mask."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdr_link.link.packets import DATA_HEADER_BYTES, STATUS_BYTES
from sdr_link.link.rate_control import Rung
from sdr_link.link.sealing import OVERHEAD_BYTES, Seal
from sdr_link.link.session import Outgoing
from sdr_link.modem.advice import LADDER, sensitivity_db
from sdr_link.modem.compliance import ComplianceCheck
from sdr_link.modem.modes import Mode
from sdr_link.modem.profile import Profile
from sdr_link.modem.transmitter import modulate
from sdr_link.support.errors import LinkError

_TRIAL_BURSTS = 8
_BACKOFF_DB = {"16qam": 1.6, "64qam": 2.0, "256qam": 2.0}  # measured on the default profile; PSK has none


class Ladder(NamedTuple):
    rungs: list[Rung]  # for data
    control_rung: Rung


def backoff_db(mode: str | Mode) -> float:
    """How much weaker a full burst is than one in QPSK, since all have the same peak."""
    return _BACKOFF_DB.get(Mode.named(mode).constellation, 0)


def ladder_of(profile: Profile, *, is_sealed: bool = False, mode: Mode | None = None) -> Ladder:
    """Those of the ladder's modes in which a status fits. Data goes in any of them, or only in `mode`."""
    if profile.frame.kind != "packet" or profile.channel_count > 1:
        raise LinkError(f"The {profile.name} profile cannot carry a two-way link. Use --profile default or narrow.")
    overhead_bytes = OVERHEAD_BYTES * is_sealed
    rungs = [_rung(profile, each, overhead_bytes) for each in LADDER]
    rungs = [rung for rung in rungs if rung.room_bytes >= STATUS_BYTES]
    data_rungs = [_rung(profile, mode, overhead_bytes)] if mode else rungs
    if not rungs or data_rungs[0].room_bytes <= DATA_HEADER_BYTES:
        raise LinkError(f"The {profile.name} profile's bursts are too short for a two-way link. Raise max_duration_s.")
    return Ladder(data_rungs, rungs[0])


def _rung(profile: Profile, mode: Mode, overhead_bytes: int) -> Rung:
    @lru_cache(maxsize=64)
    def airtime_s(size_bytes: int) -> float:
        frame = profile.in_mode(mode).framing
        return (len(frame.symbols(bytes(size_bytes + overhead_bytes))) + frame.extra_symbols) / profile.symbol_rate

    return Rung(mode, profile.payload_bytes(mode) - overhead_bytes, sensitivity_db(mode) + backoff_db(mode), airtime_s)


class TurnModulator:
    def __init__(self, profile: Profile, ladder: Ladder, seal: Seal | None, sample_rate: float) -> None:
        """It tries some bursts at once, the shortest among them, so that no turn has to wait for a mask's check."""
        self.profile = profile
        self.ladder = ladder
        self.seal = seal
        self._sample_rate = sample_rate
        self._compliance = ComplianceCheck(profile, sample_rate)
        rng = np.random.default_rng(0)
        self.modulate(Outgoing(bytes(DATA_HEADER_BYTES), ladder.rungs[-1]))
        self.modulate(Outgoing(bytes(STATUS_BYTES), ladder.control_rung))
        for rung in (ladder.rungs * _TRIAL_BURSTS)[: max(_TRIAL_BURSTS, len(ladder.rungs))]:
            self.modulate(Outgoing(rng.bytes(rung.room_bytes), rung))

    def modulate(self, outgoing: Outgoing) -> np.ndarray:
        payload = self.seal.seal(outgoing.payload) if self.seal else outgoing.payload
        burst = modulate(payload, self.profile, sample_rate=self._sample_rate, mode=outgoing.rung.mode)
        return self._compliance.admit(burst)
