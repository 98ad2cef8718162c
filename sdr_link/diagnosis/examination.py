"""One burst's samples, and what is measured on them. Nothing here rests on a receiver's own fit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sdr_link.analysis.band import GAP_SYMBOLS, GUARD_SYMBOLS, PICTURE_REACH, Band, Neighbour
from sdr_link.analysis.levels import converter_step
from sdr_link.analysis.overview import Excerpt
from sdr_link.diagnosis.bursts import carrier_hz, channel_hz
from sdr_link.diagnosis.envelope import flattening, is_gain_step
from sdr_link.diagnosis.paths import Echoes, far_echoes, filter_cutoff, near_echoes
from sdr_link.diagnosis.preamble import detect, preamble_places
from sdr_link.diagnosis.retries import Setup
from sdr_link.diagnosis.sounding import Sounding
from sdr_link.dsp.matched_filter import matched_filter
from sdr_link.dsp.samples import as_samples, power, tone, window
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.modem.rates import occupied_hz
from sdr_link.modem.rx.packet import Reception

WIDE = 0.5  # of the symbol rate; a narrower rise in power cannot be the burst's own

_MOST_SAMPLES = 1 << 19  # of a burst; the start of a longer one tells as much
_SEARCH_SYMBOLS = 160  # about where a burst is said to start, since a receiver may have taken an echo for it
_RINGING_SYMBOLS = 8  # a filter rings for about this long, and a preamble shows any nearer echo
_PULSE_SYMBOLS = 3  # a nearer echo is lost in the pulse's own autocorrelation
_FARTHEST_ECHO_SYMBOLS = 1000  # that a second preamble is sought at
_SAME_CARRIER = 0.01  # in cycles a symbol
_OWN_CHANNEL = 0.1  # of the symbol rate; a preamble further off is what leaks in from the next channel
_MAX_SNR_SHORTFALL = 1.6  # a gap this much noisier than the preamble is not empty


@dataclass(frozen=True)
class Place:
    """Where a burst lies in its recording."""

    start_sample: int  # pulse tail included
    carrier_hz: float  # from the recording's centre
    channel_hz: float = 0.0  # of that, what the profile puts between its centre and this channel
    symbol_count: int | None = None  # None if its header was lost
    is_mirrored: bool = False

    @classmethod
    def of(cls, reception: Reception, setup: Setup) -> Self:
        from_centre_hz = channel_hz(reception, setup.profile)
        tuned_hz = setup.offset_hz + from_centre_hz + carrier_hz(reception)
        return cls(reception.packet.start_sample, tuned_hz, from_centre_hz, reception.symbol_count, reception.mirrored)

    def surroundings(self, setup: Setup) -> range:
        """The samples that an examination needs."""
        frame = setup.profile.framing
        margin = math.ceil((GUARD_SYMBOLS + GAP_SYMBOLS + frame.extra_symbols) * setup.samples_per_symbol)
        length = math.ceil((self.symbol_count or frame.longest_symbols) * setup.samples_per_symbol)
        return range(self.start_sample - margin, self.start_sample + min(length, _MOST_SAMPLES) + margin)


class Examination:
    """Each measurement is made when it is first asked for. Samples are scaled to a peak near 1."""

    def __init__(self, excerpt: Excerpt, place: Place, setup: Setup, payload: bytes | None = None) -> None:
        self._excerpt = excerpt
        self._payload = payload  # as it was decoded, if it was
        self.place = place
        self.setup = setup
        self._profile = setup.profile
        self._period = setup.samples_per_symbol
        self._is_scrambled = setup.profile.frame.kind == "packet"
        self._matched = matched_filter(setup.profile.pulse.rolloff, self._period)
        wanted = place.surroundings(setup)
        skipped = max(wanted.start - excerpt.start, 0)
        self.raw = as_samples(excerpt.samples[skipped : max(wanted.stop - excerpt.start, 0)])
        start = place.start_sample - excerpt.start - skipped
        self._first_sample = start + setup.profile.framing.lead_symbols * self._period  # symbol 0's
        self._scale = _peak(self.raw)
        scaled = self.raw / self._scale
        # Unscrambled data has a mean of its own, so then DC can be measured only before the burst.
        quiet = (
            scaled
            if self._is_scrambled
            else scaled[: max(round(self._first_sample - _RINGING_SYMBOLS * self._period), 0)]
        )
        step_rad = -2 * math.pi * place.carrier_hz / setup.sample_rate
        self._samples = (scaled - quiet.sum() / max(len(quiet), 1)) * tone(step_rad, len(scaled))

    @cached_property
    def band(self) -> Band:
        profile = self._profile
        first = round(self._first_sample)
        return Band(
            self._samples,
            range(first, first + round(self._symbol_count * self._period)),
            self._period,
            reach=occupied_hz(1, profile.pulse.rolloff) / 2,
            dc_frequency=-self.place.carrier_hz / profile.symbol_rate,
        )

    @cached_property
    def any_sounding(self) -> Sounding | None:
        """None if the preamble cannot be made out."""
        return self._sounding_within(range(4 * _SEARCH_SYMBOLS))

    @property
    def sounding(self) -> Sounding | None:
        """None, too, if another signal has spoilt it."""
        return None if self.any_sounding and self.any_sounding.is_swamped else self.any_sounding

    def centred(self) -> "Examination":
        """At the carrier that the preamble shows. That of a receiver which lost the burst may be wild."""
        if self.any_sounding is None or abs(self.any_sounding.frequency) < _SAME_CARRIER:
            return self
        error_hz = self.any_sounding.frequency * self._profile.symbol_rate * (-1 if self.place.is_mirrored else 1)
        place = replace(self.place, carrier_hz=self.place.carrier_hz + error_hz)
        return Examination(self._excerpt, place, self.setup, self._payload)

    @cached_property
    def signal_power(self) -> float:
        """On the scale of the `band`."""
        if self.band.noise_density is None and self.sounding:
            return self.sounding.symbol_energy
        total = self.band.signal_power
        if self.passing_neighbour is None:
            return total
        return float(np.clip(self.band.powers.min() - (self.band.noise_density or 0), 1e-3 * total, total))

    @cached_property
    def floor_snr(self) -> float | None:
        """Es/N0 against the noise in the gaps, or None if there are none."""
        if self.band.noise_density is None:
            return None
        snr = self.signal_power / self.band.noise_density
        return None if self.sounding and snr * self.sounding.unexplained * _MAX_SNR_SHORTFALL < 1 else snr

    @cached_property
    def steady_neighbour(self) -> Neighbour | None:
        return self.band.steady_neighbour(is_scrambled=self._is_scrambled)

    @cached_property
    def passing_neighbour(self) -> Neighbour | None:
        found = self.band.passing_neighbour(self._opening_symbols, is_scrambled=self._is_scrambled)
        return None if found is None or self._is_own(found) else found

    def may_be_picture(self, neighbour: Neighbour) -> bool:
        """Echoes and filters make an unscrambled burst's own tone come and go."""
        is_like = neighbour.width < WIDE and abs(neighbour.frequency) < PICTURE_REACH
        return not self._is_scrambled and is_like and neighbour.power < 3 * np.median(self.band.powers)

    @cached_property
    def stops_at(self) -> float | None:
        """The share of the burst after which the preamble's power is all but gone."""
        if self.sounding is None or self.place.symbol_count is None:
            return None
        energy = self.sounding.symbol_energy
        # An interferer swells a preamble's power, and a picture's power moves with its colour.
        share = 1 / 5 if self._is_scrambled and self.sounding.unexplained < 1 / 10 else 1 / 50
        least = 1.5 * min(self.band.noise_density or 0, energy * self.sounding.unexplained) + energy * share
        is_gone = self.band.powers < least
        return float(is_gone.argmax() / len(is_gone)) if is_gone.any() and least < energy / 2 else None

    @cached_property
    def heard_symbols(self) -> int | None:
        """How many came before the power fell below half of the preamble's for a while."""
        if self.sounding is None:
            return None
        powers = power(self._filtered[::2]).astype(float)
        energy = self.sounding.symbol_energy
        noise = min(moving_average(powers, GUARD_SYMBOLS // 2).min(), energy * self.sounding.unexplained)
        threshold = 1.3 * noise + 0.4 * energy
        surplus = np.cumsum(powers[self.sounding.place // 2 :][: self._profile.framing.longest_symbols] - threshold)
        has_ended = np.maximum.accumulate(np.maximum.accumulate(surplus) - surplus) > 0.4 * energy * GUARD_SYMBOLS
        return int(np.append(0, surplus[~has_ended]).argmax())

    @cached_property
    def near_echoes(self) -> Echoes:
        return near_echoes(self.sounding) if self.sounding else Echoes()

    @cached_property
    def far_echoes(self) -> Echoes:
        frame = self._profile.framing
        if self._profile.frame.kind == "foreign":
            return Echoes()
        sent = None
        if not self._is_scrambled:
            sent = np.nan_to_num(frame.layout.template) if self._payload is None else frame.symbols(self._payload)
        shortest_symbols = _RINGING_SYMBOLS if self.any_sounding else _PULSE_SYMBOLS
        found = far_echoes(self._symbols(0), sent, shortest_symbols=shortest_symbols)
        return found if found.power or self._is_scrambled else self._second_preamble()

    def flattening(self, points: np.ndarray) -> float:
        """The distortion that the envelope of its data shows, if that is drawn from `points`."""
        return (
            flattening(self._symbols(self._opening_symbols), points, self._matched.pulse) if self._is_scrambled else 0
        )

    @cached_property
    def cutoff_hz(self) -> float | None:
        """Of a filter that cuts into the band."""
        profile = self._profile
        if self.sounding is None:
            return None
        centre = self.place.channel_hz / profile.symbol_rate * (-1 if self.place.is_mirrored else 1)
        cutoff = filter_cutoff(self.sounding, centre, profile.channel_centres_hz[-1] / profile.symbol_rate + 0.5)
        return cutoff and cutoff * profile.symbol_rate

    @cached_property
    def rounding_density(self) -> float:
        """Of the converter's rounding error, on the scale of the `band`: Δ² / 12 on each of I and Q."""
        return (converter_step(self.raw) / self._scale) ** 2 / 6 / self._period

    def _is_own(self, rise: Neighbour) -> bool:
        """Whether a rise in the power is the burst's own doing."""
        powers = self.band.powers
        energy = self.sounding.symbol_energy if self.sounding else 0
        if self.stops_at is not None or self.may_be_picture(rise):
            return True
        if rise.power < 2 * self.far_echoes.power * powers.min():  # its echoes arriving
            return True
        if self.sounding and rise.start == 0 and rise.stop * self._symbol_count < 2 * self._opening_symbols:
            return rise.power > 10 * self.sounding.unexplained * energy  # another's would have spoilt the preamble
        is_sag = powers.max() < energy + (self.band.noise_density or 0) + rise.power / 2
        return rise.width > WIDE and (is_sag or is_gain_step(self._symbols(0), rise.start, rise.stop))

    def _sounding_within(self, places: range) -> Sounding | None:
        """`places` are where the frame may start in the filter's output."""
        preamble = preamble_places(self._profile)
        nearby = window(self._filtered, places.start + 2 * preamble.start, places.stop + 2 * preamble.stop)
        found = detect(nearby, self._profile)
        return Sounding.of(nearby, self._profile, found) if found else None

    def _second_preamble(self) -> Echoes:
        """A plain picture hides an echo in its own autocorrelation, but leaves the echo's preamble in the clear."""
        if (main := self.sounding) is None:
            return Echoes()
        nearest = main.symbol_count // 2  # in half symbols, beyond the paths that were fitted
        start = main.place + nearest
        echo = self._sounding_within(range(start, start + 2 * _FARTHEST_ECHO_SYMBOLS))
        if echo is None or abs(echo.frequency - main.frequency) > _SAME_CARRIER:
            return Echoes()
        ratio = echo.symbol_energy / main.symbol_energy
        return Echoes(ratio, ratio**0.5, (nearest + echo.place) / 2)

    @cached_property
    def _filtered(self) -> np.ndarray:
        """At two samples a symbol, from `_SEARCH_SYMBOLS` before symbol 0 to the end of what was recorded."""
        first = self._first_sample - _SEARCH_SYMBOLS * self._period
        count = max(int(2 * (len(self._samples) - first) / self._period), 0)
        filtered = self._matched(self._samples, first, self._period / 2, count)
        return filtered.conj() if self.place.is_mirrored else filtered

    @cached_property
    def _symbol_count(self) -> int:
        return self.place.symbol_count or max(self.heard_symbols or 0, len(self._profile.framing.layout.template))

    @property
    def _opening_symbols(self) -> int:
        frame = self._profile.framing
        return len(frame.layout.template) if frame.has_header else int(frame.layout.data_places[:1].sum())

    def _symbols(self, first: int) -> np.ndarray:
        """The filter's output from that symbol to the burst's end."""
        return self._filtered[2 * (_SEARCH_SYMBOLS + first) : 2 * (_SEARCH_SYMBOLS + self._symbol_count)]


def search(excerpt: Excerpt, starts: range, setup: Setup) -> list[Place]:
    """On each channel, the clearest preamble of a burst that begins within `starts`."""
    profile = setup.profile
    preamble = preamble_places(profile)
    period = setup.samples_per_symbol
    matched = matched_filter(profile.pulse.rolloff, period)
    lead = round((profile.framing.lead_symbols + preamble.start) * period)
    first = max(starts.start + lead - excerpt.start, 0)
    last = max(starts.stop + lead - excerpt.start + round(len(preamble) * period), 0)
    if not len(samples := as_samples(excerpt.samples[first:last])):
        return []
    samples /= _peak(samples)
    places = []
    for from_centre_hz in profile.channel_centres_hz:
        centre_hz = setup.offset_hz + from_centre_hz
        mixed = (samples - samples.mean()) * tone(-2 * math.pi * centre_hz / setup.sample_rate, len(samples))
        found = detect(matched(mixed, 0, period / 2, int(2 * len(samples) / period)), profile)
        if found and (profile.channel_count == 1 or abs(found.frequency) < _OWN_CHANNEL):
            start = excerpt.start + first + round(found.place * period / 2) - lead
            places.append(Place(start, centre_hz + found.frequency * profile.symbol_rate, from_centre_hz))
    return places


def _peak(samples: np.ndarray) -> float:
    """Dividing by it keeps their squares within range."""
    return max(float(np.abs(samples.view(np.float32)).max(initial=0)), 1e-30)
