"""Race the Viterbi decoder against GNU Radio's VOLK cc_decoder, on one core.

Needs g++ and Debian's gnuradio-dev. Both decoders get a burst's worth of noisy 8-bit symbols, must return the
bits that were sent, and are timed at their best of many runs.
"""

import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
from llvmlite.binding import get_host_cpu_name
from numba import config

from sdr_link.coding.convolutional import RATE_1_2, RATE_3_4, ConvolutionalCode

BITS = 13_944
ROUNDS, REPEATS = 5, 400
PEER_SOURCE = Path(__file__).parent / "peers" / "volk_decoder.cpp"


def build_peer(folder):
    program = folder / "volk_decoder"
    libraries = ["-lgnuradio-fec", "-lgnuradio-runtime", "-lvolk", "-lspdlog", "-lfmt"]
    try:
        subprocess.run(["g++", "-O2", "-std=c++17", PEER_SOURCE, "-o", program, *libraries], check=True)
    except (OSError, subprocess.CalledProcessError):
        sys.exit("The peer did not build. On Debian: apt-get install g++ gnuradio-dev")
    return program


def noisy_llr(code, bits, rng):
    sent = 1.0 - 2.0 * code.encode(bits)
    return np.rint(32 * rng.normal(sent, 0.35)).clip(-127, 127).astype(np.int8)


def time_peer(program, llr, bits):
    soft = (128 - llr.astype(int)).astype(np.uint8)  # 0 is a sure 0 and 255 a sure 1
    run = subprocess.run([program, str(BITS), str(REPEATS)], input=soft.tobytes(), capture_output=True, check=True)
    if run.stdout != bits.tobytes():
        sys.exit("The peer decoded wrong bits, so its time means nothing.")
    return float(run.stderr.split()[-1])


def time_ours(code, llr, bits):
    if not np.array_equal(code.decode(llr), bits):
        sys.exit("Our decoder returned wrong bits.")
    return min(timeit.repeat(lambda: code.decode(llr), number=1, repeat=REPEATS))


def main():
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, BITS, np.uint8)
    three_quarters, half = ConvolutionalCode(RATE_3_4), ConvolutionalCode(RATE_1_2)
    llr, half_llr = noisy_llr(three_quarters, bits, rng), noisy_llr(half, bits, rng)
    with tempfile.TemporaryDirectory() as folder:
        peer = build_peer(Path(folder))
        racers = {
            "VOLK cc_decoder, rate 1/2": lambda: time_peer(peer, half_llr, bits),
            "sdr-link, rate 3/4, int8": lambda: time_ours(three_quarters, llr, bits),
            "sdr-link, rate 3/4, float32": lambda: time_ours(three_quarters, llr.astype(np.float32), bits),
            "sdr-link, rate 1/2, int8": lambda: time_ours(half, half_llr, bits),
        }
        best_s = np.min([[race() for race in racers.values()] for _ in range(ROUNDS)], axis=0)
    print(f"Compiled for {config.CPU_NAME or get_host_cpu_name()}")
    for name, seconds in zip(racers, best_s, strict=True):
        print(f"{name:30}{BITS / seconds / 1e6:6.0f} Mbit/s{best_s[0] / seconds:7.2f} × VOLK")


if __name__ == "__main__":
    main()
