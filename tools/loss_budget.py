"""Show where the decibels go: how far the equalised symbols fall short of the Es/N0, after each kind of round.

The loss is the Es/N0 that was set, less that of the equalised symbols against those sent. It is far steadier than
an error rate, but a fit also absorbs a little noise, so a loss within 0.05 dB of zero means none.
"""

import argparse

import numpy as np

from baselines import Truth
from sdr_link import Receiver
from sdr_link.dsp.samples import mean_power
from sdr_link.modem.rx.feedback import hard_feedback
from sdr_link.modem.rx.iterative_decoding import Fit
from sdr_link.modem.rx.synchroniser import Synchroniser
from trials import AIR_ROWS, ROWS, make_trial

STAGES = (
    "Tracked, with the linear equaliser",
    "Echoes of the decoded symbols cancelled",
    "Refitted to the soft decoder's symbols, and theirs cancelled",
    "The same with the symbols that were sent",
)


def error_power(symbols, sent):
    """Take the scale out first: symbols shrunk toward zero would look better than they are."""
    return mean_power(symbols * abs(np.vdot(sent, sent) / np.vdot(sent, symbols)) - sent)


def error_powers(row, esn0_db, seed):
    trial = make_trial(row, esn0_db, seed)
    sent = Truth(trial).symbols
    receiver = Receiver(trial.profile, sample_rate=trial.sample_rate, channel=trial.user)
    receptions = list(receiver.receptions([trial.received]))
    if not receptions:
        return [np.nan] * len(STAGES)
    found = receptions[0]._fit.synchroniser
    layout, demodulator = found.layout, receiver._searches[0]._demodulator
    synchroniser = Synchroniser(found._unmixed, found.acquisition, layout, found.sync_word, demodulator.filter)
    synchroniser.track(found.span, [demodulator.loops.usual])
    powers = [error_power(synchroniser.symbols, sent)]
    synchroniser.cancel(hard_feedback(Fit.of(synchroniser).decoded.symbols, layout.points))
    powers.append(error_power(synchroniser.symbols, sent))
    synchroniser.refine(synchroniser.decide(with_code=True))
    powers.append(error_power(synchroniser.symbols, sent))
    synchroniser.refine(hard_feedback(sent, layout.points)._replace(extrinsic_variance=1e-4))
    return [*powers, error_power(synchroniser.symbols, sent)]


def main():
    rows = ROWS | AIR_ROWS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("row", nargs="?", default="all", choices=rows)
    parser.add_argument("--esn0", type=float, default=7, help="in dB")
    parser.add_argument("--packets", type=int, default=50)
    arguments = parser.parse_args()
    row = rows[arguments.row]
    if not row.available:
        parser.error("that row needs the measured traces: set SDR_LINK_SHARED to their folder")
    print(f"{row.title}, at {arguments.esn0:g} dB\n\n| Round | Loss |\n| --- | --- |")
    powers = np.nanmean([error_powers(row, arguments.esn0, seed) for seed in range(arguments.packets)], axis=0)
    for stage, loss_db in zip(STAGES, arguments.esn0 + 10 * np.log10(powers), strict=True):
        print(f"| {stage} | {loss_db:z.2f} dB |")


if __name__ == "__main__":
    main()
