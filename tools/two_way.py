"""Measure the two-way link, with each end as a program of its own.

python tools/two_way.py goodput                  2 MB over the simulated radio, on three links
python tools/two_way.py sweep --plot FILE.png    the chosen modes against the best fixed one, as the SNR rises
python tools/two_way.py pluto                    1 MB between two emulated Plutos, by the clock
python tools/two_way.py ip                       pings and TCP between two network namespaces; it needs root
python tools/two_way.py clock                    goodput, pluto and ip: every figure that other load would distort
"""

import argparse
import json
import math
import os
import resource
import secrets
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import sdr_link
from pluto_emulator import Emulator
from sdr_link import workflows
from sdr_link.modem.advice import LADDER, sensitivity_db
from sdr_link.modem.modes import Mode

COMMAND = [sys.executable, "-m", "sdr_link"]
LINKS = (22, 0), (10, 0.2), (0, 0.05)  # SNR in dB, and loss
ESN0_ABOVE_SNR_DB = 3  # on the default profile, at two samples a symbol
PATIENCE_S = 600

# Run in the two namespaces. The server echoes the hash of what it was sent.
TCP_SERVER = """
import hashlib, socket
with socket.create_server(("10.0.0.2", 5001)) as server:
    server.settimeout(300)
    print("ready", flush=True)
    connection, _ = server.accept()
    connection.sendall(hashlib.sha256(connection.makefile("rb").read()).digest())
"""
TCP_CLIENT = """
import hashlib, os, socket, sys, time
data, started = os.urandom(int(sys.argv[1])), time.monotonic()
with socket.create_connection(("10.0.0.2", 5001), 300) as connection:
    connection.sendall(data)
    connection.shutdown(socket.SHUT_WR)
    assert connection.recv(32) == hashlib.sha256(data).digest()
print(time.monotonic() - started)
"""


@contextmanager
def running(command: list[Any], until: str, stream: str = "stderr") -> Iterator[subprocess.Popen]:
    """Start a program, wait for it to say `until`, and stop it afterwards."""
    pipes: dict[str, Any] = {"stdout": subprocess.DEVNULL, stream: subprocess.PIPE}
    with subprocess.Popen(list(map(str, command)), text=True, **pipes) as program:
        try:
            said = []
            for line in getattr(program, stream):
                said.append(line)
                if until in line:
                    break
            else:
                raise RuntimeError("".join(said))
            yield program
        finally:
            program.send_signal(signal.SIGTERM)


@contextmanager
def namespace() -> Iterator[list[str]]:
    """Make a network namespace with nothing in it, and yield the words that run a program there."""
    name = f"sdr-link-{secrets.token_hex(4)}"
    subprocess.run(["ip", "netns", "add", name], check=True)
    try:
        yield ["ip", "netns", "exec", name]
    finally:
        subprocess.run(["ip", "netns", "delete", name], check=True)


def transfer(folder: Path, size_bytes: int, flags: list[Any], addresses: tuple[Any, Any]) -> dict[str, Any]:
    """Return the sender's result, and the processor time of both ends, start-up included, and of any emulator."""
    before_s = processor_s()
    (file := folder / f"{secrets.token_hex(4)}.bin").write_bytes(os.urandom(size_bytes))
    receive = [*COMMAND, "receive", "--two-way", *flags, "--address", addresses[1], "-o", folder / "in", "--files", 1]
    send = [*COMMAND, "send", file, "--two-way", *flags, "--address", addresses[0], "--json"]
    with running(receive, "Listening"):
        sent = subprocess.run(list(map(str, send)), capture_output=True, text=True, timeout=PATIENCE_S)
    assert sent.returncode == 0, sent.stderr
    assert (folder / "in" / file.name).read_bytes() == file.read_bytes()
    ends_s, emulator_s = processor_s() - before_s
    return json.loads(sent.stdout) | {"ends_s": ends_s, "emulator_s": emulator_s}


def processor_s() -> np.ndarray:
    """That the programs which have ended took, and this one."""
    return np.array([sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_CHILDREN, resource.RUSAGE_SELF)])


def show(title: str, sent: dict[str, Any]) -> None:
    by_air, by_clock = (8e-6 * sent["size_bytes"] / sent[key] for key in ("airtime_s", "elapsed_s"))
    print(
        f"{title}: {by_air:.1f} Mbit/s of airtime; {sent['elapsed_s']:.2f} s, or {by_clock:.2f} Mbit/s by the clock; "
        f"mostly {sent['mode']}, {sent['repeats']} repeats in {sent['bursts']} bursts; "
        f"CPU {sent['ends_s']:.1f} s at the ends and {sent['emulator_s']:.1f} s here",
        flush=True,
    )


def goodput(folder: Path, arguments: argparse.Namespace) -> None:
    show("Start-up alone", transfer(folder, 0, ["--radio", "simulated"], (folder / "air", folder / "air")))
    for snr_db, loss in LINKS:
        flags = ["--radio", "simulated", "--set", f"snr_db={snr_db}", "--set", f"loss={loss}"]
        for _ in range(arguments.runs):
            show(f"{snr_db} dB, loss {loss}", transfer(folder, 2_000_000, flags, (folder / "air", folder / "air")))


def pluto(folder: Path, arguments: argparse.Namespace) -> None:
    with Emulator() as near, Emulator() as far:
        near.cable_to(far, has_antennas=arguments.antennas)
        for _ in range(arguments.runs):
            flags = ["--radio", "pluto", "--profile", arguments.profile]
            show("Pluto pair", transfer(folder, 1_000_000, flags, (near.address, far.address)))


def chosen_goodput(folder: Path, size_bytes: int, **settings: Any) -> float:
    """In Mbit/s of airtime, or 0 if it does not arrive. Both ends run here, since the clock does not matter."""
    radio = {"radio": "simulated", "address": folder / "air", "two_way": True, **settings}
    is_done = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(sdr_link.receive, stop=is_done.is_set, keep=False, **radio)
        try:
            return 8e-6 * size_bytes / sdr_link.send(os.urandom(size_bytes), **radio).airtime_s
        except workflows.NotConfirmed:
            return 0
        finally:
            is_done.set()


def best_fixed(profile: sdr_link.Profile, packets: int, **settings: Any) -> tuple[float, Mode]:
    """What full bursts deliver in Mbit/s, with nothing spent on headers or answers, so no protocol could do better."""
    best = 0.0, LADDER[0]
    for mode in reversed(LADDER):
        most = 8e-6 * profile.payload_bytes(mode) / profile.max_duration_s
        is_in_reach = sensitivity_db(mode) <= settings["snr_db"] + ESN0_ABOVE_SNR_DB + 0.5
        if is_in_reach and most * (1 - settings["loss"]) > best[0]:
            score = workflows.loopback(radio="simulated", mode=mode.name, packets=packets, **settings).best
            best = max(best, (most * score.delivered / score.sent, mode), key=lambda each: each[0])
    return best


def sweep(folder: Path, arguments: argparse.Namespace) -> None:
    profile = sdr_link.load_profile("default")
    rows = []
    for snr_db in np.arange(*map(float, arguments.snr.split(":"))):
        settings = {"snr_db": snr_db, "loss": arguments.loss, "room_s": arguments.room}
        best, mode = best_fixed(profile, arguments.packets, **settings)
        chosen = chosen_goodput(folder, arguments.bursts * profile.payload_bytes(mode), **settings)
        rows.append((snr_db, best, chosen))
        share = chosen / best if best else math.nan
        print(f"{snr_db:5.1f} dB: {chosen:5.1f} of {best:5.1f} Mbit/s in {mode.name}, {share:.0%}", flush=True)
    if arguments.plot:
        plot(np.array(rows), arguments.plot)


def plot(rows: np.ndarray, path: Path) -> None:
    from matplotlib.figure import Figure

    snr_db, best, chosen = rows.T
    figure = Figure(figsize=(7, 4), dpi=110, layout="constrained")
    axes = figure.add_subplot(xlabel="The simulated radio's snr_db", ylabel="File bits ÷ airtime (Mbit/s)")
    axes.plot(snr_db, best, "s--", color="0.5", label="The best fixed mode, with no protocol")
    axes.plot(snr_db, chosen, "o-", label="Modes chosen by the link")
    axes.set_ylim(0)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path)


def ip(folder: Path, arguments: argparse.Namespace) -> None:
    key = workflows.keygen(folder / "link.key")
    flags = ["--radio", "simulated", "--address", folder / "air", "--set", "loss=0.1", "--key", key]
    with ExitStack() as stack:
        near, far = stack.enter_context(namespace()), stack.enter_context(namespace())
        stack.enter_context(running([*far, *COMMAND, "link", "--tun", "10.0.0.2/24", *flags], "Carrying"))
        link = stack.enter_context(running([*near, *COMMAND, "link", "--tun", "10.0.0.1/24", *flags], "Linked"))
        subprocess.run([*near, "ping", "-q", "-c", "20", "-i", "0.2", "-W", "5", "10.0.0.2"], timeout=PATIENCE_S)
        stack.enter_context(running([*far, sys.executable, "-c", TCP_SERVER], "ready", "stdout"))
        seconds = float(
            subprocess.check_output([*near, sys.executable, "-c", TCP_CLIENT, "10000000"], timeout=PATIENCE_S)
        )
        print(f"10 MB by TCP: {seconds:.1f} s, or {80 / seconds:.2f} Mbit/s")
        link.send_signal(signal.SIGTERM)
        print(link.communicate(timeout=PATIENCE_S)[1], end="")


def clock(folder: Path, arguments: argparse.Namespace) -> None:
    for job in (goodput, pluto, ip):
        job(folder, arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    jobs = {job.__name__: job for job in (goodput, sweep, pluto, ip, clock)}
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--runs", type=int, default=1, help="goodput, pluto: of each transfer")
    parser.add_argument("--profile", default="narrow", help="pluto")
    parser.add_argument("--antennas", action="store_true", help="pluto: each unit hears itself too")
    parser.add_argument("--snr", default="-3:27:1.5", metavar="FROM:TO:STEP", help="sweep: in dB, as --snr=-3:27:1.5")
    parser.add_argument("--bursts", type=int, default=250, help="sweep: about how many each file takes")
    parser.add_argument("--packets", type=int, default=30, help="sweep: in each fixed mode")
    parser.add_argument("--loss", type=float, default=0, help="sweep")
    parser.add_argument("--room", type=float, default=0, metavar="S", help="sweep: a room's RMS delay")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="sweep")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        jobs[arguments.job](Path(folder), arguments)


if __name__ == "__main__":
    main()
