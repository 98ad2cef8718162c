"""Two receivers to measure ours against: one that is told the truth, and the original classic one."""

import numpy as np
from scipy.signal import fftconvolve, resample_poly

from sdr_link.dsp.constellations import bit_llrs
from sdr_link.dsp.matched_filter import matched_filter
from sdr_link.dsp.pulses import srrc
from sdr_link.dsp.sync.timing import SymbolClock


class Truth:
    """What the channel of a trial really did to each symbol."""

    def __init__(self, trial):
        profile, channel = trial.profile, trial.channel
        frame, period = profile.framing, trial.sample_rate / profile.symbol_rate
        self.filter = matched_filter(profile.pulse.rolloff, period)
        self.symbols = frame.symbols(trial.payload)
        self.layout = frame.layout
        if frame.has_header:
            header = self.symbols[: len(frame.layout.template)]
            self.layout = frame.layout_from_header(frame.layout.decode(header, np.ones(len(header))))

        received_period = period / (1 + channel.clock_ppm * 1e-6)
        self.clock = SymbolClock(channel.delay_samples + frame.lead_symbols * received_period, received_period, period)
        self.carrier_rad = 2 * np.pi * channel.cfo_hz / trial.sample_rate

        sent = self.filter(trial.sent, frame.lead_symbols * period, period, len(self.symbols))
        level = abs(np.vdot(self.symbols, sent) / np.vdot(self.symbols, self.symbols)) * 10 ** (channel.gain_db / 20)
        time_s = (frame.lead_symbols + np.arange(len(self.symbols))) / profile.symbol_rate
        self.gain = level * np.exp(1j * channel.phase_rad) * (channel.trace or np.ones_like)(time_s)


def ideal_arrives(trial):
    """Perfect timing, carrier and gain, then soft decoding. It has no equaliser, so give it no echoes."""
    truth = Truth(trial)
    turned = trial.received * np.exp(-1j * truth.carrier_rad * np.arange(len(trial.received)))
    symbols = truth.filter(turned, truth.clock.first, truth.clock.period, len(truth.symbols)) / truth.gain
    return truth.layout.decode(symbols, 1 / abs(truth.gain) ** 2).payload == trial.payload


def original_arrives(trial):
    """Upsample by 4, take the preamble's peak as the timing, divide by the pilots' mean, and decide hard."""
    frame, settings = trial.profile.framing, trial.profile.frame
    layout, step = frame.layout, 4 * round(trial.sample_rate / trial.profile.symbol_rate)
    pulse = srrc(np.arange(-12 * step, 12 * step + 1) / step, trial.profile.pulse.rolloff)
    filtered = fftconvolve(resample_poly(trial.received, 4, 1), pulse, "same")

    # The search stops short of the data, where this short preamble would find false peaks.
    preamble = np.kron(layout.template[frame.searched], np.arange(step) == 0)
    searched = filtered[: len(filtered) - (len(layout.template) - frame.searched.stop) * step]
    start = abs(fftconvolve(searched, preamble[::-1].conj(), "valid")).argmax() - frame.searched.start * step
    symbols = filtered.take(start + step * np.arange(len(layout.template)), mode="clip")

    length = settings.pilot_symbols + settings.segment_symbols
    for first in range(frame.searched.stop, len(symbols), length):
        symbols[first : first + length] /= symbols[first : first + settings.pilot_symbols].mean()
    hard = np.sign(bit_llrs(symbols[layout.data_places], 1, layout.points))
    return layout.decode_bits(hard)[1] == trial.payload
