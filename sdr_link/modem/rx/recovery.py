"""Anybody's single-carrier frame, through the modem's own detector and synchroniser."""

import heapq
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.dsp.samples import as_samples
from sdr_link.modem.frames.foreign import ForeignFrame
from sdr_link.modem.rates import check_burst_samples, check_sample_rate, occupied_hz
from sdr_link.modem.rx.burst_demodulator import BurstDemodulator
from sdr_link.modem.rx.iterative_decoding import fit_and_decode
from sdr_link.support.errors import LinkError

_EXAMINED = 32  # the correlator's highest peaks, which are tested coherently
_FITTED = 4  # the most of those that get the full fit
_DETECTION_THRESHOLD = 18.0  # less than a stream needs, since the caller says that a frame is there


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

    Of several such frames, the one with the least mean squared error is returned.

    Args:
        iq: Complex samples that hold the frame.
        sample_rate: In Hz.
        symbol_rate: In Hz.
        rolloff: That of an SRRC pulse: 0 for a sinc, None for a rectangle.
        constellation: The points that data symbols are drawn from.
        template: One entry a symbol: its value if it is known, NaN if it is data.

    Examples:
        >>> sent = np.random.default_rng(1).choice([1.0, -1.0], 200)
        >>> template = np.where(np.arange(200) < 64, sent, np.nan)
        >>> iq = 0.1j * np.pad(sent.repeat(4), 100)
        >>> symbols = sdr_link.recover_symbols(
        ...     iq, sample_rate=4e6, symbol_rate=1e6, rolloff=None, constellation=[1, -1], template=template
        ... )
        >>> np.array_equal(np.sign(symbols.real), sent)
        True
    """
    if rolloff is not None and not (isinstance(rolloff, Real) and 0 <= float(rolloff) <= 1):
        raise LinkError(f"The roll-off must be from 0 to 1, or None for a rectangular pulse, not {rolloff!r}.")
    period = check_sample_rate(sample_rate, symbol_rate, occupied_hz(symbol_rate, rolloff), "this signal")
    frame = ForeignFrame(_complex_array(template, "template"), _complex_array(constellation, "constellation"))
    check_burst_samples(frame.longest_symbols, period, 1, "this signal")
    demodulator = BurstDemodulator(frame, rolloff=rolloff, symbol_rate=symbol_rate, samples_per_symbol=period)
    samples = as_samples(iq)

    candidates = demodulator.detector.scan(samples, 0, -8, int(2 * len(samples) / period) + 8)
    best = heapq.nlargest(_EXAMINED, candidates, key=lambda candidate: candidate.score)
    views = [samples, samples.conj()] if any(candidate.mirrored for candidate in best) else [samples]
    seen = [(views[c.mirrored], demodulator.detector.examine(views[c.mirrored], c.first_sample)) for c in best]
    # Repeats of the frame, or of a short preamble in its data, look alike until all of the frame is fitted.
    # So any within an empirical 0.7 of the best statistic is kept.
    enough = max([_DETECTION_THRESHOLD, *(0.7 * coarse.statistic for _, coarse in seen)])
    likely = [(view, coarse) for view, coarse in seen if coarse.statistic >= enough][:_FITTED]
    fits = [fit_and_decode(demodulator.acquire(view, coarse), view, frame.layout) for view, coarse in likely]
    if not fits:
        raise LinkError("The known symbols were not found in the samples. Check the template, the rates and the pulse.")
    return min(fits, key=lambda fit: fit.mean_squared_error).synchroniser.symbols * np.float32(frame.scale)


def _complex_array(values: ArrayLike, name: str) -> np.ndarray:
    try:
        return np.asarray(values, complex)
    except (TypeError, ValueError):
        raise LinkError(f"The {name} must be an array of complex numbers, with NaN for what is not known.") from None
