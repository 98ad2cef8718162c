"""Anybody's single-carrier frame, through the modem's own detector and synchroniser."""

import heapq
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.dsp.samples import as_samples
from sdr_link.modem.frames.foreign import ForeignFrame
from sdr_link.modem.rates import check_sample_rate, occupied_hz
from sdr_link.modem.rx.burst_reader import BurstReader
from sdr_link.modem.rx.decoding import read
from sdr_link.support.errors import LinkError

_EXAMINED, _FITTED = 32, 4
_MIN_EVIDENCE = 18.0  # less than a stream needs, since the caller says that a frame is there


def recover_symbols(
    iq: ArrayLike,
    *,
    sample_rate: float,
    symbol_rate: float,
    rolloff: float | None,
    constellation: ArrayLike,
    template: ArrayLike,
) -> np.ndarray:
    """Find one frame in `iq` and return its equalised soft symbols, on the constellation's scale.

    `rolloff` is that of an SRRC pulse: 0 for a sinc, None for a rectangle. `template` has one entry a symbol:
    its value if it is known, NaN if it is data. Of several such frames, the one that fits best is returned.
    """
    if rolloff is not None and not (isinstance(rolloff, Real) and 0 <= float(rolloff) <= 1):
        raise LinkError(f"The roll-off must be from 0 to 1, or None for a rectangular pulse, not {rolloff!r}.")
    period = check_sample_rate(sample_rate, symbol_rate, occupied_hz(symbol_rate, rolloff), "this signal")
    frame = ForeignFrame(_complex_array(template, "template"), _complex_array(constellation, "constellation"))
    reader = BurstReader(frame, rolloff=rolloff, symbol_rate=symbol_rate, samples_per_symbol=period)
    samples = as_samples(iq)

    candidates = reader.detector.scan(samples, 0, -8, int(2 * len(samples) / period) + 8)
    best = heapq.nlargest(_EXAMINED, candidates, key=lambda candidate: candidate.score)
    views = [samples, samples.conj()] if any(candidate.mirrored for candidate in best) else [samples]
    seen = [(views[c.mirrored], reader.detector.examine(views[c.mirrored], c.first_sample)) for c in best]
    # Repeats of the frame, or of a short preamble in its data, look alike until all of the frame is fitted.
    enough = max([_MIN_EVIDENCE, *(0.7 * sighting.evidence for _, sighting in seen)])
    likely = [(view, sighting) for view, sighting in seen if sighting.evidence >= enough][:_FITTED]
    readings = [read(reader.lock(view, sighting), view, frame.layout) for view, sighting in likely]
    if not readings:
        raise LinkError("The known symbols were not found in the samples. Check the template, the rates and the pulse.")
    return min(readings, key=lambda reading: reading.misfit).synchroniser.symbols * np.float32(frame.scale)


def _complex_array(values: ArrayLike, name: str) -> np.ndarray:
    try:
        return np.asarray(values, complex)
    except (TypeError, ValueError):
        raise LinkError(f"The {name} must be an array of complex numbers, with NaN for what is not known.") from None
