"""The quantities that a sweep can draw."""

from collections.abc import Callable
from typing import NamedTuple

from sdr_link.lab.moments import Estimate, Moments


class Measure(NamedTuple):
    label: str
    estimate: Callable[[Moments], Estimate]
    needs: str | None  # the setting without which there is nothing to measure
    log_scale: bool = False

    @property
    def counts_errors(self) -> bool:
        return self.estimate is Moments.rate


MEASURES = {
    "ber": Measure("Bit error rate", Moments.rate, None, log_scale=True),
    "ser": Measure("Symbol error rate", Moments.rate, "chain", log_scale=True),
    "per": Measure("Packet error rate", Moments.rate, "modem", log_scale=True),
    "mse": Measure("Mean squared error", Moments.mean, "chain", log_scale=True),
    "detector-output": Measure("Mean detector output (rad)", Moments.mean, "chain.receiver.loop"),
    "loop-frequency": Measure("Loop's frequency (Hz)", Moments.mean, "chain.receiver.loop"),
    "squared-error-variance": Measure("Variance of the squared error", Moments.variance, "chain.source.integer_bits"),
}
