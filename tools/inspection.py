"""Measure how often `inspect` is right, and what a gigabyte costs it. docs/inspect.md has the results.

    python tools/inspection.py [real] [made] [others] [gigabyte] [--count N] [--seed N]

It exits with 1 if a figure misses its target.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import sdr_link
import unknown_signals as made
from sdr_link.analysis.signals import find_signals
from sdr_link.analysis.survey import Survey
from trials import SHARED

RATE_TOLERANCE = 1e-3
GIGABYTE_SAMPLES = 125_000_000


def signals_in(samples):
    """At a sample rate of 1."""
    return find_signals(Survey([np.asarray(samples, np.complex64)]), 1.0)


def is_rate(found, true):
    return found is not None and abs(found / true - 1) <= RATE_TOLERANCE


def real_captures(folder=SHARED / "real"):
    """Yield each one's name, its truth and what was found."""
    for path in sorted(folder.glob("*/truth.json")):
        truth = json.loads(path.read_text())
        truth["name"] = truth["constellation"]["name"].lower().replace("-", "")
        yield path.parent.name, truth, sdr_link.inspect(path.with_name("capture.sigmf-meta"))


def real(_):
    print("| Capture | Rate's error | Constellation | Roll-off (true) |\n| --- | --- | --- | --- |")
    rates = named = wrong = total = 0
    for name, truth, found in real_captures():
        total += 1
        rates += is_rate(found.symbol_rate, truth["symbol_rate"])
        named += found.constellation == truth["name"]
        wrong += any(signal.constellation not in (None, truth["name"]) for signal in found.signals)
        error = found.symbol_rate and f"{(found.symbol_rate / truth['symbol_rate'] - 1) * 1e6:.0f} ppm"
        print(
            f"| {name} | {error} | {found.constellation} | {found.signals[0].rolloff} ({truth['pulse']['rolloff']}) |"
        )
    print(f"Of {total}: {rates} rates within 0.1%, {named} constellations named, {wrong} named wrongly")
    return rates >= 11 and named >= 9 and not wrong


def linear(options):
    names = made.CONSTELLATIONS | (made.RARER if options.rarer else {})
    print("| Constellation | Es/N0 | Right in both | Named wrongly | Wrong rate |\n| --- | --- | --- | --- | --- |")
    errors = []
    for number, (name, (_, needed_db)) in enumerate(names.items()):
        right = wrong = wrong_rate = 0
        for trial in range(options.count):
            sent = made.linear(np.random.default_rng([options.seed, number, trial]), name, options.margin)
            found = signals_in(sent.samples)
            wrong += any(signal.constellation not in (None, name) for signal in found)
            wrong_rate += any(each.symbol_rate and not is_rate(each.symbol_rate, 1 / sent.period) for each in found)
            if found and (first := found[0]).constellation == name and is_rate(first.symbol_rate, 1 / sent.period):
                right += 1
                rolloff = 1 if first.rolloff is None else first.rolloff
                rate_ppm = 1e6 * (first.symbol_rate * sent.period - 1)
                carrier_ppm = 1e6 * (first.centre_hz - sent.offset) * sent.period
                errors.append([rate_ppm, carrier_ppm, rolloff - sent.rolloff, first.snr_db - sent.esn0_db])
        print(f"| {name} | {needed_db + options.margin:.1f} dB | {right} of {options.count} | {wrong} | {wrong_rate} |")
    if errors:
        text = "RMS errors: rate {:.0f} ppm, carrier {:.0f} ppm of the rate, roll-off {:.3f}, Es/N0 {:.2f} dB"
        print(text.format(*np.sqrt(np.mean(np.square(errors), axis=0))))
    return len(errors) >= 0.95 * options.count * len(names)


def others(options):
    named = 0
    for number, kind in enumerate(made.OTHERS):
        samples = (
            made.other(np.random.default_rng([options.seed, number, n]), kind) for n in range(options.count // 4)
        )
        wrong = [signal.constellation for each in samples for signal in signals_in(each) if signal.constellation]
        named += len(wrong)
        print(f"{kind}: {len(wrong)} of {options.count // 4} given a constellation", *wrong)
    return not named


def gigabyte(_):
    """Both commands as a user runs them, in turns, and the best of three."""
    rng = np.random.default_rng(1)
    bursts = [np.pad(sdr_link.modulate(rng.bytes(1715), "default", sample_rate=25e6), 1500) for _ in range(50)]
    is_met = True
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stream.cf32")
        for title, gain in (("Bursts of `default` at 20 dB", 1), ("Noise", 0)):
            clean = np.concatenate(bursts)
            with path.open("wb") as file:
                for start in range(0, GIGABYTE_SAMPLES, len(clean)):
                    noise = rng.standard_normal(2 * len(clean), np.float32).view(np.complex64) * np.float32(0.04)
                    (gain * clean + noise)[: GIGABYTE_SAMPLES - start].tofile(file)
            commands = {"inspect": ["inspect"], "decode": ["decode", "-o", Path(folder, "out"), "--jobs", "1"]}
            runs = [[_cost([*words, path, "--sample-rate", "25e6"]) for words in commands.values()] for _ in range(3)]
            costs = np.min(runs, axis=0)
            for name, (wall_s, cpu_s, peak_mb) in zip(commands, costs, strict=True):
                print(f"{title}, {name}: {wall_s:.1f} s, {cpu_s:.1f} s of CPU, {peak_mb:.0f} MB")
            is_met &= costs[0, 1] <= costs[1, 1]
    return is_met


def _cost(arguments):
    began = time.perf_counter()
    command = [sys.executable, "-m", "sdr_link", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 1):
        sys.exit(f"{' '.join(command)} exited with {process.returncode}.")
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak_mb


PARTS = {"real": real, "made": linear, "others": others, "gigabyte": gigabyte}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="all of them unless given")
    parser.add_argument("--count", type=int, default=100, help="signals of each constellation; a quarter for others")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--margin", type=float, default=3.0, help="in dB, over what 1%% symbol errors need")
    parser.add_argument("--rarer", action="store_true", help="also 16-PSK, 16-APSK, and 32, 128 and 256-QAM")
    given = parser.parse_args()
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"{', '.join(unknown)} is not one of {', '.join(PARTS)}")
    missed = [part for part in given.parts or PARTS if not PARTS[part](given)]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
