"""The quantities that a sweep can draw."""

from collections.abc import Callable
from typing import NamedTuple

from sdr_link.lab.tally import Estimate, Tally


class Measure(NamedTuple):
    label: str
    estimate: Callable[[Tally], Estimate]
    needs: str | None  # the setting without which there is nothing to measure
    log_scale: bool = False

    @property
    def counts_errors(self) -> bool:
        return self.estimate is Tally.rate


MEASURES = {
    "ber": Measure("Bit error rate", Tally.rate, None, log_scale=True),
    "ser": Measure("Symbol error rate", Tally.rate, "chain", log_scale=True),
    "per": Measure("Packet error rate", Tally.rate, "modem", log_scale=True),
    "mse": Measure("Mean squared error", Tally.mean, "chain", log_scale=True),
    "detector-output": Measure("Mean detector output (rad)", Tally.mean, "chain.receiver.loop"),
    "loop-frequency": Measure("Loop's frequency (Hz)", Tally.mean, "chain.receiver.loop"),
    "squared-error-variance": Measure("Variance of the squared error", Tally.variance, "chain.source.integer_bits"),
}
