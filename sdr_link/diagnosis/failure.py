"""A burst that failed, and how much error it could have taken."""

from dataclasses import dataclass

from sdr_link.diagnosis.advice import needed_db
from sdr_link.diagnosis.examination import Examination
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.packet import Reception


@dataclass(frozen=True)
class Failure:
    burst: Examination
    name: str  # "packet 3", or "a burst"
    sent_with: Profile | None  # the receiver's profile, in the burst's own mode; None if its header was lost
    reception: Reception | None = None

    @property
    def profile(self) -> Profile:
        return self.sent_with or self.burst.setup.profile

    @property
    def tolerated(self) -> float:
        """The power of the error, against the burst's: 1 over the Es/N0 that its mode needs."""
        return 10 ** (-needed_db(self.profile) / 10)
