"""Anybody's single-carrier frame, through the modem's own detector and synchroniser."""

import heapq
from collections.abc import Iterator
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.dsp.samples import as_samples, window
from sdr_link.modem.frames.foreign import ForeignFrame
from sdr_link.modem.rates import check_burst_samples, check_sample_rate, occupied_hz
from sdr_link.modem.rx.detector import Candidate, Scanner
from sdr_link.modem.rx.foreign.demodulator import ForeignBurst, ForeignDemodulator
from sdr_link.support.errors import LinkError

_SCAN_POSITIONS = 1 << 15
_EXAMINED = 32  # the correlator's highest peaks, which are tested coherently
_FITTED = 4  # the most of those that are demodulated
_DETECTION_THRESHOLD = 18.0  # less than a stream needs, since the caller says that a frame is there


def recover_symbols(
    iq: ArrayLike,
    *,
    sample_rate: float,
    symbol_rate: float,
    rolloff: float | None,
    constellation: ArrayLike,
    template: ArrayLike,
    differential: bool = False,
) -> np.ndarray:
    """Find one frame in `iq` and return its equalised soft symbols, on the constellation's scale.

    Of several such frames, the whole one with the least mean squared error is returned.

    Args:
        iq: Complex samples that hold the frame.
        sample_rate: In Hz.
        symbol_rate: In Hz. It may be up to 0.5% off.
        rolloff: That of an SRRC pulse: 0 for a sinc, None for a rectangle.
        constellation: The points that data symbols are drawn from.
        template: One entry a symbol: its value if it is known, NaN if it is data.
        differential: Whether those two describe the steps between symbols. The steps are then returned.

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
    frame = ForeignFrame(
        _complex_array(template, "template"),
        _complex_array(constellation, "constellation"),
        is_differential=differential,
    )
    check_burst_samples(frame.longest_symbols, period, 1, "this signal")
    demodulator = ForeignDemodulator(frame, rolloff=rolloff, symbol_rate=symbol_rate, samples_per_symbol=period)
    samples = as_samples(iq)

    def burst_at(candidate: Candidate) -> ForeignBurst:
        wanted = demodulator.samples_needed(candidate.first_sample, frame.longest_symbols)
        part = window(samples, wanted.start, wanted.stop)
        return ForeignBurst(demodulator, candidate, part.conj() if candidate.mirrored else part, wanted.start, True)

    def aligned(burst: ForeignBurst) -> ForeignBurst:
        shift = burst.best_shift(samples, 0)
        return burst_at(burst.shifted(shift)) if shift else burst

    best = heapq.nlargest(
        _EXAMINED,
        _candidates(demodulator.detector, samples, int(2 * len(samples) / period) + 8),
        key=lambda candidate: candidate.score,
    )
    statistics = [burst_at(candidate).statistic for candidate in best]
    # Repeats of the frame, or of a short preamble in its data, look alike until all of the frame is fitted.
    # So any within an empirical 0.7 of the best statistic is kept.
    enough = max([_DETECTION_THRESHOLD, *(0.7 * statistic for statistic in statistics)])
    likely: list[ForeignBurst] = []
    for candidate, statistic in zip(best, statistics, strict=True):
        if statistic >= enough and len(likely) < _FITTED:
            burst = aligned(burst_at(candidate))
            if all(abs(burst.candidate.position - other.candidate.position) > 2 for other in likely):
                likely.append(burst)
    if not likely:
        raise LinkError("The known symbols were not found in the samples. Check the template, the rates and the pulse.")
    readings = [burst.read(len(samples)) for burst in likely]
    chosen = min(readings, key=lambda reading: (reading.judgement.is_cut, reading.fit.mean_squared_error))
    return chosen.judgement.symbols * np.float32(frame.scale)


def _candidates(detector: Scanner, samples: np.ndarray, stop: int) -> Iterator[Candidate]:
    """Those at positions up to `stop`. The frame may open just before the samples do."""
    position = -8 - 2 * (len(detector.reference) // 100)
    while position < stop:
        count = max(min(stop - position, _SCAN_POSITIONS + 4 * len(detector.reference)), 64)
        wanted = detector.samples_needed(position, count)
        scan = detector.scan(window(samples, wanted.start, wanted.stop), wanted.start, position, count)
        yield from scan.candidates
        position += scan.settled


def _complex_array(values: ArrayLike, name: str) -> np.ndarray:
    try:
        return np.asarray(values, complex)
    except (TypeError, ValueError):
        raise LinkError(f"The {name} must be an array of complex numbers, with NaN for what is not known.") from None
