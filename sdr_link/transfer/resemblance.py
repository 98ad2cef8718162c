"""Whether a damaged file is a copy of a whole one, and not another file of the same name."""

import numpy as np

from sdr_link.transfer.pictures import open_image

_MAX_PIXELS = 1 << 22  # more than any one burst holds
_MOST_WRONG = 0.5  # of what chance would get wrong


def resembles(damaged: bytes, whole: bytes) -> bool:
    """Compare pictures by their pixels, since a wrong pixel changes all of a PNG, and anything else by its bytes."""
    if len(damaged) == len(whole) and _mostly_agree(np.frombuffer(damaged, np.uint8), np.frombuffer(whole, np.uint8)):
        return True
    first, second = (open_image(data, max_pixels=_MAX_PIXELS) for data in (damaged, whole))
    if first is None or second is None or first.size != second.size:
        return False
    return _mostly_agree(np.asarray(first.convert("L")), np.asarray(second.convert("L")))


def _mostly_agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Two nearly blank pictures agree almost everywhere, so the measure is what their levels would give by chance."""
    shares = [np.bincount(values.ravel(), minlength=256) / max(values.size, 1) for values in (first, second)]
    return first.size > 0 and bool(np.mean(first != second) <= _MOST_WRONG * (1 - shares[0] @ shares[1]))
