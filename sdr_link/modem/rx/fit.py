"""One round's result, and what it says of whether another is worth its time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdr_link.dsp.samples import phasor, power
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.dsp.sync.snr import error_texture, has_slipped
from sdr_link.modem.frames.layout import Decoded
from sdr_link.modem.rx.feedback import hard_feedback
from sdr_link.modem.rx.measurement import Measurement
from sdr_link.modem.rx.synchroniser import Synchroniser

# All of these are empirical.
MOSTLY_WRONG_LOAD = 1.15  # above it, a decoder's symbols are no better than decisions
_SAFE_ERROR = 0.16  # of the constellation's power, over its number of points: 14 dB for QPSK
_BRIEF_SYMBOLS = 4096  # enough to give Es/N0 to 0.07 dB
_FLOOR_TOLERANCE = 1.4  # 1.5 dB, where the floor is good to 0.35
_MAX_UNSTEADINESS = 1.8  # see `error_texture`
_MIN_JUDGED_SYMBOLS = 1000  # fewer do not show their errors' colour, and cost little to try again
_MAX_UNCODED_ERROR = 1.0  # of one symbol, when fits are compared
_MAX_COLOUR = 0.006  # what a tone with 3% of the errors' power gives


@dataclass(frozen=True, eq=False)
class Fit:
    """A model of a whole layout, and what its symbols decode to."""

    synchroniser: Synchroniser
    decoded: Decoded
    nearly_sent: np.ndarray | None = None  # symbols that will do to measure against, and save encoding again

    @classmethod
    def of(cls, synchroniser: Synchroniser) -> "Fit":
        return cls(synchroniser, synchroniser.layout.decode(synchroniser.symbols, synchroniser.noise))

    def finished(self) -> "Fit":
        """The same decoding, with the model refitted to it in full."""
        synchroniser = self.synchroniser.copy()
        layout = synchroniser.layout
        if layout.is_coded and self.decoded.load > MOSTLY_WRONG_LOAD:
            synchroniser.refine(synchroniser.decide())
        elif layout.is_coded:
            for _ in range(2):
                synchroniser.refine(hard_feedback(self.decoded.symbols, layout.points))
        return Fit(synchroniser, self.decoded)

    @property
    def is_verified(self) -> bool:
        """By the CRC or, without one, by the code and the pilots: silence or a slip can look like a codeword."""
        decoded, layout = self.decoded, self.decoded.layout
        if decoded.crc_ok is not None or not decoded.is_verified:
            return decoded.is_verified
        # On a plain picture, a little DC can hide the few symbols that differ. Only a margin or a refit rules that out.
        has_margin = self.synchroniser.is_refitted or self._has_safe_decisions
        return has_margin and bool(layout.known_symbols_match(self.synchroniser.symbols)[layout.data_places[0] :].all())

    @property
    def _has_safe_decisions(self) -> bool:
        synchroniser = self.synchroniser
        return synchroniser.error_power < _SAFE_ERROR / len(synchroniser.layout.points)

    def measure(self) -> Measurement:
        synchroniser = self.synchroniser
        decoded, layout = self.decoded, self.decoded.layout
        # A burst that nothing verifies may have gone wrong late, so all of it is measured.
        start = synchroniser.sync_word.start
        part = slice(start, start + _BRIEF_SYMBOLS if decoded.crc_ok else None)
        if not layout.is_coded or (self._has_safe_decisions and not synchroniser.is_refitted):
            return synchroniser.measure(None, part)
        if decoded.crc_ok is False and decoded.load > MOSTLY_WRONG_LOAD:  # the nearest codeword would flatter it
            return synchroniser.measure(layout.template, layout.known_places, has_failed=True)
        sent = decoded.symbols if self.nearly_sent is None else self.nearly_sent
        return synchroniser.measure(sent, part, has_failed=decoded.crc_ok is False)

    @cached_property
    def known_error(self) -> float:
        """The known symbols' mean error power, which no wrong decision can flatter. The sync word counts as few."""
        synchroniser = self.synchroniser
        errors = synchroniser.layout.known_errors(synchroniser.symbols)
        return float(errors[len(synchroniser.sync_word) * 7 // 8 :].mean())

    @property
    def has_lost_lock(self) -> bool:
        """Whether the known symbols show the carrier to have slipped anywhere."""
        layout = self.decoded.layout
        return has_slipped(self.synchroniser.symbols, layout.template, layout.known_places)

    @cached_property
    def _error_power(self) -> np.ndarray:
        """With the carrier held steady, so that a track gains nothing by slipping."""
        gain = self.synchroniser.gain
        wander_rad = gain.wander_rad
        jitter = phasor(wander_rad - moving_average(wander_rad, 2 + 16 // gain.block))
        return power(self.synchroniser.symbols * gain.by_symbol(jitter) - self.decoded.symbols)

    @property
    def mean_squared_error(self) -> float:
        """To compare fits by. Wrong decisions flatter the data's, so that of the known symbols is added."""
        errors = self._error_power
        if not self.decoded.layout.is_coded:  # where a sender fell silent, a few symbols are divided by almost nothing
            errors = np.minimum(errors, _MAX_UNCODED_ERROR)
        return float(errors.mean()) + self.known_error

    @property
    def is_hopeless(self) -> bool:
        """Whether the burst is too weak for its code, even with every echo gathered and every fault removed."""
        if self.decoded.crc_ok is None:  # its payload is used with errors and all, so the fewer the better
            return False
        measured = self._measurement
        layout = self.decoded.layout
        shannon = 2 ** (len(self.decoded.bits) / len(layout.data_places)) - 1
        return max(measured.floor_ratio, measured.signal_to_noise) < 10 ** (layout.least_gap_db / 10) * shannon

    @property
    def is_explained(self) -> bool:
        """Whether the model fits, so that no other attempt would do better.

        The errors must be steady, which a slip or a hopper is not, and no more than the noise beside the burst
        accounts for, which far echoes and phase noise are.
        """
        measured = self._measurement
        if self.decoded.crc_ok is None and not self.synchroniser.is_refitted:
            return False
        is_noise = measured.floor_ratio < _FLOOR_TOLERANCE * measured.signal_to_noise
        return is_noise and self._texture[1] < _MAX_UNSTEADINESS and not self.has_lost_lock

    @property
    def is_limited_by_noise(self) -> bool:
        """Whether no further round would do better either. Echoes and tones would colour the errors."""
        is_long_enough = len(self.decoded.layout.template) >= _MIN_JUDGED_SYMBOLS
        # Symbols that are mostly wrong hide the colour, and then only a burst's weakness rules out a gain.
        is_plain = is_long_enough and (self.decoded.load < MOSTLY_WRONG_LOAD or self.is_hopeless)
        return is_plain and self._texture[0] < _MAX_COLOUR and self.is_explained

    @cached_property
    def _texture(self) -> tuple[float, float]:
        return error_texture(self.synchroniser.symbols, self.decoded.symbols)

    @cached_property
    def _measurement(self) -> Measurement:
        return self.measure()
