"""What `send` returns, or raises."""

from dataclasses import dataclass

from sdr_link.support.errors import LinkError


@dataclass(frozen=True)
class Sent:
    """What `send` put on the air."""

    bursts: int
    airtime_s: float
    """The duration of all the bursts, without pauses or a Pluto's repeats. With `two_way`, of both ends' bursts."""
    underflows: int
    """How often the radio ran out of samples, which spoils a burst."""


@dataclass(frozen=True)
class SentTwoWay(Sent):
    """What `send` returns with `two_way`."""

    is_saved: bool
    """Whether the far end has saved it, and its hash agreed."""
    size_bytes: int
    """Of the file or text; of a pipe, as far as it was read."""
    elapsed_s: float
    """By the clock, from the call that was answered."""
    mode: str | None
    """That carried the most."""
    repeats: int
    """Bursts whose data was sent again."""
    rejected: dict[str, int]
    """Packets that were ignored, by reason: `unsealed`, `forged`, `replayed`, `stale` and so on."""


class NotConfirmed(LinkError):
    """A two-way `send` ended without the far end's word that it has saved the file. `sent` says how far it got."""

    def __init__(self, message: str, sent: SentTwoWay) -> None:
        super().__init__(message)
        self.sent = sent
