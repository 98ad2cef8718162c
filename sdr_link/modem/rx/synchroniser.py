"""From a burst's samples to its equalised symbols, by joint estimation of everything between.

In: the samples, their acquisition, and the frame's layout.

Method: the matched filter's output is modelled as

    r = multipath * (gain × tx_impairments(a)) + rx_impairments + neighbours + noise, sampled on a clock

for symbols a. `track` reads the burst through the model's equaliser, and follows clock and gain as it goes. That is
all that an easy burst needs. Given an estimate of the symbols, `cancel` subtracts their echoes and equalises what is
left (turbo equalisation), and `refit` fits each part of the model to them in turn, as in expectation-maximisation.

Out: the equalised symbols, and the noise variance of each.
"""

from collections.abc import Sequence

import numpy as np

from sdr_link.dsp.equalise.excision import excise_narrowband
from sdr_link.dsp.equalise.interference import ReceiverImpairments, TransmitterImpairments
from sdr_link.dsp.equalise.multipath import EQUALISER_REACH_SYMBOLS, Residual
from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.noise_floor import floor_signal_to_noise
from sdr_link.dsp.samples import downconvert, mean_power
from sdr_link.dsp.sync.snr import NOISE_FLOOR, has_slipped, local_noise, signal_to_noise
from sdr_link.dsp.sync.symbol_tracker import LoopSettings, Tracked, track_symbols
from sdr_link.dsp.sync.timing import SymbolClock
from sdr_link.modem.frames.layout import Layout
from sdr_link.modem.rx.acquisition import Acquisition
from sdr_link.modem.rx.feedback import Feedback, code_priors, soft_feedback
from sdr_link.modem.rx.measurement import Measurement

_FAR_REACH_SYMBOLS = 128  # of the echoes that a thorough round looks for: 10 µs at 12.5 Msym/s
_NEAR_REACH_SYMBOLS = 8  # beyond the known ones, in any round
_WORTH_WIDENING = 0.97  # a later loop must lower the error this far, since it is likelier to slip unseen
_SLIP_PENALTY = 1.5  # a slip leaves the data's decisions as good as ever
_TAIL_SYMBOLS = 16  # of a pulse, beyond the furthest echo
_SAMPLE_SYMBOLS = 4096  # enough for a quick fit of the echoes


class Synchroniser:
    """After `track`, `symbols` holds the equalised symbols of the `span`.

    If the samples come `cleaned` of neighbours too, it tracks those. It refines on the samples as they are, and takes
    the neighbours out of what the model leaves, which costs no signal.

    Attributes are replaced and never changed in place, so `copy` keeps a state to come back to.
    """

    is_refitted = False  # since it was tracked
    noise: np.ndarray | None = None  # the variance of each symbol, or None if all are taken to have the same
    _rx_impairments: ReceiverImpairments | None = None
    _tx_impairments = TransmitterImpairments()

    def __init__(
        self,
        samples: np.ndarray,
        acquisition: Acquisition,
        layout: Layout,
        sync_word: range,
        matched: MatchedFilter,
        cleaned: np.ndarray | None = None,
    ) -> None:
        self.acquisition = acquisition
        self.layout = layout
        self.sync_word = sync_word
        self._filter = matched
        carrier = acquisition.dc, acquisition.level, acquisition.carrier_rad
        self._mixed = self._baseband = downconvert(samples, *carrier)
        self._cleaned = None if cleaned is None else downconvert(cleaned, *carrier)
        self._unmixed = samples if cleaned is None else cleaned  # in which what was not recorded is still zero
        self.has_neighbour = cleaned is not None
        self.clock = SymbolClock(acquisition.first_sample, matched.samples_per_symbol, matched.samples_per_symbol)
        self.channel = acquisition.channel

    def copy(self) -> "Synchroniser":
        twin = object.__new__(Synchroniser)  # `copy.copy` takes ten times as long
        vars(twin).update(vars(self))
        return twin

    def track(self, span: range, loops: Sequence[LoopSettings]) -> None:
        """Read that `span` of the frame afresh with each of the carrier `loops`, and keep the one that fits best."""
        is_acquired = self.channel is self.acquisition.channel
        self._equaliser = self.acquisition.equaliser if is_acquired else self.channel.equaliser()
        signal = self._baseband if self._cleaned is None else self._cleaned, self._filter, self.clock, self._equaliser
        layout = self.layout
        frame = layout.template, layout.points, span, self.sync_word
        best = track_symbols(*signal, *frame, loops[0])
        if len(loops) > 1:
            template = layout.template[span.start : span.stop]
            known_places = np.flatnonzero(~np.isnan(template))

            def cost(run: Tracked) -> float:
                return run.error_power * (_SLIP_PENALTY if has_slipped(run.symbols, template, known_places) else 1)

            for loop in loops[1:]:
                run = track_symbols(*signal, *frame, loop)
                best = run if cost(run) < _WORTH_WIDENING * cost(best) else best
        symbols, self._decided, self.clock, self.gain, self.error_power, self._received, margin = best
        self._margin = margin if self._cleaned is None else 0  # refining needs the samples as they are
        self.symbols = self._tx_impairments.remove(symbols)
        self.span = span
        self.noise = None
        self.is_refitted = self._has_cancelled = False

    def decide(self, *, with_code: bool = False) -> Feedback:
        """Make soft decisions, and refit the noise to them. Only a whole layout can be decided `with_code`."""
        known = self.layout.template[self.span.start : self.span.stop]
        layout = self.layout
        noise = self.noise
        if noise is None:
            noise = self.gain.by_symbol(max(self.error_power, NOISE_FLOOR) / self.gain.amplitude**2).astype(np.float32)
        feedback = soft_feedback(self.symbols, noise, known, layout, None)
        noise = self._refit_noise(feedback)
        if with_code:
            feedback = soft_feedback(self.symbols, noise, known, layout, code_priors(self.symbols, noise, layout))
        return feedback

    def refit(self, feedback: Feedback, *, is_thorough: bool = True) -> None:
        """Refit the gain and the near echoes. If it `is_thorough`, refit everything, and look for neighbours."""
        count = len(self.span)
        gain = self.gain.refitted(self.symbols, feedback.sent, feedback.variance, feedback.reliability)
        if is_thorough:
            distorted = gain.remove(self.gain.apply(self._tx_impairments.apply(self.symbols)))
            self._refit_clock_and_sender(feedback, distorted)
        self.gain = gain
        self.is_refitted = True
        faded = self._faded(feedback.sent)
        total_variance = float(feedback.variance.sum()) * gain.summary().mean_power

        known_reach = self.channel.reach_symbols
        reach = min(count // 8, _FAR_REACH_SYMBOLS) if is_thorough else known_reach + _NEAR_REACH_SYMBOLS
        reach = min(max(reach, known_reach, _NEAR_REACH_SYMBOLS), _FAR_REACH_SYMBOLS)
        if is_thorough or len(self._received) < 2 or self._margin < reach + _TAIL_SYMBOLS:
            self._sample(reach + _TAIL_SYMBOLS)
        if is_thorough:
            self._refit_receiver(faded, total_variance)
            self.has_neighbour = True  # until the residual shows none
        fitted = faded if is_thorough or self.has_neighbour else faded[:_SAMPLE_SYMBOLS]
        residual = self._residual(fitted, feedback, is_for_fit=True)
        variance = total_variance * len(fitted) / count
        self.channel = self.channel.refitted(fitted, variance, residual, reach, is_white=self.layout.is_scrambled)

    def cancel(self, feedback: Feedback) -> None:
        """Subtract the echoes of the symbols fed back, and equalise what is left."""
        if self._margin < self.channel.reach_symbols + _TAIL_SYMBOLS:
            self._sample(self.channel.reach_symbols + _TAIL_SYMBOLS)
        faded = self._faded(feedback.extrinsic)
        residual = self._residual(faded, feedback, is_for_fit=False)
        if residual.power < self.channel.noise:  # it is the noise, and more if the feedback is wrong
            self.channel = self.channel._replace(noise=max(residual.power, NOISE_FLOOR))
        self._equaliser = self.channel.equaliser(feedback.extrinsic_variance * self.gain.summary().mean_power)
        faded += self._equaliser(residual)
        self._has_cancelled = True
        self.symbols = self._tx_impairments.remove(self.gain.remove(faded))
        if self.is_refitted or self.has_neighbour:
            self._refit_noise(feedback)

    def refine(self, feedback: Feedback) -> None:
        self.refit(feedback)
        self.cancel(feedback)

    def measure(self, sent: np.ndarray | None, part: slice | np.ndarray, *, has_failed: bool = False) -> Measurement:
        """Measure that `part` of the span against what was `sent`, or else against decisions."""
        frequency_rad, _, loss = self.gain.summary()
        carrier_rad = self.acquisition.carrier_rad + frequency_rad / self.clock.period
        if sent is None:
            sent = self.copy().decide().sent if self.is_refitted else self._decided
        ratio = signal_to_noise(self.symbols[part], sent[part], self.gain.block)
        if len(self._equaliser.weights) > 1:  # its design says how much it raised the noise
            designed = self._equaliser.noise * self.channel.energy / self.channel.noise
            # About half of that is for wrong symbols in the feedback, which were few if decoding then succeeded.
            loss *= designed**0.5 if self._has_cancelled and not has_failed else designed
        floor_ratio = floor_signal_to_noise(self._unmixed, self.clock.first, len(self.span), self._filter, loss * ratio)
        return Measurement(self.clock, carrier_rad, loss * ratio, floor_ratio, 1 / ratio)

    def matched(self) -> np.ndarray:
        """The matched filter's output without the receiver's impairments: at the symbols, and half a symbol later."""
        return self._received[:, EQUALISER_REACH_SYMBOLS:][:, : len(self.span)]

    def _sample(self, margin: int) -> None:
        """Run the matched filter over the span, and that many symbols either side."""
        first = self.clock.instant(self.span.start - margin)
        count = len(self.span) + 2 * margin
        blank = EQUALISER_REACH_SYMBOLS - margin
        self._received = self._filter.rows_at(self._baseband, first, self.clock.period, count, blank)
        self._margin = margin

    def _faded(self, symbols: np.ndarray) -> np.ndarray:
        """Return them as they enter the echoes."""
        return self.gain.apply(self._tx_impairments.apply(symbols))

    def _residual(self, faded: np.ndarray, feedback: Feedback, *, is_for_fit: bool) -> Residual:
        """What those symbols leave, without any neighbour in it."""
        margin = self.channel.reach_symbols + _TAIL_SYMBOLS
        residual = self.channel.residual(self._received, faded, margin, is_for_fit=is_for_fit)
        if not self.has_neighbour:
            return residual
        shape = self.channel.residual_spectrum(feedback.extrinsic_variance * self.gain.summary().mean_power)
        spared_rad = None if self.layout.is_scrambled else 0.0
        excised = excise_narrowband(residual.interleaved(), 2, spared_rad=spared_rad, shape=shape)
        # The margins may hold the next frame. To excise that smears the edges, which only a code could make up for.
        if excised and not self.layout.is_coded:
            within = excise_narrowband(residual.trusted()[0].T.ravel(), 2, spared_rad=spared_rad, shape=shape)
            excised = excised if within else None
        self.has_neighbour = excised is not None
        return residual.replaced(excised.samples) if excised else residual

    def _refit_receiver(self, faded: np.ndarray, total_variance: float) -> None:
        """Refit its DC, spurs and image, and sample again if that changed them."""
        residual = self.channel.residual(self._received, faded, _TAIL_SYMBOLS, is_for_fit=True)
        error, first = residual.trusted()
        wanted = self.matched()[:, first:][:, : error.shape[1]] - error
        before = self._rx_impairments or ReceiverImpairments(-self.acquisition.carrier_rad)
        noise = max(residual.power, NOISE_FLOOR)
        start = self.span.start + first
        self._rx_impairments = before.refitted(error, wanted, total_variance, noise, self._filter, self.clock, start)
        if self._rx_impairments != before:
            self._baseband = self._rx_impairments.remove(self._mixed)
            self._sample(self._margin)

    def _refit_noise(self, feedback: Feedback) -> np.ndarray:
        self.noise = local_noise(self.symbols, feedback.sent, feedback.variance, self.gain.amplitude, self.gain.block)
        return self.noise

    def _refit_clock_and_sender(self, feedback: Feedback, distorted: np.ndarray) -> None:
        """`distorted` holds the symbols with the sender's impairments still on them."""
        symbols = self._tx_impairments.remove(distorted)
        reliability = float(feedback.reliability.mean()) if len(feedback.reliability) else 1.0
        self.clock = self.clock.refitted(self.span.start, symbols, feedback.sent, reliability)
        total_variance = float(feedback.variance.sum())
        noise = mean_power(symbols - feedback.sent) + total_variance / len(symbols)
        self._tx_impairments = self._tx_impairments.refitted(symbols, feedback.sent, total_variance, noise)
