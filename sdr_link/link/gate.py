"""Which packets a receiver takes, and telling its user why others were turned away."""

from collections import Counter

from sdr_link.link import packets
from sdr_link.link.sealing import Rejection, Seal, sealed_number
from sdr_link.support.notes import log

_WHY = {
    "unsealed": "Packets that are not sealed are being ignored. If they are from the far end, give it --key too.",
    "forged": "Packets that fail authentication are being ignored: the far end has a different key, or is a forger.",
    "replayed": "Packets that have been heard before are being ignored. Something is replaying them.",
    "sealed": "Sealed packets are being ignored. To open them, give --key with the sender's key.",
    "one-way": "One-way packets are being ignored. If they are from the far end, give it --two-way too.",
    "two-way": "Packets of a two-way link are being ignored. To answer a sender, add --two-way.",
    "newer": "Packets of another version of the protocol are being ignored. Use the same sdr-link at both ends.",
}


class Gate:
    """With a `seal`, it lets through only what is authentic and new."""

    def __init__(self, seal: Seal | None, *, is_two_way: bool) -> None:
        self.seal = seal
        self.rejected: Counter[str] = Counter()  # by reason
        self._is_two_way = is_two_way

    def admit(self, payload: bytes) -> bytes | None:
        """Return an intact packet's payload, opened if it was sealed, or None if it is turned away."""
        if packets.is_of_another_version(payload) and (self.seal or self._is_two_way):
            return self._reject("newer")
        if self.seal:
            if isinstance(opened := self.seal.open(payload), Rejection):
                return None if opened is Rejection.OWN else self._reject(opened.value)
            payload = opened
        elif sealed_number(payload) is not None:
            return self._reject("sealed")
        if (packets.unpack(payload) is not None) != self._is_two_way:
            return self._reject("one-way" if self._is_two_way else "two-way")
        return payload

    def _reject(self, reason: str) -> bytes | None:
        if not self.rejected[reason]:
            log.warning(_WHY[reason])
        self.rejected[reason] += 1
        return None


def describe_rejected(rejected: dict[str, int]) -> str:
    """For a status line: "; ignored 3 forged, 1 replayed", or nothing."""
    counts = ", ".join(f"{count:,} {reason}" for reason, count in rejected.items() if count)
    return f"; ignored {counts}" if counts else ""
