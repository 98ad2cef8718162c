"""Show where the decibels go: run the receiver with each stage in turn replaced by the truth.

The loss is the Es/N0 that was set, less that of the equalised symbols against those sent. It is far steadier than
an error rate, but a fit also absorbs a little noise, so a loss within 0.05 dB of zero means none.
It is given before iterative decoding and after it, as on a packet that failed.
"""

import argparse
from dataclasses import replace

import numpy as np

from baselines import Truth
from sdr_link.dsp.equalise.multipath import Multipath
from sdr_link.dsp.samples import mean_power
from sdr_link.dsp.sync.carrier import GainTrack
from sdr_link.modem.rx.burst_demodulator import BurstDemodulator
from sdr_link.modem.rx.synchroniser import Synchroniser
from trials import ROWS, make_trial

STAGES = ("timing", "gain", "echoes", "faults")
NO_FAULTS = {"dc_dbc": None, "spurs": (), "iq_gain_db": 0, "iq_phase_deg": 0}


class ToldTheTruth(Synchroniser):
    def __init__(self, trial, truth, told, *arguments):
        self.trial, self.truth, self.told = trial, truth, told
        super().__init__(*arguments)

    def _refit_clock(self, decisions):
        super()._refit_clock(decisions)
        if "timing" in self.told:
            self.clock = replace(self.truth.clock, drift_error=self.clock.drift_error)

    def _refit_track(self, decisions):
        super()._refit_track(decisions)
        if "gain" in self.told:
            left_rad = (self.truth.carrier_rad - self.coarse.carrier_rad) * self.truth.clock.instant(
                np.array(self.span)
            )
            gain = self.truth.gain[self.span] / self.coarse.level
            self.track = GainTrack(abs(gain), np.unwrap(np.angle(gain)) + left_rad, self.track.block)

    def _refit_channel(self, faded, wanted, total_variance):
        super()._refit_channel(faded, wanted, total_variance)
        if "echoes" in self.told:
            paths = Multipath.direct(self.channel.pulse).paths
            for delay_s, gain in self.trial.channel.echoes:
                paths[len(paths) // 2 + round(2 * delay_s * self.trial.profile.symbol_rate)] += gain
            self.channel = replace(self.channel, paths=paths)
        return self._received - self.channel.apply(faded)

    def _refit_impairments(self, wanted, total_variance):
        if "faults" in self.told:  # they were left out of the samples
            self.rx_impairments = replace(self.rx_impairments, tones=())
        else:
            super()._refit_impairments(wanted, total_variance)


def error_power(symbols, sent):
    """Take the scale out first: symbols shrunk toward zero would look better than they are."""
    return mean_power(symbols * abs(np.vdot(sent, sent) / np.vdot(sent, symbols)) - sent)


def error_powers(row, esn0_db, seed, told):
    trial = make_trial(replace(row, faults=row.faults | NO_FAULTS) if "faults" in told else row, esn0_db, seed)
    truth, profile, samples = Truth(trial), trial.profile, trial.received
    demodulator = BurstDemodulator(
        profile.framing,
        rolloff=profile.pulse.rolloff,
        symbol_rate=profile.symbol_rate,
        samples_per_symbol=trial.sample_rate / profile.symbol_rate,
    )
    detector = demodulator.detector
    candidate = max(detector.scan(samples, 0, 0, 4096), key=lambda found: found.score, default=None)
    if candidate is None:
        return np.nan, np.nan
    opening = (samples, detector.examine(samples, candidate.first_sample), detector.sync_word, detector.sync_symbols)
    synchroniser = ToldTheTruth(trial, truth, told, *opening, demodulator.filter, demodulator.block)
    synchroniser.cover(samples, truth.layout.template, truth.layout.points, on_pilots=True)
    first = error_power(synchroniser.symbols, truth.symbols)
    for _ in range(2):
        synchroniser.refine(truth.layout.decode(synchroniser.symbols, synchroniser.noise).symbols)
    return first, error_power(synchroniser.symbols, truth.symbols)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("row", nargs="?", default="all", choices=ROWS)
    parser.add_argument("--esn0", type=float, default=7, help="in dB")
    parser.add_argument("--packets", type=int, default=50)
    arguments = parser.parse_args()
    row = ROWS[arguments.row]
    if not row.available:
        parser.error("that row needs the measured traces: set SDR_LINK_SHARED to their folder")
    print(f"{row.title}, at {arguments.esn0:g} dB\n")
    print("| True stage | Before iterating | After iterating |\n| --- | --- | --- |")
    for name, told in {"none": (), **{stage: (stage,) for stage in STAGES}, "all": STAGES}.items():
        powers = np.nanmean(
            [error_powers(row, arguments.esn0, seed, told) for seed in range(arguments.packets)], axis=0
        )
        first_db, last_db = arguments.esn0 + 10 * np.log10(powers)
        print(f"| {name} | {first_db:z.2f} dB | {last_db:z.2f} dB |", flush=True)


if __name__ == "__main__":
    main()
