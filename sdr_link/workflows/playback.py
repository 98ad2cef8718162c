"""A recording's own samples, as bursts to transmit."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sdr_link.dsp.resampling import resample
from sdr_link.modem.compliance import check_waveform, split_into_bursts
from sdr_link.modem.profile import ProfileLike
from sdr_link.support.errors import LinkError
from sdr_link.workflows.opening import Opener, profile_for


class Playback:
    """It stands in for a `Transmission`, and is held to the same rules. The silences between bursts are not kept."""

    is_stream = False

    def __init__(self, sources: Sequence[Any], profile: ProfileLike | None, *, is_altered: bool) -> None:
        if len(sources) != 1 or is_altered:
            raise LinkError("--play sends one recording as it is. Name only that, without --repair, --fit or --mode.")
        recording = Opener.of({}).open(sources[0])
        self.profile = profile_for(recording, profile)
        self.sample_rate = recording.sample_rate
        samples = recording.read()
        if violations := check_waveform(samples, self.profile, sample_rate=self.sample_rate).violations:
            raise LinkError(
                f"{recording.path} breaks the rules of the {self.profile.name} profile, so it is not played: "
                f"{'; '.join(violations)}. Received noise counts too: decode it, and send what it carries."
            )
        self._bursts = split_into_bursts(samples, self.profile, self.sample_rate)
        self.burst_count = len(self._bursts)

    def bursts(self, sample_rate: float) -> Iterator[np.ndarray]:
        step = self.sample_rate / sample_rate
        for burst in self._bursts:
            is_same_rate = math.isclose(step, 1, rel_tol=1e-6)
            yield burst if is_same_rate else resample(burst, 0, step, math.floor(len(burst) / step))

    typical_bursts = bursts
