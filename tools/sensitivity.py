"""Measure the sensitivity table, and draw packet error rate against Es/N0. Exits 1 if a row has an error floor.

Each curve climbs in steps of Es/N0 until few packets fail; the 10% point is interpolated on a log scale. Then each
row runs at high Es/N0, where nothing may fail. Rooms and neighbours have a table of their own: the share of packets
delivered at one Es/N0. So do the modes, where nothing may fail 3 dB above the sensitivity.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the workers fill the cores

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from baselines import ideal_arrives, original_arrives
from false_alarms import count_false_alarms
from sdr_link.dsp.constellations import NAMED
from sdr_link.lab.trial import Trial
from sdr_link.modem.advice import LADDER
from sdr_link.modem.modes import Mode
from trials import AIR_ROWS, LDPC_ROWS, MODE_ROWS, PROFILE_ROWS, ROWS, SHARED, TWIN_ROWS, make_trial

FLOOR_MARGINS_DB = (6, 14, 30)  # above a row's lowest
MODE_MARGIN_DB = 3  # above a mode's sensitivity
ENOUGH_FAILURES = 50  # give a rate to 14%
LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "pad": 1}
ALL_ROWS = ROWS | PROFILE_ROWS | MODE_ROWS | LDPC_ROWS | AIR_ROWS | TWIN_ROWS


def _fails(row, receiver, esn0_db, seed):
    return not receiver(make_trial(row, esn0_db, seed))


def failures(pool, row, receiver, esn0_db, packets, first=0):
    return sum(pool.map(partial(_fails, row, receiver, esn0_db), range(first, first + packets), chunksize=5))


def error_rate(pool, row, receiver, esn0_db, packets):
    """A packet that fails takes long, so it stops once enough have."""
    lost = tried = 0
    while tried < packets and lost < ENOUGH_FAILURES:
        count = min(ENOUGH_FAILURES, packets - tried)
        lost += failures(pool, row, receiver, esn0_db, count, tried)
        tried += count
    return lost / tried


def curve(pool, row, receiver, packets, *, first_db, step_db=0.2, steps=30, until=0.05):
    """Return rows of Es/N0 and packet error rate."""
    points = []
    for esn0_db in first_db + step_db * np.arange(steps):
        points.append((esn0_db, error_rate(pool, row, receiver, float(esn0_db), packets)))
        if points[-1][1] <= until:
            break
    while points[0][1] <= 0.1 and len(points) < steps:  # it began too high
        esn0_db = float(points[0][0] - step_db)
        points.insert(0, (esn0_db, error_rate(pool, row, receiver, esn0_db, packets)))
    return np.array(points)


def sensitivity_db(points, packets):
    failing = np.flatnonzero(points[:, 1] > 0.1)
    if not len(failing) or failing[-1] == len(points) - 1:
        return np.nan
    (low_db, worse), (high_db, better) = points[failing[-1] : failing[-1] + 2]
    return low_db + (high_db - low_db) * np.log(worse / 0.1) / np.log(worse / max(better, 0.5 / packets))


def print_table(pool, rows, packets):
    print("| Channel | Sensitivity | Lost well above it |\n| --- | --- | --- |")
    none_lost = True
    for row in rows:
        measured_db = sensitivity_db(curve(pool, row, Trial.arrives, packets, first_db=row.lowest_db), packets)
        lost = sum(failures(pool, row, Trial.arrives, row.lowest_db + db, packets // 4) for db in FLOOR_MARGINS_DB)
        print(f"| {row.title} | {measured_db:.2f} dB | {lost} of {packets // 4 * 3} |", flush=True)
        none_lost &= not lost
    return none_lost


def print_mode_table(pool, rows, packets):
    """Return whether none was lost well above, and each row's sensitivity."""
    print(
        f"| Profile | Mode | Channel | Sensitivity | Lost {MODE_MARGIN_DB} dB above |\n| --- | --- | --- | --- | --- |"
    )
    none_lost, measured = True, []
    for row in rows:
        step_db = 0.1 if row.mode.endswith("ldpc") else 0.2  # its curve is steeper
        points = curve(
            pool, row, Trial.arrives, packets, first_db=row.lowest_db + 0.2 - step_db, step_db=step_db, until=0.1
        )
        measured.append(db := float(sensitivity_db(points, packets)))
        lost = failures(pool, row, Trial.arrives, db + MODE_MARGIN_DB, 5 * packets)
        print(f"| `{row.profile}` | `{row.mode}` | {row.title} | {db:.2f} dB | {lost} of {5 * packets:,} |", flush=True)
        none_lost &= not lost
    return none_lost, measured


def print_air_table(pool, rows, packets):
    print(f"| Profile | Bytes or mode | Es/N0 | Channel | Delivered, of {packets:,} |\n| --- | --- | --- | --- | --- |")
    for row in rows:
        delivered = 1 - failures(pool, row, Trial.arrives, row.esn0_db, packets) / packets
        sent = f"`{row.mode}`" if row.mode else f"{row.payload_bytes:,}"
        cells = f"`{row.profile}` | {sent} | {row.esn0_db:g} dB | {row.title} | {delivered:.1%}"
        print(f"| {cells} |", flush=True)


def draw_curves(pool, packets, path):
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    for axes, row in zip(figure.subplots(1, 2, sharey=True), (ROWS["noise"], ROWS["startup"]), strict=True):
        fine = {"first_db": 5.0, "step_db": 0.25, "until": 0.005}
        coarse = {"first_db": 8, "step_db": 1, "steps": 16, "until": 0.005}
        classic = replace(row, profile="classic")
        for label, style, points in (
            ("ideal, default frame", "k--", curve(pool, row, ideal_arrives, packets, **fine)),
            ("sdr-link, default frame", "C0.-", curve(pool, row, Trial.arrives, packets, **fine)),
            ("sdr-link, classic frame", "C2.-", curve(pool, classic, Trial.arrives, packets, **fine)),
            ("original receiver, classic frame", "C3.-", curve(pool, classic, original_arrives, packets, **coarse)),
        ):
            label = f"{label}: {sensitivity_db(points, packets):.1f} dB"
            print(f"{row.title}, {label}", flush=True)
            axes.semilogy(*points[points[:, 1] > 0].T, style, label=label)
        axes.axhline(0.1, color="grey", linewidth=0.8)
        axes.set(title=row.title, xlabel="Es/N0 (dB)", ylabel="Packet error rate", ylim=(4e-3, 1.2))
        axes.grid(alpha=0.3, which="both")
        axes.legend(title="90% arrive at", loc="upper center", bbox_to_anchor=(0.5, -0.15))
    figure.savefig(path, dpi=100)


def draw_modes(measured_db, path):
    """`measured_db` has each mode's sensitivity, by its name."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    axes = figure.subplots()
    esn0_db = np.linspace(-4, 26, 200)
    axes.plot(esn0_db, np.log2(1 + 10 ** (esn0_db / 10)), "k", label="Shannon's limit")
    axes.step(
        [*(measured_db[mode.name] for mode in LADDER), esn0_db[-1]],
        [mode.bits_per_symbol for mode in (*LADDER, LADDER[-1])],
        where="post",
        color="grey",
        linewidth=0.8,
        label="the ladder",
    )
    for number, (constellation, marker) in enumerate(zip(NAMED, "vo^sDp", strict=True)):
        for kind, fill in ("LDPC", "full"), ("convolutional", "none"):
            modes = [
                m for m in Mode.all() if m.constellation == constellation and ("ldpc" in m.name) == (kind == "LDPC")
            ]
            points = [measured_db[mode.name] for mode in modes], [mode.bits_per_symbol for mode in modes]
            axes.plot(*points, f"C{number}{marker}", fillstyle=fill, label=f"{constellation}, {kind}")
    for mode in LADDER:
        place = measured_db[mode.name], mode.bits_per_symbol
        axes.annotate(
            mode.name[:-5], place, (-10, 9), textcoords="offset points", ha="right", fontsize=8, bbox=LABEL_BOX
        )
    axes.set(xlabel="Es/N0 for 90% of full packets (dB)", ylabel="Bits a data symbol", xlim=(-5, 26), ylim=(0, 7.5))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", fontsize=9)
    figure.savefig(path, dpi=100)


def count(text):
    """Such as 400 or 1e9."""
    if not 1 <= float(text) <= 1e15 or float(text) % 1:
        raise argparse.ArgumentTypeError(f"{text} is not a count. Give a whole number from 1 to 1e15.")
    return int(float(text))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of: {', '.join(ALL_ROWS)}")
    parser.add_argument("--modes", action="store_true", help="measure the other profiles, instead of tables and plot")
    parser.add_argument("--ldpc", action="store_true", help="measure the chief LDPC modes, instead of tables and plot")
    parser.add_argument("--every-mode", action="store_true", help="measure every mode, and plot that instead")
    parser.add_argument(
        "--twins", action="store_true", help="compare the two codes in rooms, instead of tables and plot"
    )
    parser.add_argument("--air", action="store_true", help="measure rooms and neighbours, instead of tables and plot")
    parser.add_argument(
        "--false-alarms",
        type=count,
        metavar="SAMPLES",
        help="only feed a receiver this much noise with neighbours, and exit 1 if it finds a packet",
    )
    parser.add_argument("--packets", type=count, default=400, help="at each Es/N0")
    parser.add_argument("--jobs", type=count, help="worker processes; one for each core unless given")
    parser.add_argument("--plot", type=Path, default=Path("sensitivity.png"))
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ALL_ROWS):
        parser.error(f"no such row: {', '.join(unknown)}")
    if arguments.false_alarms:
        sys.exit(1 if count_false_alarms(arguments.false_alarms) else 0)
    groups = {"modes": PROFILE_ROWS, "ldpc": LDPC_ROWS, "every_mode": MODE_ROWS, "air": AIR_ROWS, "twins": TWIN_ROWS}
    chosen = arguments.rows or {name: 0 for flag, group in groups.items() if vars(arguments)[flag] for name in group}
    rows = [ALL_ROWS[name] for name in chosen or ROWS | LDPC_ROWS | AIR_ROWS]
    if not all(row.available for row in rows):
        print(f"Leaving out the measured traces: {SHARED} is absent. Set SDR_LINK_SHARED.", file=sys.stderr)
    curve_rows = [row for row in rows if row.available and row.esn0_db is None and not row.mode]
    mode_rows = [row for row in rows if row.available and row.esn0_db is None and row.mode]
    air_rows = [row for row in rows if row.esn0_db is not None]
    none_lost = True
    with ProcessPoolExecutor(arguments.jobs) as pool:
        if curve_rows:
            none_lost &= print_table(pool, curve_rows, arguments.packets)
            print()
        if mode_rows:
            has_no_floor, measured_db = print_mode_table(pool, mode_rows, arguments.packets)
            none_lost &= has_no_floor
            print()
        if air_rows:
            print_air_table(pool, air_rows, arguments.packets)
        if arguments.every_mode and not arguments.rows:
            in_order = zip(mode_rows, measured_db, strict=True)
            draw_modes({row.mode: db for row, db in in_order if row is MODE_ROWS[row.mode]}, arguments.plot)
        if not chosen and ROWS["startup"].available:
            print()
            draw_curves(pool, arguments.packets, arguments.plot)
    sys.exit(0 if none_lost else 1)


if __name__ == "__main__":
    main()
