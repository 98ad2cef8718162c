"""The sliders that a page offers, and where they stand."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Slider:
    name: str
    label: str
    least: float
    most: float
    step: float
    unit: str = ""
    hint: str = ""
    words: Mapping[int, str] = field(default_factory=dict)  # shown in place of some values, such as "off"

    def allows(self, value: Any) -> bool:
        if type(value) not in (int, float) or not self.least <= value <= self.most:
            return False
        steps = (value - self.least) / self.step
        return math.isclose(steps, round(steps), abs_tol=1e-6)


class Controls:
    """`values` is replaced and never changed, so any thread may read it. A word there is shown as it is."""

    def __init__(
        self,
        sliders: Sequence[Slider] = (),
        values: Mapping[str, Any] | None = None,
        presets: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        self.sliders = {slider.name: slider for slider in sliders}
        self.values = dict(values or {})
        self.presets = presets or {}

    def move(self, wishes: Any) -> bool:
        """Take the values that a page sent: all of them, or none and return False."""
        is_valid = isinstance(wishes, dict) and all(
            name in self.sliders and self.sliders[name].allows(value) for name, value in wishes.items()
        )
        if is_valid and wishes:
            self.values = self.values | wishes
        return is_valid
