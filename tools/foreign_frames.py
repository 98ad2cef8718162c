"""Measure how other people's frames are read: the figures of docs/foreign.md.

    python tools/foreign_frames.py [barker | false | rate | judging]... [--frames N]

The signals are made by foreign_signals.py, without our transmitter.
"""

import argparse
from dataclasses import replace

import numpy as np

from foreign_signals import BARKER_13, POINTS, Sender, preamble_then_data, template_of

BARKER = Sender(preamble_then_data(BARKER_13 * POINTS["qpsk"][3], 1120), rolloff=0.5)
CLEAR_DB = {"bpsk": 12, "qpsk": 15, "8psk": 20.5, "16qam": 22, "64qam": 28.5}  # under one symbol error in 10⁷
PULSES = (0.0, 0.2, 0.35, 1.0, None)


def barker(frames, rng):
    print("| Es/N0 | Found | Without a bit error | An ideal receiver's | False |\n| --- | --- | --- | --- | --- |")
    for esn0_db in (8, 10, 12, 14):
        found = right = ideal = false = 0
        for _ in range(frames):
            samples, (payload,) = BARKER.send(1, esn0_db, rng)
            packets = BARKER.receive(samples)
            near = [packet for packet in packets if abs(packet.start_sample / BARKER.period - 100.5) < 1]
            found += bool(near)
            false += len(packets) - len(near)
            right += any(packet.payload == payload for packet in near)
            ideal += bool((rng.normal(1, 10 ** (-esn0_db / 20), 2 * 1120) > 0).all())
        print(f"| {esn0_db} dB | {found / frames:.1%} | {right / frames:.1%} | {ideal / frames:.1%} | {false} |")


def false(frames, rng):
    """Barker-13 is sought in signals that were not given it."""
    count = 100_000

    def data(name):
        return BARKER.burst(rng.choice(POINTS[name], count), rng)

    signals = {
        "Noise": lambda: BARKER.noisy(np.zeros(4 * count), 0, rng),
        "A tone in noise": lambda: BARKER.noisy(np.exp(1j * rng.uniform(-1, 1) * np.arange(4 * count)), 12, rng),
        "Random QPSK at 12 dB": lambda: BARKER.noisy(data("qpsk"), 12, rng),
        "Random QPSK at 25 dB": lambda: BARKER.noisy(data("qpsk"), 25, rng),
        "Random 16-QAM at 25 dB": lambda: BARKER.noisy(data("16qam"), 25, rng),
    }
    parts = max(frames // 10, 1)
    print(f"| In {parts * count:,} symbols of | False frames |\n| --- | --- |")
    for name, make in signals.items():
        print(f"| {name} | {sum(len(BARKER.receive(make())) for _ in range(parts))} |", flush=True)


def drawn_sender(rng, count):
    """With a preamble of 32 symbols, and all else at random."""
    name = rng.choice(list(POINTS))
    rolloff = PULSES[rng.integers(len(PULSES))]
    sender = Sender(
        template_of(POINTS[name], lambda n: n < 32, count, rng),
        POINTS[name],
        rolloff,
        symbol_rate=10 ** rng.uniform(3, 7),
        samples_per_symbol=rng.uniform(2.1, 6) + 10 * (rolloff is None),
    )
    return sender, CLEAR_DB[name]


def rate(frames, rng):
    print("| Symbols | Rate error | Frames | Without a bit error | Worst error of the rate said |")
    print("| --- | --- | --- | --- | --- |")
    for count, error, share in ((200, 0.005, 2), (2000, 0.005, 2), (20_000, 0.005, 20)):
        right = worst_ppm = 0
        for _ in range(trials := max(frames // share, 1)):
            sender, esn0_db = drawn_sender(rng, count)
            sender = replace(sender, rate_error=rng.uniform(-error, error))
            samples, payloads = sender.send(1, esn0_db, rng)
            packets = sender.receive(samples)
            right += [packet.payload for packet in packets] == payloads
            worst_ppm = max([worst_ppm, *(abs(packet.clock_ppm - 1e6 * sender.rate_error) for packet in packets)])
        print(f"| {count:,} | ±{error:.1%} | {trials} | {right} | {worst_ppm:.0f} ppm |", flush=True)


def judging(frames, rng):
    """From 8 dB below to 1 dB above the Es/N0 at which errors cease."""
    rows = {"0": range(1), "1 or 2": range(1, 3), "3 to 9": range(3, 10), "10 or more": range(10, 1 << 30)}
    results = []
    for _ in range(2 * frames):
        sender, esn0_db = drawn_sender(rng, 1000)
        samples, (payload,) = sender.send(1, esn0_db + rng.uniform(-8, 1), rng)
        for packet in sender.receive(samples):
            bits = np.unpackbits(np.frombuffer(payload, np.uint8) ^ np.frombuffer(packet.payload, np.uint8))
            width = len(sender.points).bit_length() - 1
            results.append((bits[: 968 * width].reshape(-1, width).any(axis=1).sum(), packet.is_damaged))
    print(f"{len(results)} of {2 * frames} found.\n\n| Wrong symbols | Frames | Marked |\n| --- | --- | --- |")
    for name, counts in rows.items():
        marks = [is_marked for errors, is_marked in results if int(errors) in counts]
        print(f"| {name} | {len(marks)} | {sum(marks)} |")


def main():
    measures = {measure.__name__: measure for measure in (barker, false, rate, judging)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="MEASURE", help="all of them, unless given")
    parser.add_argument("--frames", type=int, default=200, help="for each row")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(measures):
        parser.error(f"there is no measure {unknown.pop()!r}")
    for name in arguments.names or measures:
        measures[name](arguments.frames, np.random.default_rng(18))
        print(flush=True)


if __name__ == "__main__":
    main()
