"""Finding a link's gains without ever clipping its receiver.

Both start at their least. The peak that was measured bounds the signal, even one that is lost in the noise. So a step
no larger than the distance from that peak to the wanted one cannot reach full scale.
"""

from collections.abc import Callable

from sdr_link.link.score import BEST_PEAK_DBFS, Score
from sdr_link.radios.radio import Range

_MAX_STEP_DB = 20  # in case a probe went unheard for another reason
_CLOSE_ENOUGH_DB = 2
_AMPLIFIER_BACKOFF_DB = 10  # a transmitter compresses near its top
_MAX_STEPS = 25  # in a stage; enough for the widest range

Probe = Callable[[float, float], Score]  # from a TX and an RX gain


def find_gains(probe: Probe, tx_range_db: Range, rx_range_db: Range, *, wanted_snr_db: float) -> tuple[float, float]:
    """Return the TX and RX gains: the least power that gives `wanted_snr_db`, at a good level."""
    gains_db = {"tx": tx_range_db[0], "rx": rx_range_db[0]}
    score = probe(gains_db["tx"], gains_db["rx"])

    def lacking_snr_db() -> float:
        """Against the noise floor: what the decoder sees includes distortion, which more power would only raise."""
        return _MAX_STEP_DB if score.snr_db is None else wanted_snr_db - max(score.snr_db, score.floor_snr_db or 0)

    def climb(direction: str, top_db: float, lacking_db: Callable[[], float] = lambda: _MAX_STEP_DB) -> None:
        nonlocal score
        for _ in range(_MAX_STEPS):
            step_db = int(
                min(BEST_PEAK_DBFS - score.peak_dbfs, lacking_db(), _MAX_STEP_DB, top_db - gains_db[direction])
            )
            if step_db < _CLOSE_ENOUGH_DB:
                return
            gains_db[direction] += step_db
            score = probe(gains_db["tx"], gains_db["rx"])

    # The receiver first. From the middle of its range on it is quiet, and it fills long before its input is harmed.
    climb("rx", sum(rx_range_db) / 2)
    climb("tx", tx_range_db[1] - _AMPLIFIER_BACKOFF_DB, lacking_snr_db)
    climb("rx", rx_range_db[1] - _AMPLIFIER_BACKOFF_DB, lambda: _MAX_STEP_DB * (score.snr_db is None))
    if score.detected:  # never full power into what may be nothing
        climb("tx", tx_range_db[1], lacking_snr_db)
    climb("rx", rx_range_db[1])
    return gains_db["tx"], gains_db["rx"]
