"""The full fit: from a burst's samples to its equalised symbols, by joint estimation of everything between.

In: the samples, the detector's coarse estimate, and the frame's template.

Method: the matched filter's output is modelled as

    r = multipath * (gain × tx_impairments(a)) + rx_impairments + noise, sampled on a clock

for symbols a. The model is fitted on the sync word, and its span then grows outward. Each new part is predicted by
the model so far, and given soft decisions. Every parameter is then refitted to those in turn, as in
expectation-maximisation.

Out: the MMSE-equalised symbols, and the noise variance of each.
"""

import math
from dataclasses import dataclass

import numpy as np

from sdr_link.dsp.constellations import soft_decisions
from sdr_link.dsp.equalise.interference import ReceiverImpairments, TransmitterImpairments
from sdr_link.dsp.equalise.multipath import EQUALISER_REACH_SYMBOLS, Multipath
from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.samples import downconvert, mean_power, window
from sdr_link.dsp.sync.carrier import GainTrack
from sdr_link.dsp.sync.snr import NOISE_FLOOR, local_noise
from sdr_link.dsp.sync.source_prediction import combine_with_prediction
from sdr_link.dsp.sync.timing import SymbolClock
from sdr_link.modem.rx.detector import CoarseEstimate
from sdr_link.modem.rx.measurement import Measurement

MARGIN_SYMBOLS = EQUALISER_REACH_SYMBOLS + 4  # filtered either side of the span, for the equaliser to read
_EDGE_SYMBOLS = 3  # at each end of the span these hold the tails of symbols not yet decided
_INSIDE = np.s_[:, MARGIN_SYMBOLS + _EDGE_SYMBOLS : -MARGIN_SYMBOLS - _EDGE_SYMBOLS]
_TIMING_RISK_SYMBOLS = 0.06  # the clock's standard deviation, at most, where the span grows to; empirical
_COASTING_SYMBOLS = 48  # so few after the last pilot are not worth a step of their own
_DECODED_VARIANCE = 0.1  # granted to re-encoded symbols when their echoes are cancelled; empirical
_INITIAL_NOISE = 0.2  # of the symbols' power: an Es/N0 of 7 dB, near the default mode's threshold
_MIN_RELIABILITY = 0.3  # errors are divided by it, so this bounds the size of a step; empirical


@dataclass(frozen=True, eq=False)
class SoftDecisions:
    """What is known of each symbol in the span."""

    sent: np.ndarray  # its posterior mean
    variance: np.ndarray  # its posterior variance
    reliability: np.ndarray  # its Fisher information, as a fraction of a known symbol's

    @classmethod
    def exact(cls, sent: np.ndarray) -> "SoftDecisions":
        """Take `sent` as known, and give no weight to its NaNs."""
        known = ~np.isnan(sent)
        return cls(np.where(known, sent, 0), np.zeros(len(sent), np.float32), known.astype(np.float32))


class Synchroniser:
    """After `cover`, `symbols` holds the frame's soft symbols and `noise` the variance of each.

    Attributes are replaced and never changed in place, so `copy.copy` keeps a state to come back to.
    """

    def __init__(
        self,
        samples: np.ndarray,
        coarse: CoarseEstimate,
        sync_word: range,
        sync_symbols: np.ndarray,
        receive_filter: MatchedFilter,
        block: int,
    ) -> None:
        self._filter = receive_filter
        self.coarse = coarse
        self._samples = samples
        self.span = self.sync_word = sync_word
        self._known = sync_symbols
        self._points = sync_symbols[:1]
        period = receive_filter.samples_per_symbol
        self.clock = SymbolClock(coarse.first_sample, period, period)
        self.channel = Multipath.direct(receive_filter.pulse)
        self.rx_impairments = ReceiverImpairments(
            -coarse.carrier_rad, ((-coarse.carrier_rad, coarse.dc / coarse.level),)
        )
        self.tx_impairments = TransmitterImpairments()
        self._channel_noise = _INITIAL_NOISE * mean_power(sync_symbols)  # after the matched filter

        self._sample()
        self._equalise()
        self.track = GainTrack.acquire(self._equalised, sync_symbols, self._channel_noise, block)
        self._equalised_noise = np.full(len(sync_word), self._channel_noise, np.float32)
        self.refine()

    @property
    def symbols(self) -> np.ndarray:
        return self.tx_impairments.remove(self._equalised * self.track.inverse_gain)

    @property
    def noise(self) -> np.ndarray:
        return self._equalised_noise * self.track.inverse_power

    @property
    def matched(self) -> np.ndarray:
        """The matched filter's output without the receiver's impairments: at the symbols, and half a symbol later."""
        return self._received[:, MARGIN_SYMBOLS:-MARGIN_SYMBOLS]

    def cover(self, samples: np.ndarray, template: np.ndarray, points: np.ndarray, *, on_pilots: bool) -> None:
        """Grow over all of `template`, whose NaNs are data drawn from `points`. `samples` may have grown too.

        With `on_pilots`, the carrier is followed on pilots alone as far as they go, which cannot slip by a
        constellation's symmetry. Otherwise it is followed on decisions too, which bridges any gap between pilots.
        """
        self._samples = samples
        self._points = points
        while len(self.span) < len(template):
            ahead = template[: self.span.start][::-1], template[self.span.stop :]
            on_pilots = on_pilots and not all(np.isnan(side).all() for side in ahead)
            earlier, later = (self._growth_symbols(side, on_pilots) for side in ahead)
            self.span = range(self.span.start - earlier, self.span.stop + later)
            self._known = template[self.span.start : self.span.stop]
            self._sample()
            self._equalise()
            self._extend_track(earlier, len(self.span) - later, on_pilots)
            self.refine()

    def retrack(self) -> None:
        """Follow the carrier out from the sync word again. A slip made while little was known is then not repeated."""
        sync_word = slice(self.sync_word.start - self.span.start, self.sync_word.stop - self.span.start)
        self._equalise()
        self.track = GainTrack.acquire(
            self._equalised[sync_word], self._known[sync_word], self._channel_noise, self.track.block
        )
        self._extend_track(sync_word.start, sync_word.stop, on_pilots=False)
        self.refine()

    def refine(self, decoded: np.ndarray | None = None) -> None:
        """Refit the whole model once: to soft decisions, or to the `decoded` symbols, whose echoes it then cancels."""
        exact = None if decoded is None else SoftDecisions.exact(decoded)
        self._refit_track(exact or self._decide())
        decisions = exact or self._decide()
        self._refit_clock(decisions)
        self._sample()
        self.tx_impairments = self.tx_impairments.refitted(
            self.symbols, decisions.sent, float(decisions.variance.sum()), float(self.noise.mean())
        )
        faded, total_variance = self._faded(decisions)
        wanted = self.channel.apply(faded)
        self._refit_impairments(wanted, total_variance)
        residual = self._refit_channel(faded, wanted, total_variance)
        if exact:
            cancelled = faded + self.channel.equalise(residual, self._channel_noise / _DECODED_VARIANCE)
            self._equalised = cancelled[MARGIN_SYMBOLS:-MARGIN_SYMBOLS]
            self._refit_noise(self.symbols, exact)
        else:
            self._equalise()
            self._refit_track(self._decide())

    def measure(self, sent: np.ndarray | None = None) -> Measurement:
        """Measure against what was `sent`, if that is known, and otherwise against soft decisions."""
        decisions = self._decide() if sent is None else SoftDecisions.exact(sent)
        faded, total_variance = self._faded(decisions)
        energy = self.channel.energy * (mean_power(faded) * len(faded) + total_variance) / len(self.span)
        noise = self._residual_variance(self._received - self.channel.apply(faded), total_variance)
        mean_variance = float(decisions.variance.mean())
        error_ratio = (mean_power(self.symbols - decisions.sent) + mean_variance) / (
            mean_power(decisions.sent) + mean_variance
        )
        carrier_rad = self.coarse.carrier_rad + self.track.frequency_rad / self.clock.period
        return Measurement(self.clock, carrier_rad, energy / noise, error_ratio)

    def _growth_symbols(self, ahead: np.ndarray, on_pilots: bool) -> int:
        """How far to grow into the template `ahead`. Decisions feed on their own errors, so they only double it."""
        growth = (
            max(3 * len(self.span), int(_TIMING_RISK_SYMBOLS / self.clock.drift_error)) if on_pilots else len(self.span)
        )
        if len(ahead) < 1.5 * growth:  # leave no short last step
            growth = len(ahead)
        if on_pilots:  # end on a pilot, a few past that point
            pilot_ends = np.append(0, np.flatnonzero(~np.isnan(ahead)) + 1)
            growth = int(pilot_ends.take(pilot_ends.searchsorted(growth) + 8, mode="clip"))
        return len(ahead) if growth and len(ahead) - growth <= _COASTING_SYMBOLS else growth

    def _sample(self) -> None:
        """Mix the carrier to 0 Hz, then run the matched filter on the clock's symbols and half way between."""
        first = self.clock.instant(self.span.start - MARGIN_SYMBOLS)
        count = len(self.span) + 2 * MARGIN_SYMBOLS
        period = self.clock.period
        coarse = self.coarse
        start, stop = math.floor(first) - self._filter.reach, math.ceil(first + count * period) + self._filter.reach
        nearby = downconvert(window(self._samples, start, stop), 0, coarse.level, coarse.carrier_rad, start)
        self._filtered = self._filter(nearby, first - start, period / 2, 2 * count).reshape(-1, 2).T.copy()
        self._received = self.rx_impairments.remove(self._filtered, self.clock, self.span.start - MARGIN_SYMBOLS)

    def _equalise(self) -> None:
        self._equalised = self.channel.equalise(self._received, self._channel_noise)[MARGIN_SYMBOLS:-MARGIN_SYMBOLS]

    def _extend_track(self, start: int, stop: int, on_pilots: bool) -> None:
        """Carry the track, which covers `start` to `stop` of the span, out to both ends."""
        points = self._points[: 0 if on_pilots else None]
        noise = float(np.median(self._equalised_noise[::16]))
        track = self.track.extended(self._equalised[stop:], self._known[stop:], points, noise)
        self.track = track[::-1].extended(self._equalised[:start][::-1], self._known[:start][::-1], points, noise)[::-1]
        self._equalised_noise = np.full(len(self.span), noise, np.float32)
        if on_pilots:
            self._refit_track(SoftDecisions.exact(self._known))

    def _decide(self) -> SoftDecisions:
        """Make soft decisions on the data, and refit the noise to them. Reliability is 1 − E[variance / noise]."""
        symbols = self.symbols
        noise = self.noise
        is_data = np.isnan(self._known)
        mean, variance = soft_decisions(*combine_with_prediction(symbols, noise), self._points)
        variance = variance * is_data
        data_count = int(np.count_nonzero(is_data) or 1)
        data_reliability = max(1 - float((variance / noise).sum()) / data_count, _MIN_RELIABILITY)
        reliability = 1 - is_data * np.float32(1 - data_reliability)
        decisions = SoftDecisions(np.where(is_data, mean, self._known), variance, reliability)
        self._refit_noise(symbols, decisions)
        return decisions

    def _refit_noise(self, symbols: np.ndarray, decisions: SoftDecisions) -> None:
        self._equalised_noise = local_noise(symbols - decisions.sent, decisions.variance, self.track.inverse_power)

    def _refit_track(self, decisions: SoftDecisions) -> None:
        self.track = self.track.refitted(self.symbols, decisions.sent, decisions.variance, decisions.reliability)

    def _refit_clock(self, decisions: SoftDecisions) -> None:
        self.clock = self.clock.refitted(
            self.span.start, self.symbols, decisions.sent, self.noise, decisions.reliability
        )

    def _refit_impairments(self, wanted: np.ndarray, total_variance: float) -> None:
        noise = self._residual_variance(self._received - wanted, total_variance)
        self.rx_impairments = self.rx_impairments.refitted(
            self._filtered[_INSIDE], wanted[_INSIDE], total_variance, noise, self.clock, self.span.start + _EDGE_SYMBOLS
        )
        self._received = self.rx_impairments.remove(self._filtered, self.clock, self.span.start - MARGIN_SYMBOLS)

    def _refit_channel(self, faded: np.ndarray, wanted: np.ndarray, total_variance: float) -> np.ndarray:
        """Return what the new channel leaves unexplained."""
        inside = np.zeros_like(self._received)
        np.subtract(self._received[_INSIDE], wanted[_INSIDE], out=inside[_INSIDE])
        self.channel = self.channel.refitted(
            faded, total_variance, inside, self._residual_variance(inside, total_variance)
        )
        residual = self._received - self.channel.apply(faded)
        self._channel_noise = self._residual_variance(residual, total_variance)
        return residual

    def _faded(self, decisions: SoftDecisions) -> tuple[np.ndarray, float]:
        """Return the symbols as they enter the echoes, with the margins, and their total variance there."""
        faded = self.track.gain * self.tx_impairments.apply(decisions.sent)
        total_variance = float((decisions.variance / self.track.inverse_power).sum())
        return window(faded, -MARGIN_SYMBOLS, len(faded) + MARGIN_SYMBOLS), total_variance

    def _residual_variance(self, residual: np.ndarray, total_variance: float) -> float:
        """The noise variance: the residual's power, and what the soft decisions' own variance adds to it."""
        return max(mean_power(residual[_INSIDE]) + self.channel.energy * total_variance / len(self.span), NOISE_FLOOR)
