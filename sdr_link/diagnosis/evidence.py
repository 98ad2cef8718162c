"""All that is known of a stream once it has ended."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdr_link.analysis.scene import Scene
from sdr_link.diagnosis.retries import Setup
from sdr_link.diagnosis.tally import Tally
from sdr_link.modem.advice import needed_esn0_db
from sdr_link.modem.rx.packet import NearMiss


@dataclass(frozen=True)
class Evidence:
    setup: Setup  # what the receiver was told
    sample_count: int
    tally: Tally  # the packets that it found
    near_misses: Sequence[NearMiss]  # preambles that gave no packet
    scene: Scene  # blind measurements of the loudest stretch
    scene_start: int  # the sample at which the scene's excerpt starts
    radio_hz: float | None = None  # the carrier, if the stream came straight from a radio

    @property
    def has_our_rate(self) -> bool:
        return math.isclose(self.scene.symbol_rate or 0, self.setup.profile.symbol_rate, rel_tol=1e-3)

    def needed_esn0_db(self, points: np.ndarray | None = None) -> float:
        """For the profile's own mode, or for the usual one with those `points`, if a header chose them."""
        profile = self.setup.profile
        if points is None or len(points) == len(profile.points):
            return needed_esn0_db(len(profile.points), profile.code_rate)
        return needed_esn0_db(len(points), "1/2" if len(points) == 2 else "3/4")
