"""The one thing that the live page may set on a radio: its receive gain."""

import math

from sdr_link.radios import Radio
from sdr_link.report.live.controls import Controls, Slider
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log

_KEY = "rx_gain_db"
_USEFUL_DB = -60, 100  # the simulated radio takes far more, which would make the slider too coarse


class GainKnob:
    """The page turns it on the server's thread. The job applies that on its own, since a radio has one master."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        least_db, most_db = radio.gain_range_db("rx")
        least_db, most_db = math.ceil(max(least_db, _USEFUL_DB[0])), math.floor(min(most_db, _USEFUL_DB[1]))
        slider = Slider(_KEY, "Receive gain", least_db, most_db, 1, "dB", "Aim for peaks near −12 dBFS.")
        self._applied = radio.config.rx_gain_db
        self.controls = Controls([slider], {_KEY: self._applied})

    @property
    def is_turned(self) -> bool:
        return self.controls.values[_KEY] != self._applied

    def apply(self) -> None:
        """A gain that the radio refuses ends nothing: the slider goes back."""
        before, self._applied = self._applied, self.controls.values[_KEY]
        try:
            self._radio.set_gains(rx_gain_db=self._applied)
        except LinkError as error:
            log.warning("The receive gain stays as it was. %s", error)
            self._radio.set_gains(rx_gain_db=before)
            self._applied = before
            self.controls.values = {_KEY: before}
