"""A chain's filters and mixers, and what one pulse sent through them tells its receiver."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import correlate, firwin, oaconvolve

from sdr_link.channel.converters import Converter
from sdr_link.channel.impairments import retime
from sdr_link.dsp.butterworth import Butterworth
from sdr_link.dsp.equalise.equalisers import Equaliser, design_equaliser
from sdr_link.dsp.mixing import mix_down, mix_up
from sdr_link.dsp.pulses import pulse_train, rectangle, sine, srrc
from sdr_link.dsp.samples import mean_power, power, tone, window
from sdr_link.lab.chain import INTERPOLATOR_REACH_SAMPLES, Chain

_NEGLIGIBLE = 1e-5  # of the response's peak


@dataclass(frozen=True, eq=False)
class Sounding:
    """The chain from a symbol to its correlator, without carrier offsets and with a channel gain of 1."""

    energy: float  # of a pulse as it is received: the sum of its squared samples
    delay: int  # of the sampling instant, in the channel's samples
    best_delay: int  # of the instant at which the response peaks
    gain: complex  # at the best instant
    response: np.ndarray  # a symbol apart, over that gain
    main: int  # the index of the sampling instant in it
    noise_correlation: np.ndarray  # a symbol apart, on the same scale, for a variance of 1 in each real sample


class SignalPath:
    """Each step returns its input where the chain leaves that step out."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.rate = chain.channel_rate
        self.oversampling = chain.channel_sps // chain.digital_sps
        self.carrier_hz = chain.carriers_hz[chain.receiver.user - 1] if chain.carrier else 0.0
        self.pulse = _sampled_pulse(chain)
        self.dac = self.adc = self.separation = self.noise_filter = None
        if converters := chain.converters:
            dac_filter = Butterworth(order=converters.order, cutoff_hz=converters.dac_cutoff_hz, sample_rate=self.rate)
            adc_filter = replace(dac_filter, cutoff_hz=converters.adc_cutoff_hz)
            self.dac = Converter(self.oversampling, dac_filter, converters.dac_bits)
            self.adc = Converter(self.oversampling, adc_filter, converters.adc_bits)
        if separation := chain.receiver.separation:
            self.separation = Butterworth(
                order=separation.order,
                cutoff_hz=separation.half_width_hz,
                centre_hz=self.carrier_hz,
                zero_phase=separation.zero_phase,
                sample_rate=self.rate,
            )
        if colour := chain.channel.noise_filter:
            self.noise_filter = Butterworth(order=colour.order, cutoff_hz=colour.cutoff_of_nyquist, sample_rate=2)

    def shape(self, symbols: np.ndarray) -> np.ndarray:
        """The pulses, between two guards of silence."""
        scaled = np.pad(symbols, self.chain.guard_symbols) * math.sqrt(self.chain.power_w)
        return pulse_train(scaled, self.pulse, self.chain.digital_sps)

    def send(self, shaped: np.ndarray, user: int, *, rounded: bool = True) -> np.ndarray:
        if self.dac:
            shaped = (self.dac if rounded else replace(self.dac, bits=None)).to_analogue(shaped)
        return mix_up(shaped, self.chain.carriers_hz[user - 1], sample_rate=self.rate) if self.chain.carrier else shaped

    def propagate(self, sent: np.ndarray) -> np.ndarray:
        for taps in self._channel_filters:
            sent = oaconvolve(sent, taps, "same")
        delay = self.chain.channel.delay_samples
        return window(sent, -delay, len(sent) - delay) if delay else sent

    def colour(self, noise: np.ndarray) -> np.ndarray:
        return self.noise_filter(noise) if self.noise_filter else noise

    def separate(self, received: np.ndarray) -> np.ndarray:
        return self.separation(received) if self.separation else received

    def to_baseband(self, separated: np.ndarray) -> np.ndarray:
        return mix_down(separated, self.carrier_hz, sample_rate=self.rate) if self.chain.carrier else separated

    @cached_property
    def lone_pulse(self) -> np.ndarray:
        """A symbol of 1, as the receiver's user sends it."""
        return self.send(self.shape(np.ones(1)), self.chain.receiver.user, rounded=False)

    @cached_property
    def sounding(self) -> Sounding:
        """Send one pulse through the chain, and sample the matched filter's output a symbol apart."""
        sps = self.chain.channel_sps
        asked = self.chain.receiver.sampling_delay_symbols
        received = self.propagate(self.lone_pulse)
        matched = oaconvolve(self.to_baseband(self.separate(received)).astype(complex), self._receive_filter)
        undelayed = self.chain.guard_symbols * sps + (len(self.pulse) - 1) * self.oversampling
        best = int(np.abs(matched).argmax())
        if self.chain.channel.taps:  # they are meant as typed, wherever their sum happens to peak
            untapped = self.chain.model_copy(update={"channel": self.chain.channel.model_copy(update={"taps": ()})})
            best = undelayed + SignalPath(untapped).sounding.best_delay
        instant = best if asked is None else undelayed + round(asked * sps)
        gain = complex(matched[best])
        response = matched[instant % sps :: sps] / gain
        main = instant // sps
        significant = [main, *np.flatnonzero(np.abs(response) > _NEGLIGIBLE)]
        return Sounding(
            energy=float(power(received).sum(dtype=float)),
            delay=instant - undelayed,
            best_delay=best - undelayed,
            gain=gain,
            response=response[min(significant) : max(significant) + 1],
            main=int(main - min(significant)),
            noise_correlation=self._noise_correlation() / abs(gain) ** 2,
        )

    def noise_variance(self, channel_gain: float) -> float:
        """Of each real sample, before any noise filter. Es is a symbol's energy as it is received."""
        channel = self.chain.channel
        energy = self.sounding.energy * channel_gain**2
        if channel.esn0_db is not None:
            return energy / 2 / 10 ** (channel.esn0_db / 10)
        if channel.ebn0_db is not None:
            return energy / self.chain.symbol_bits / 2 / 10 ** (channel.ebn0_db / 10)
        return channel.noise_variance or 0.0

    def equaliser(self, channel_gain: float) -> Equaliser:
        """On one rail its noise is that rail's alone, since no other disturbs a decision."""
        sounding = self.sounding
        receiver = self.chain.receiver
        variance = self.noise_variance(channel_gain) / channel_gain**2 / (2 if self.chain.is_one_rail else 1)
        noise = sounding.noise_correlation * variance
        return design_equaliser(receiver.equaliser, sounding.response, sounding.main, noise, receiver.equaliser_taps)

    @cached_property
    def _channel_filters(self) -> list[np.ndarray]:
        """Centred taps, so that they add no delay of their own."""
        chain = self.chain
        filters = []
        if chain.paths:
            reach = math.ceil(max(abs(delay) for delay, _ in chain.paths)) + INTERPOLATOR_REACH_SAMPLES
            impulse = window(np.ones(1, np.complex64), -reach, reach + 1)
            taps = np.sum([gain * retime(impulse, len(impulse), delay_samples=delay) for delay, gain in chain.paths], 0)
            filters.append(taps.real if chain.carrier else taps)
        if band := chain.channel.band:
            centre_hz = float(np.mean(chain.carriers_hz or 0))
            edges_hz = [edge for edge in (centre_hz - band.width_hz / 2, centre_hz + band.width_hz / 2) if edge > 0]
            filters.append(firwin(band.taps, edges_hz, pass_zero=len(edges_hz) == 1, fs=self.rate).astype(np.float32))
        return filters

    @cached_property
    def _receive_filter(self) -> np.ndarray:
        """The ADC's filter and the correlator as one response, at the channel's rate."""
        taps = np.zeros(len(self.pulse) * self.oversampling + self.chain.guard_symbols * self.chain.channel_sps)
        taps[: len(self.pulse) * self.oversampling : self.oversampling] = self.pulse[::-1] / self.chain.digital_sps
        return self.adc.lowpass(taps) if self.adc else taps

    def _noise_correlation(self) -> np.ndarray:
        taps = np.pad(self._receive_filter, self.chain.guard_symbols * self.chain.channel_sps)
        carrier = tone(2 * np.pi * self.carrier_hz / self.rate, len(taps))
        taps = self.colour(self.separate(taps * carrier)) * carrier.conj()
        return 2 * correlate(taps, taps, method="fft")[len(taps) - 1 :: self.chain.channel_sps]


def _sampled_pulse(chain: Chain) -> np.ndarray:
    """Scaled so that symbols of unit energy make a signal of unit power."""
    pulse = chain.pulse
    sps = chain.digital_sps
    count = pulse.span_symbols * sps + 1 if pulse.shape == "srrc" else sps
    t = (np.arange(count) - (count - 1) / 2) / sps
    if pulse.shape == "srrc":
        taps = srrc(t, pulse.rolloff)
    else:
        taps = rectangle(t, 1 / sps) if pulse.shape == "rect" else sine(t, (pulse.frequency_hz or 0) / chain.baud)
    return (taps / math.sqrt(mean_power(taps) * count / sps)).astype(np.float32)
