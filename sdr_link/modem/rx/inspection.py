"""A burst's internal signals, worked out on request, for people to look at."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sdr_link.dsp.constellations import bit_llrs, bits_per_symbol
from sdr_link.dsp.correlation import cross_correlation
from sdr_link.dsp.resampling import resample
from sdr_link.dsp.samples import mean_power
from sdr_link.modem.rx.iterative_decoding import Fit

_EYE_TRACES = 200  # enough to fill a plot
_EYE_STEPS_PER_SYMBOL = 8
_PEAK_REACH_SYMBOLS = 16  # of the correlation that is shown, either side of its peak


@dataclass(frozen=True, eq=False)
class Inspection:
    """Unless it says otherwise, an array has one entry for each symbol of the frame."""

    points: np.ndarray  # the constellation that the data was read with
    sent: np.ndarray  # re-encoded from what was decoded
    is_known: np.ndarray  # whether the frame fixes the symbol: preamble, header or pilot
    unequalised: np.ndarray  # matched-filter outputs, with only gain and phase corrected
    noise: np.ndarray  # the variance of each equalised symbol
    amplitude: np.ndarray  # on the scale of the samples
    phase_rad: np.ndarray  # unwrapped, less the mean carrier offset
    corrected_bits: np.ndarray  # how many of the symbol's bits the decoder overruled
    eye: np.ndarray  # complex traces of unequalised data, each from −1 to +1 symbol
    correlation_lags_symbols: np.ndarray
    correlation: np.ndarray  # with the preamble, at those lags; 1 is a perfect match
    path_delays_symbols: np.ndarray
    paths: np.ndarray  # complex gains at those delays, with unit energy in all

    @classmethod
    def of(cls, fit: Fit) -> Self:
        synchroniser = fit.synchroniser
        layout = fit.decoded.layout
        sent = fit.decoded.symbols
        gain = synchroniser.gain
        channel = synchroniser.channel
        sync_word = synchroniser.sync_word
        size = channel.energy**0.5
        main = complex(channel.paths[len(channel.paths) // 2]) or 1
        assert synchroniser.noise is not None
        rows = np.array([gain.remove(row) for row in synchroniser.matched()]) * (main.conjugate() / (abs(main) * size))

        preamble = sent[sync_word]
        reach = _PEAK_REACH_SYMBOLS
        lags = [cross_correlation(row, preamble, sync_word.start - reach, sync_word.start + reach) for row in rows]
        perfect = len(preamble) * (mean_power(preamble) * mean_power(rows[0, sync_word])) ** 0.5

        first = int(layout.data_places[0]) if len(layout.data_places) else 1
        steps = _EYE_STEPS_PER_SYMBOL
        count = min(_EYE_TRACES, len(sent) - first)
        smooth = resample(rows.T.ravel(), 2 * (first - 1), 2 / steps, (count + 1) * steps + 1)

        places = layout.data_places
        points = layout.points
        sliced, decoded = (
            bit_llrs(symbols[places], np.ones(1), points) < 0 for symbols in (synchroniser.symbols, sent)
        )
        corrected_bits = np.zeros(len(sent), int)
        corrected_bits[places] = (sliced != decoded).reshape(-1, bits_per_symbol(points)).sum(axis=1)
        return cls(
            points=points,
            sent=sent,
            is_known=~np.isnan(layout.template),
            unequalised=rows[0],
            noise=synchroniser.noise,
            amplitude=gain.by_symbol(gain.amplitude) * (size * synchroniser.acquisition.level),
            phase_rad=gain.by_symbol(gain.wander_rad),
            corrected_bits=corrected_bits,
            eye=smooth[steps * np.arange(count)[:, None] + np.arange(2 * steps + 1)],
            correlation_lags_symbols=np.arange(-2 * reach, 2 * reach + 2) / 2,
            correlation=np.abs(lags).T.ravel() / (perfect or 1),
            path_delays_symbols=(np.arange(len(channel.paths)) - len(channel.paths) // 2) / 2,
            paths=channel.paths * (main.conjugate() / (abs(main) * size)),
        )
