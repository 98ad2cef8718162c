"""The Es/N0 that an end reports: that of the far end's data, since that is what a mode is chosen for.

A status is short, and reads higher if a transmitter's level sags during a long burst. So after a turn in which no data
was heard, the status's reading is lowered by what statuses have lately been in excess.
"""

from collections import deque
from statistics import median

FIRST_EXCESS_DB = 1.5  # cautious: a mode that is a step too low loses a quarter, and one a step too high loses all

_MEASURED_PACKETS = 9  # the last of a turn
_MAX_EXCESS_DB = 3.0
_FADE_DB = 6.0  # a status that much weaker than the data before it is the later news
_SMOOTHING = 0.3


class Esn0Meter:
    def __init__(self) -> None:
        self.esn0_db = 0.0  # in the far end's last whole turn
        self._data_db: deque[float] = deque(maxlen=_MEASURED_PACKETS)
        self._excess_db = FIRST_EXCESS_DB

    def add_data(self, esn0_db: float) -> None:
        self._data_db.append(esn0_db)

    def end_turn(self, status_db: float) -> None:
        if self._data_db and status_db > (data_db := median(self._data_db)) - _FADE_DB:
            self.esn0_db = data_db
            self._excess_db += _SMOOTHING * (min(status_db - data_db, _MAX_EXCESS_DB) - self._excess_db)
        else:
            self.esn0_db = status_db - self._excess_db
        self._data_db.clear()
