"""From a burst's samples to its equalised symbols.

The synchroniser keeps a model of how the symbols became the samples: clock, gain over time, echoes and the radios'
own faults. It fits the model on the anchor, a run of known symbols, and then grows outward. Each stretch is
predicted by the model so far, decided, and used to refit every part of the model in turn.
"""

import math
from dataclasses import dataclass

import numpy as np

from sdr_link.dsp.constellations import soft_decisions
from sdr_link.dsp.equalise.interference import ReceiverFaults, SenderFaults
from sdr_link.dsp.equalise.multipath import EQUALISER_REACH_SYMBOLS, Multipath
from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.samples import downconvert, mean_power, window
from sdr_link.dsp.sync.carrier import GainTrack
from sdr_link.dsp.sync.repetition import with_neighbours
from sdr_link.dsp.sync.snr import NOISE_FLOOR, local_noise
from sdr_link.dsp.sync.timing import SymbolClock
from sdr_link.modem.rx.detector import Sighting
from sdr_link.modem.rx.measurement import Measurement

MARGIN_SYMBOLS = EQUALISER_REACH_SYMBOLS + 4  # filtered either side of the span, for the equaliser to read
_EDGE_SYMBOLS = 3  # at each end of the span these hold the tails of symbols not yet decided
_INSIDE = np.s_[:, MARGIN_SYMBOLS + _EDGE_SYMBOLS : -MARGIN_SYMBOLS - _EDGE_SYMBOLS]
_TIMING_RISK_SYMBOLS = 0.06  # how far off the clock may be, as a standard deviation, where the span grows to
_COASTING_SYMBOLS = 48  # so few after the last pilot are not worth a stride of their own
_DECODER_DOUBT = 0.1  # the variance granted to re-encoded symbols when their echoes are cancelled


@dataclass(frozen=True, eq=False)
class Beliefs:
    """For each symbol in the span: what was probably sent, its variance, and its worth beside a known symbol."""

    sent: np.ndarray
    doubt: np.ndarray
    trust: np.ndarray

    @classmethod
    def certain(cls, sent: np.ndarray) -> "Beliefs":
        """Believe `sent` entirely, and nothing where it is NaN."""
        known = ~np.isnan(sent)
        return cls(np.where(known, sent, 0), np.zeros(len(sent), np.float32), known.astype(np.float32))


class Synchroniser:
    """After `cover`, `symbols` holds the frame's soft symbols and `noise` the variance of each.

    Attributes are replaced and never changed in place, so `copy.copy` keeps a state to come back to.
    """

    def __init__(
        self,
        samples: np.ndarray,
        sighting: Sighting,
        anchor: range,
        anchor_symbols: np.ndarray,
        receive_filter: MatchedFilter,
        block: int,
    ) -> None:
        self._filter, self.sighting, self._samples = receive_filter, sighting, samples
        self.span = self.anchor = anchor
        self._known, self._points = anchor_symbols, anchor_symbols[:1]
        period = receive_filter.samples_per_symbol
        self.clock = SymbolClock(sighting.first_sample, period, period)
        self.channel = Multipath.direct(receive_filter.pulse)
        self.receiver_faults = ReceiverFaults(
            -sighting.carrier_rad, ((-sighting.carrier_rad, sighting.dc / sighting.level),)
        )
        self.sender_faults = SenderFaults()
        self._channel_noise = 0.2 * mean_power(anchor_symbols)  # a first guess, after the matched filter

        self._sample()
        self._equalise()
        self.track = GainTrack.acquire(self._equalised, anchor_symbols, self._channel_noise, block)
        self._equalised_noise = np.full(len(anchor), self._channel_noise, np.float32)
        self.refine()

    @property
    def symbols(self) -> np.ndarray:
        return self.sender_faults.remove(self._equalised * self.track.inverse_gain)

    @property
    def noise(self) -> np.ndarray:
        return self._equalised_noise * self.track.inverse_power

    @property
    def matched(self) -> np.ndarray:
        """The matched filter's output without the receiver's faults: at the symbols, and half a symbol later."""
        return self._received[:, MARGIN_SYMBOLS:-MARGIN_SYMBOLS]

    def cover(self, samples: np.ndarray, template: np.ndarray, points: np.ndarray, *, on_pilots: bool) -> None:
        """Grow over all of `template`, whose NaNs are data drawn from `points`. `samples` may have grown too.

        With `on_pilots`, the carrier is followed on pilots alone as far as they go, which cannot slip by a
        constellation's symmetry. Otherwise it is followed on decisions too, which bridges any gap between pilots.
        """
        self._samples, self._points = samples, points
        while len(self.span) < len(template):
            ahead = template[: self.span.start][::-1], template[self.span.stop :]
            on_pilots = on_pilots and not all(np.isnan(side).all() for side in ahead)
            earlier, later = (self._stride(side, on_pilots) for side in ahead)
            self.span = range(self.span.start - earlier, self.span.stop + later)
            self._known = template[self.span.start : self.span.stop]
            self._sample()
            self._equalise()
            self._extend_track(earlier, len(self.span) - later, on_pilots)
            self.refine()

    def retrack(self) -> None:
        """Follow the carrier out from the anchor again. A slip made while little was known is then not repeated."""
        anchor = slice(self.anchor.start - self.span.start, self.anchor.stop - self.span.start)
        self._equalise()
        self.track = GainTrack.acquire(
            self._equalised[anchor], self._known[anchor], self._channel_noise, self.track.block
        )
        self._extend_track(anchor.start, anchor.stop, on_pilots=False)
        self.refine()

    def refine(self, decoded: np.ndarray | None = None) -> None:
        """Refit the whole model once: to soft decisions, or to the `decoded` symbols, whose echoes it then cancels."""
        certain = None if decoded is None else Beliefs.certain(decoded)
        self._refit_track(certain or self._decide())
        beliefs = certain or self._decide()
        self._refit_clock(beliefs)
        self._sample()
        self.sender_faults = self.sender_faults.refitted(
            self.symbols, beliefs.sent, float(beliefs.doubt.sum()), float(self.noise.mean())
        )
        faded, doubt = self._faded(beliefs)
        wanted = self.channel.apply(faded)
        self._refit_faults(wanted, doubt)
        residual = self._refit_channel(faded, wanted, doubt)
        if certain:
            cancelled = faded + self.channel.equalise(residual, self._channel_noise / _DECODER_DOUBT)
            self._equalised = cancelled[MARGIN_SYMBOLS:-MARGIN_SYMBOLS]
            self._refit_noise(self.symbols, certain)
        else:
            self._equalise()
            self._refit_track(self._decide())

    def measure(self, sent: np.ndarray | None = None) -> Measurement:
        """Measure against what was `sent`, if that is known, and otherwise against soft decisions."""
        beliefs = self._decide() if sent is None else Beliefs.certain(sent)
        faded, doubt = self._faded(beliefs)
        energy = self.channel.energy * (mean_power(faded) * len(faded) + doubt) / len(self.span)
        noise = self._unexplained(self._received - self.channel.apply(faded), doubt)
        mean_doubt = float(beliefs.doubt.mean())
        error_ratio = (mean_power(self.symbols - beliefs.sent) + mean_doubt) / (mean_power(beliefs.sent) + mean_doubt)
        carrier_rad = self.sighting.carrier_rad + self.track.frequency_rad / self.clock.period
        return Measurement(self.clock, carrier_rad, energy / noise, error_ratio)

    def _stride(self, ahead: np.ndarray, on_pilots: bool) -> int:
        """How far to grow into the template `ahead`. Decisions feed on themselves, so their strides are short."""
        stride = (
            max(3 * len(self.span), int(_TIMING_RISK_SYMBOLS / self.clock.drift_error)) if on_pilots else len(self.span)
        )
        if len(ahead) < 1.5 * stride:
            stride = len(ahead)
        if on_pilots:
            pilot_ends = np.append(0, np.flatnonzero(~np.isnan(ahead)) + 1)
            stride = int(pilot_ends.take(pilot_ends.searchsorted(stride) + 8, mode="clip"))
        return len(ahead) if stride and len(ahead) - stride <= _COASTING_SYMBOLS else stride

    def _sample(self) -> None:
        """Turn the carrier to zero, then run the matched filter on the clock's symbols and half way between."""
        first, count = self.clock.instant(self.span.start - MARGIN_SYMBOLS), len(self.span) + 2 * MARGIN_SYMBOLS
        period, sighting = self.clock.period, self.sighting
        start, stop = math.floor(first) - self._filter.reach, math.ceil(first + count * period) + self._filter.reach
        nearby = downconvert(window(self._samples, start, stop), 0, sighting.level, sighting.carrier_rad, start)
        self._filtered = self._filter(nearby, first - start, period / 2, 2 * count).reshape(-1, 2).T.copy()
        self._received = self.receiver_faults.remove(self._filtered, self.clock, self.span.start - MARGIN_SYMBOLS)

    def _equalise(self) -> None:
        self._equalised = self.channel.equalise(self._received, self._channel_noise)[MARGIN_SYMBOLS:-MARGIN_SYMBOLS]

    def _extend_track(self, start: int, stop: int, on_pilots: bool) -> None:
        """Carry the track, which covers `start` to `stop` of the span, out to both ends."""
        points, noise = self._points[: 0 if on_pilots else None], float(np.median(self._equalised_noise[::16]))
        track = self.track.extended(self._equalised[stop:], self._known[stop:], points, noise)
        self.track = track[::-1].extended(self._equalised[:start][::-1], self._known[:start][::-1], points, noise)[::-1]
        self._equalised_noise = np.full(len(self.span), noise, np.float32)
        if on_pilots:
            self._refit_track(Beliefs.certain(self._known))

    def _decide(self) -> Beliefs:
        symbols, noise, is_data = self.symbols, self.noise, np.isnan(self._known)
        mean, variance = soft_decisions(*with_neighbours(symbols, noise), self._points)
        doubt = variance * is_data
        data_trust = max(1 - float((doubt / noise).sum()) / int(np.count_nonzero(is_data) or 1), 0.3)
        beliefs = Beliefs(np.where(is_data, mean, self._known), doubt, 1 - is_data * np.float32(1 - data_trust))
        self._refit_noise(symbols, beliefs)
        return beliefs

    def _refit_noise(self, symbols: np.ndarray, beliefs: Beliefs) -> None:
        self._equalised_noise = local_noise(symbols - beliefs.sent, beliefs.doubt, self.track.inverse_power)

    def _refit_track(self, beliefs: Beliefs) -> None:
        self.track = self.track.refitted(self.symbols, beliefs.sent, beliefs.doubt, beliefs.trust)

    def _refit_clock(self, beliefs: Beliefs) -> None:
        self.clock = self.clock.refitted(self.span.start, self.symbols, beliefs.sent, self.noise, beliefs.trust)

    def _refit_faults(self, wanted: np.ndarray, doubt: float) -> None:
        noise = self._unexplained(self._received - wanted, doubt)
        self.receiver_faults = self.receiver_faults.refitted(
            self._filtered[_INSIDE], wanted[_INSIDE], doubt, noise, self.clock, self.span.start + _EDGE_SYMBOLS
        )
        self._received = self.receiver_faults.remove(self._filtered, self.clock, self.span.start - MARGIN_SYMBOLS)

    def _refit_channel(self, faded: np.ndarray, wanted: np.ndarray, doubt: float) -> np.ndarray:
        """Return what the new channel leaves unexplained."""
        inside = np.zeros_like(self._received)
        np.subtract(self._received[_INSIDE], wanted[_INSIDE], out=inside[_INSIDE])
        self.channel = self.channel.refitted(faded, doubt, inside, self._unexplained(inside, doubt))
        residual = self._received - self.channel.apply(faded)
        self._channel_noise = self._unexplained(residual, doubt)
        return residual

    def _faded(self, beliefs: Beliefs) -> tuple[np.ndarray, float]:
        """Return the symbols as they enter the echoes, with the margins, and their total variance there."""
        faded = self.track.gain * self.sender_faults.apply(beliefs.sent)
        doubt = float((beliefs.doubt / self.track.inverse_power).sum())
        return window(faded, -MARGIN_SYMBOLS, len(faded) + MARGIN_SYMBOLS), doubt

    def _unexplained(self, residual: np.ndarray, doubt: float) -> float:
        return max(mean_power(residual[_INSIDE]) + self.channel.energy * doubt / len(self.span), NOISE_FLOOR)
