"""Race the modem against GNU Radio's VOLK decoder and liquid-dsp's frame synchroniser, and show where our time goes.

Needs Debian's g++, gnuradio-dev and libliquid-dev. Unless it says otherwise, a racer has one core. The racers take
turns, and each is timed at its best, with compilation left out. The spread is from its best round to its worst.
"""

import argparse
import cProfile
import os
import pstats
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from llvmlite.binding import get_host_cpu_name
from numba import config

from sdr_link import LdpcCode, demodulate, load_profile, modulate
from sdr_link.channel import Carrier, Channel, Echo, StartupSwing
from sdr_link.channel.impairments import white_noise
from sdr_link.coding.convolutional import RATE_1_2, RATE_3_4, ConvolutionalCode
from sdr_link.recordings import Metadata, write_recording
from trials import ROWS, measured_trace

PEERS = Path(__file__).parent / "peers"
RATE, BITS, BURSTS, ROUNDS = 25e6, 13_944, 60, 5
PROFILE = load_profile("default")
FULL_BYTES = {"default": 1715, "fast": 3430}
REAL_AIR = {"trace": StartupSwing(), "echoes": (Echo(80e-9, 0.2j), Echo(-80e-9, -0.2j)), "dc_dbc": -20}
STAGES = {
    "detector.py:scan": "searching",
    "acquisition.py:acquire": "acquiring",
    "symbol_tracker.py:track_symbols": "filter, clock and carrier",
    "layout.py:decode": "decoding",
    "synchroniser.py:measure": "measuring Es/N0",
}

rng = np.random.default_rng(1)


def build(folder, source, *libraries):
    program = folder / Path(source).stem
    try:
        compiler = "gcc" if source.endswith(".c") else "g++"
        subprocess.run([compiler, "-O2", PEERS / source, "-o", program, *libraries], check=True)
    except (OSError, subprocess.CalledProcessError):
        sys.exit(f"{source} did not build. On Debian: apt-get install g++ gnuradio-dev libliquid-dev")
    return program


def require(condition, racer):
    if not condition:
        sys.exit(f"{racer} did not return what was sent, so its time means nothing.")


def best_s(action, repeats):
    return min(timeit.repeat(action, number=1, repeat=repeats))


def noisy_block(generators):
    code, bits = ConvolutionalCode(generators), rng.integers(0, 2, BITS, np.uint8)
    return code, bits, np.rint(32 * rng.normal(1.0 - 2.0 * code.encode(bits), 0.35)).clip(-127, 127).astype(np.int8)


def volk(folder):
    program = build(folder, "volk_decoder.cpp", "-lgnuradio-fec", "-lgnuradio-runtime", "-lvolk", "-lspdlog", "-lfmt")
    _, bits, llr = noisy_block(RATE_1_2)
    soft = (128 - llr.astype(int)).astype(np.uint8).tobytes()  # 0 is a sure 0 and 255 a sure 1

    def race():
        run = subprocess.run([program, str(BITS), "400"], input=soft, capture_output=True, check=True)
        require(run.stdout == bits.tobytes(), "VOLK")
        return BITS / float(run.stderr.split()[-1])

    return race


def viterbi(generators, dtype):
    code, bits, llr = noisy_block(generators)
    llr = llr.astype(dtype)
    require(np.array_equal(code.decode(llr), bits), "Our decoder")
    return lambda: BITS / best_s(lambda: code.decode(llr), 400)


def ldpc(dtype):
    """Noise never converges, so all ten iterations run."""
    code, bits = LdpcCode(8448, 11264), rng.integers(0, 2, 8448, np.uint8)
    llr, noise = (
        np.rint(20 * rng.normal(mean, 0.5, code.n)).astype(dtype) for mean in (1.0 - 2.0 * code.encode(bits), 0)
    )
    require(np.array_equal(code.decode(llr, max_iterations=10), bits), "Our LDPC decoder")
    return lambda: code.k / best_s(lambda: code.decode(noise, max_iterations=10), 400)


def liquid(folder):
    program = build(folder, "liquid_receiver.c", "-lliquid", "-lm")

    def race():
        samples, intact, seconds = subprocess.check_output([program, "20", "2"]).split()
        require(int(intact) == 20, "liquid-dsp")
        return int(samples) / float(seconds)

    return race


def busy_stream(count, profile="default", esn0_db=20, size_bytes=None, mode=None, **faults):
    payloads, parts = [rng.bytes(size_bytes or FULL_BYTES[profile]) for _ in range(count)], []
    for payload in payloads:
        arrival = {
            "delay_samples": rng.uniform(2900, 3100),
            "phase_rad": rng.uniform(0, 2 * np.pi),
            "cfo_hz": rng.uniform(-120e3, 120e3),
            "clock_ppm": rng.uniform(-50, 50),
        }
        burst = modulate(payload, profile, sample_rate=RATE, mode=mode)
        channel = Channel(esn0_db=esn0_db, **arrival | faults)
        parts.append(channel.apply(burst, sample_rate=RATE, symbol_rate=PROFILE.symbol_rate, seed=rng))
    return np.concatenate(parts), payloads


def all_faults():
    """As in the sensitivity table, or with a formula for the start-up swing if the measured one is absent."""
    row = ROWS["all"]
    return row.faults | {"trace": measured_trace(row.trace) if row.available else StartupSwing()}


def flood_of_headers():
    flood = np.tile(modulate(rng.bytes(1715), PROFILE, sample_rate=RATE)[:700], 300)
    return flood + white_noise(len(flood), 1e-3, rng)


def receiver(stream, payloads, repeats=5, delivered=1.0, jobs=1):
    def receive():
        return demodulate(stream, PROFILE, sample_rate=RATE, jobs=jobs)

    if payloads is not None:
        intact = [packet.payload for packet in receive() if packet.crc_ok]
        require(set(intact) <= set(payloads) and len(intact) >= delivered * len(payloads), "Our receiver")
    return lambda: len(stream) / best_s(receive, repeats)


def transmitter():
    payload = rng.bytes(1715)
    count = len(modulate(payload, PROFILE, sample_rate=RATE))
    return lambda: count / best_s(lambda: modulate(payload, PROFILE, sample_rate=RATE), 100)


def command(*arguments):
    return lambda: best_s(lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True), 1)


def print_race(racers, unit, scale=1e-6, best=np.max, rounds=ROUNDS, unlike=()):
    """The first racer is the peer. Those that are `unlike` it do other work, and get no ratio."""
    runs = np.array([[race() for race in racers.values()] for _ in range(rounds)])
    results = best(runs, axis=0)
    for name, result, spread in zip(racers, results, np.ptp(runs, axis=0) / results, strict=True):
        ratio = "" if name in unlike else f"{result / results[0]:.2f} × "
        print(f"| {name} | {result * scale:.3g} {unit} | {spread:.0%} | {ratio}|", flush=True)


def race_cores(folder, stream, gigabytes):
    repeats, printed = round(gigabytes * 1e9 / stream.nbytes), set()
    write_recording(folder / "long.cf32", [stream] * repeats, Metadata())
    arguments = [sys.executable, "-m", "sdr_link", "decode", "long.cf32", "--sample-rate=25M", "--json", "-o", "out"]

    def decoder(core_count):
        pin = partial(os.sched_setaffinity, 0, sorted(os.sched_getaffinity(0))[:core_count])

        def race():
            with (folder / "packets.json").open("wb") as output:
                start_s = time.perf_counter()
                subprocess.run(arguments, cwd=folder, stdout=output, preexec_fn=pin, check=True)
                elapsed_s = time.perf_counter() - start_s
            printed.add(lines := (folder / "packets.json").read_bytes())
            require(len(printed) == 1 and lines.count(b'"crc_ok": true') == repeats * BURSTS, "decode")
            shutil.rmtree(folder / "out")
            return repeats * len(stream) / elapsed_s

        return race

    title = f"`sdr-link decode` of {gigabytes:g} GB, busy"
    print_race({f"{title}, one core": decoder(1), f"{title}, two cores": decoder(2)}, "MS/s", rounds=3)


def race_threads():
    streams = {
        "busy": busy_stream(BURSTS),
        "all faults, at 7 dB": busy_stream(BURSTS, esn0_db=7, **all_faults()),
        "150 ns rooms, at 15 dB": busy_stream(BURSTS, esn0_db=15, room_s=150e-9),
        "idle": (white_noise(2_000_000, 1, rng), []),
    }
    for title, (stream, payloads) in streams.items():
        longer = np.tile(stream, 5), 5 * payloads
        racers = {f"`demodulate`, {title}, `jobs={jobs}`": receiver(*longer, 1, 0.95, jobs) for jobs in (1, 2)}
        print_race(racers, "MS/s")


def print_stages(stream):
    profiler = cProfile.Profile()
    profiler.runcall(demodulate, stream, PROFILE, sample_rate=RATE)
    stats = pstats.Stats(profiler)
    seconds = {f"{Path(file).name}:{name}": row[3] for (file, _, name), row in stats.stats.items()}
    shares = {title: seconds[function] / stats.total_tt for function, title in STAGES.items()}
    shares["the rest"] = 1 - sum(shares.values())
    print("\nWhere a busy receiver's time goes:", ", ".join(f"{title} {share:.0%}" for title, share in shares.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--viterbi", action="store_true", help="race only the decoders")
    parser.add_argument("--long-gb", type=float, default=8, help="the file for one core against two; 0 for none")
    arguments = parser.parse_args()
    print(f"Compiled for {config.CPU_NAME or get_host_cpu_name()}\n")
    print("| What | Result | Spread | Ratio |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        decoders = {
            "VOLK `cc_decoder`, rate 1/2": volk(folder),
            "Viterbi, rate 3/4, int8": viterbi(RATE_3_4, np.int8),
            "Viterbi, rate 3/4, float32": viterbi(RATE_3_4, np.float32),
            "Viterbi, rate 1/2, int8": viterbi(RATE_1_2, np.int8),
            "LDPC (8,448, 11,264), ten iterations, int8": ldpc(np.int8),
            "LDPC (8,448, 11,264), ten iterations, float32": ldpc(np.float32),
        }
        print_race(decoders, "Mbit/s", unlike=[name for name in decoders if "3/4" in name])
        if arguments.viterbi:
            return
        stream, payloads = busy_stream(BURSTS)
        receivers = {
            "liquid-dsp `flexframesync`, busy": liquid(folder),
            "`demodulate`, busy": receiver(stream, payloads),
            "`demodulate`, busy, ten times as long": receiver(np.tile(stream, 10), 10 * payloads, repeats=1),
            "`demodulate`, busy, with swing, echoes and DC": receiver(*busy_stream(BURSTS, **REAL_AIR)),
            "`demodulate`, busy, 16-QAM, with the same": receiver(*busy_stream(BURSTS, "fast", 25, **REAL_AIR)),
            "`demodulate`, busy, at 10 dB": receiver(*busy_stream(BURSTS, esn0_db=10)),
            "`demodulate`, busy, `qpsk-3/4-ldpc` at 7 dB": receiver(
                *busy_stream(BURSTS, esn0_db=7, mode="qpsk-3/4-ldpc")
            ),
            "`demodulate`, all faults, at 7 dB": receiver(
                *busy_stream(BURSTS, esn0_db=7, **all_faults()), delivered=0.95
            ),
            "`demodulate`, 150 ns rooms, at 15 dB": receiver(
                *busy_stream(BURSTS, esn0_db=15, room_s=150e-9), delivered=0.95
            ),
            "`demodulate`, a carrier at +20 dB, at 15 dB": receiver(
                *busy_stream(BURSTS, esn0_db=15, carriers=(Carrier(20, 2e6),)), repeats=1, delivered=0.95
            ),
            "`demodulate`, 100-byte packets, at 15 dB": receiver(*busy_stream(4 * BURSTS, esn0_db=15, size_bytes=100)),
            "`demodulate`, every packet failing at 4 dB": receiver(busy_stream(BURSTS, esn0_db=4)[0], None, repeats=2),
            "`demodulate`, a flood of headers with no bursts": receiver(flood_of_headers(), None, repeats=1),
            "`demodulate`, idle": receiver(white_noise(2_000_000, 1, rng), []),
            "`modulate`": transmitter(),
        }
        print_race(receivers, "MS/s")
        race_threads()
        write_recording(folder / "one.sigmf-meta", [busy_stream(1)[0]], Metadata(RATE))
        commands = {
            "`import numba, scipy.signal`": command("-c", "import numba, scipy.signal"),
            "`sdr-link decode` of one burst": command(
                "-m", "sdr_link", "decode", folder / "one.sigmf-meta", "-o", folder
            ),
            "`sdr-link --help`": command("-m", "sdr_link", "--help"),
        }
        print_race(commands, "s", scale=1, best=np.min)
        if arguments.long_gb:
            race_cores(folder, stream, arguments.long_gb)
        print_stages(stream)


if __name__ == "__main__":
    main()
