"""An ADALM-Pluto for the real pyadi-iio and libiio to talk to: iiod's protocol on 127.0.0.1, with TX looped to RX.

    python tools/pluto_emulator.py --port 30432
    sdr-link loopback --radio pluto --address ip:127.0.0.1:30432

It has a stock unit's ranges, stale buffers, and gaps above 5 MS/s, and the offsets of two separate units.
With --second-port there is a pair of units, each of which hears the other in place of itself. With --antennas each
hears itself as well.
"""

import argparse
import errno
import socket
import socketserver
import threading
import time
from collections import deque
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from sdr_link.channel.impairments import quantise, white_noise
from sdr_link.channel.model import BENCH

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"
DEVICE_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}

RATE, RX_BANDWIDTH, GAIN_MODE, RX_GAIN = (
    (PHY, "INPUT", "voltage0", name)
    for name in ("sampling_frequency", "rf_bandwidth", "gain_control_mode", "hardwaregain")
)
TX_BANDWIDTH, TX_GAIN = ((PHY, "OUTPUT", "voltage0", name) for name in ("rf_bandwidth", "hardwaregain"))
RX_LO, TX_LO = ((PHY, "OUTPUT", f"altvoltage{n}", "frequency") for n in (0, 1))
TX_LO_DOWN = PHY, "OUTPUT", "altvoltage1", "powerdown"
CRYSTAL = PHY, "xo_correction"
TONES = [(DAC, "OUTPUT", f"altvoltage{n}", "scale") for n in range(4)]

AT_BOOT = {
    RATE: 30_720_000,
    RX_BANDWIDTH: 18_000_000,
    TX_BANDWIDTH: 18_000_000,
    GAIN_MODE: "slow_attack",
    RX_GAIN: 71.0,
    TX_GAIN: -10.0,
    RX_LO: 2_400_000_000,
    TX_LO: 2_450_000_000,
    TX_LO_DOWN: 0,
    CRYSTAL: 40_000_000,
    (PHY, "INPUT", "out", "voltage_filter_fir_en"): 0,
    (PHY, "filter_fir_config"): "FIR Rx: 0,0 Tx: 0,0",
    (PHY, "tx_path_rates"): "BBPLL:983040002 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000",
    **dict.fromkeys(TONES, 0.25),
    **{(*tone[:3], "raw"): 0 for tone in TONES},
}

USB_RATE = 5e6  # samples a second
NOISE_POWER = 1e-8  # at an RX gain of 0 dB
MAX_BYTES = 1 << 26
IDLE_S = 600  # a client that says nothing for this long is dropped

FAULTS = {
    "vanish": "drop every connection, and accept no more",
    "hang": "stop answering",
    "timeout": "answer each buffer with ETIMEDOUT",
    "busy": "answer each OPEN with EBUSY",
    "overflow": "stall once for a second, and lose what arrived meanwhile",
    "short": "give half-filled buffers",
}


def refuse(code: int) -> OSError:
    return OSError(code, errno.errorcode[code])


@dataclass
class Playing:
    samples: np.ndarray
    ends_at: float


class Pluto:
    """The radio: its settings, and the air from its transmitter to its receiver."""

    def __init__(self, ppm: float, loss_db: float) -> None:
        self.settings, self.ppm, self.loss_db = dict(AT_BOOT), ppm, loss_db
        self.kernel_buffers = {DAC: 4, ADC: 4}
        self.open_devices: set[str] = set()
        self.writes: list[tuple[str, ...]] = []  # each setting that was changed, in order
        self.partner = self  # which it hears, and is heard by
        self.has_antennas = False
        self.buffers_sent = self.buffers_read = 0
        self._rng = np.random.default_rng(1)
        self._cycle, self._cycle_position = None, 0
        self._queued: deque[Playing] = deque()
        self._air = np.zeros(0, np.complex64)
        self._hiss = np.zeros(0, np.complex64)
        self._captured: deque[np.ndarray] = deque()

    @property
    def is_radiating(self) -> bool:
        """Whether anything is left that could: a buffer, a tone, or an oscillator that is not muted."""
        return DAC in self.open_devices or any(self.settings[tone] for tone in TONES) or self.settings[TX_GAIN] > -89.75

    def read(self, key: tuple[str, ...]) -> str:
        return f"{self.settings[key]:.6f} dB" if key in (RX_GAIN, TX_GAIN) else str(self.settings[key])

    def write(self, key: tuple[str, ...], text: str) -> None:
        self._play_until_now()
        kind = type(self.settings[key])
        value = text if kind is str else kind(float(text))
        least, most = {
            RATE: (520_833, 61_440_000),
            RX_LO: (325e6, 3.8e9),
            TX_LO: (325e6, 3.8e9),
            TX_GAIN: (-89.75, 0),
            CRYSTAL: (39_992_000, 40_008_000),
            RX_GAIN: (-np.inf, self._rx_gain_range[1]),
        }.get(key, (value, value))
        if not least <= value <= most or (key == GAIN_MODE and value not in ("manual", "slow_attack", "fast_attack")):
            raise refuse(errno.EINVAL)
        if key == RX_GAIN and self.settings[GAIN_MODE] != "manual":
            raise refuse(errno.EOPNOTSUPP)
        if key == RX_GAIN:
            value = float(max(round(value), self._rx_gain_range[0]))
        elif key == TX_GAIN:
            value = round(4 * value) / 4
        elif key in (RX_LO, TX_LO):
            value -= 2
        elif key in (RX_BANDWIDTH, TX_BANDWIDTH):
            value = min(max(value, 200_000), 20_000_000)
        self.settings[key] = value
        self.writes.append(key)

    @property
    def _rx_gain_range(self) -> tuple[int, int]:
        return (-1, 73) if self.settings[RX_LO] <= 1.3e9 else (-3, 71)

    def open(self, device: str) -> None:
        if device in self.open_devices:
            raise refuse(errno.EBUSY)
        self._play_until_now()
        self.open_devices.add(device)

    def close(self, device: str) -> None:
        self._play_until_now()
        self.open_devices.discard(device)
        if device == DAC:
            self._cycle = None
            self._queued.clear()  # cancelled, not played
        else:
            self._air = self._air[:0]  # but what was captured stays, for a careless reader to take as new

    def push(self, data: bytes, is_cyclic: bool) -> float:
        """Take a buffer to send, and return how long the sender must wait for room in the queue."""
        if len(data) % 8:
            raise refuse(errno.EINVAL)
        self._play_until_now()
        self.buffers_sent += 1
        rate, receiver = self.settings[RATE], self.partner
        sent = ((np.frombuffer(data, "<i2") >> 4).astype(np.float32) / 2048).view(np.complex64)
        ratio = (1 + self.ppm * 1e-6) * receiver.settings[CRYSTAL] / self.settings[CRYSTAL]
        cfo_hz = self.settings[TX_LO] * ratio - receiver.settings[RX_LO]
        channel = replace(
            BENCH, trace=None, gain_db=-self.loss_db, delay_samples=0.4, tail_samples=0, esn0_db=None, adc_bits=None
        )
        channel = replace(
            channel, cfo_hz=cfo_hz, clock_ppm=1e6 * (ratio - 1), phase_rad=self._rng.uniform(0, 2 * np.pi)
        )
        if not is_cyclic:  # these two would take longer than the stream lasts
            channel = replace(channel, echoes=(), phase_noise_hz=0)
        samples = channel.apply(sent, sample_rate=rate, symbol_rate=rate, seed=self._rng) * (abs(cfo_hz) < rate / 2)
        if is_cyclic:
            self._cycle = samples
            return 0
        starts_at = self._queued[-1].ends_at if self._queued else time.monotonic()
        self._queued.append(Playing(samples, starts_at + len(samples) / rate))
        excess = len(self._queued) - self.kernel_buffers[DAC]
        return max(self._queued[excess - 1].ends_at - time.monotonic(), 0) if excess > 0 else 0

    def pull(self, count: int) -> bytes:
        """Return the oldest buffer. Unless there is only one, those behind it were filled while it waited."""
        self.buffers_read += 1
        waiting = self.kernel_buffers[ADC] if self.kernel_buffers[ADC] > 1 else 0
        if self._captured and len(self._captured[0]) != count:
            self._captured.clear()
        while len(self._captured) > waiting + 1:
            self._captured.pop()
        while len(self._captured) <= waiting:
            self._captured.append(self._capture(count))
        return np.rint(self._captured.popleft().view(np.float32) * 2048).astype("<i2").tobytes()

    def lose_samples(self) -> None:
        self._play_until_now()
        self._air = self._air[:0]

    def _capture(self, count: int) -> np.ndarray:
        self._play_until_now()
        if (rate := self.settings[RATE]) > USB_RATE:
            missed = round(count * (rate / USB_RATE - 1) * self._rng.uniform(0.5, 1.5))
            self._air, self._cycle_position = self._air[missed:], self._cycle_position + missed
        signal, heard = self._noise(count), self._air[:count]
        signal[: len(heard)] += heard
        self._air = self._air[count:]
        if senders := [sender for sender in self._in_range if sender._cycle is not None]:
            for sender in senders:
                cycle = np.roll(sender._cycle, -(self._cycle_position % len(sender._cycle)))
                signal += sender._tx_gain * np.resize(cycle, count)
            self._cycle_position += count
        gain = 10 ** (self.settings[RX_GAIN] / 20)
        if self.settings[GAIN_MODE] != "manual":
            gain = 0.25 / np.abs(signal).max()
        return quantise(signal * gain, 12).astype(np.complex64)

    def _noise(self, count: int) -> np.ndarray:
        """A stretch of some that was made once: drawing it afresh would take a core at 4 MS/s."""
        if len(self._hiss) < 2 * count:
            self._hiss = white_noise(2 * count, NOISE_POWER, self._rng)
        return self._hiss[self._rng.integers(count) :][:count].copy()

    @property
    def _tx_gain(self) -> float:
        return 0.0 if self.settings[TX_LO_DOWN] else 10 ** (self.settings[TX_GAIN] / 20)

    @property
    def _in_range(self) -> list["Pluto"]:
        """The units that it hears, which are also those that hear it."""
        hears_itself = self.has_antennas and self.settings[TX_LO] == self.settings[RX_LO]
        return [self.partner, self] if hears_itself else [self.partner]

    def _play_until_now(self) -> None:
        for sender in dict.fromkeys([self, self.partner]):
            while sender._queued and sender._queued[0].ends_at <= time.monotonic():
                played = sender._tx_gain * sender._queued.popleft().samples
                for receiver in sender._in_range:
                    if ADC in receiver.open_devices:
                        receiver._air = np.concatenate([receiver._air, played])[-MAX_BYTES // 8 :]


def context_xml() -> str:
    elements = {
        "context": "name",
        "device": "id name",
        "channel": "id type",
        "attribute": "name",
        "scan-element": "index format",
    }
    doctype = "".join(
        f"<!ELEMENT {tag} ANY><!ATTLIST {tag} {' '.join(f'{name} CDATA #IMPLIED' for name in names.split())}>"
        for tag, names in elements.items()
    )
    bodies = dict.fromkeys(DEVICE_NAMES, "")
    for device, kind, bits in ((DAC, "output", 16), (ADC, "input", 12)):
        for n in (0, 1):
            scan = f'<scan-element index="{n}" format="le:S{bits}/16&gt;&gt;0"/>'
            bodies[device] += f'<channel id="voltage{n}" type="{kind}">{scan}</channel>'
    for (device, *channel), keys in groupby(sorted(AT_BOOT), lambda key: key[:-1]):
        names = "".join(f'<attribute name="{key[-1]}"/>' for key in keys)
        bodies[device] += (
            f'<channel id="{channel[1]}" type="{channel[0].lower()}">{names}</channel>' if channel else names
        )
    devices = "".join(f'<device id="{id}" name="{name}">{bodies[id]}</device>' for id, name in DEVICE_NAMES.items())
    return f'<?xml version="1.0"?><!DOCTYPE context [{doctype}]><context name="network">{devices}</context>'


class Connection(socketserver.StreamRequestHandler):
    """A client has one for control, and one more for each buffer."""

    server: "Emulator"
    timeout, disable_nagle_algorithm = IDLE_S, True

    def handle(self) -> None:
        self.device, self.is_cyclic, self.pluto = None, False, self.server.pluto
        self.due_at = time.monotonic()  # of the last buffer that was read
        self.server.sockets.add(self.connection)
        with suppress(OSError):
            while (line := self.rfile.readline(1000)) and line.strip() != b"EXIT":
                if words := line.decode(errors="replace").split():
                    self.obey(*words)
        self.server.sockets.discard(self.connection)
        self.do_close()

    def obey(self, command: str, *words: str) -> None:
        fault = self.server.fault_now()
        if fault == "vanish":
            self.server.drop_clients()
        elif fault == "hang":
            while self.rfile.read1():
                pass
        else:
            try:
                reply = getattr(self, f"do_{command.lower()}", self.do_unknown)(*words)
            except (KeyError, TypeError, ValueError):
                reply = -errno.EINVAL
            except OSError as error:
                reply = -(error.errno or errno.EIO)
            self.wfile.write(reply if isinstance(reply, bytes) else b"%d\n" % reply)

    def do_unknown(self, *_: str) -> int:
        return -errno.EINVAL

    def do_print(self) -> bytes:
        return self.counted(context_xml())

    def do_version(self) -> bytes:
        return b"0.24.v0.24  \n"

    def do_timeout(self, milliseconds: str) -> int:
        return 0

    def do_read(self, *key: str) -> bytes:
        return self.counted(self.pluto.read(key))

    def do_write(self, *words: str) -> int:
        data = self.take(words[-1])
        with self.server.lock:
            self.pluto.write(words[:-1], data.rstrip(b"\0").decode())
        return len(data)

    def do_set(self, device: str, _: str, count: str) -> int:
        if device in self.pluto.open_devices:
            return -errno.EBUSY
        if int(count) < 1:
            return -errno.EINVAL
        self.pluto.kernel_buffers[device] = int(count)
        return 0

    def do_open(self, device: str, samples: str, mask: str, cyclic: str = "") -> int:
        if self.server.fault_now() == "busy":
            return -errno.EBUSY
        with self.server.lock:
            self.pluto.open(device)
        self.device, self.is_cyclic = device, bool(cyclic)
        return 0

    def do_close(self, *_: str) -> int:
        if self.device:
            with self.server.lock:
                self.pluto.close(self.device)
        self.device = None
        return 0

    def do_writebuf(self, device: str, size: str) -> int:
        self.wfile.write(b"0\n")
        data = self.take(size)
        if self.server.fault_now() == "timeout":
            return -errno.ETIMEDOUT
        with self.server.lock:
            wait_s = self.pluto.push(data, self.is_cyclic)
        time.sleep(wait_s)
        return len(data)

    def do_readbuf(self, device: str, size: str) -> bytes | int:
        started, fault = time.monotonic(), self.server.fault_now()
        count = min(int(size), MAX_BYTES) // (8 if fault == "short" else 4)
        if fault == "timeout":
            return -errno.ETIMEDOUT
        if fault == "overflow":
            self.server.fault = None
            time.sleep(1)
        with self.server.lock:
            if fault == "overflow":
                self.pluto.lose_samples()
            data = self.pluto.pull(count)
        # Queued buffers fill while the reader is busy. A little faster than the air, so that no backlog lasts.
        buffer_s = count / min(self.pluto.settings[RATE], USB_RATE)
        self.due_at = max(self.due_at, started - (self.pluto.kernel_buffers[ADC] - 1) * buffer_s) + 0.9 * buffer_s
        time.sleep(max(self.due_at - time.monotonic(), 0))
        return b"%d\n00000003\n" % len(data) + data + (b"0\n" if len(data) < int(size) else b"")

    def take(self, size: str) -> bytes:
        return self.rfile.read(min(max(int(size), 0), MAX_BYTES))

    @staticmethod
    def counted(text: str) -> bytes:
        return b"%d\n%s\n" % (len(text.encode()), text.encode())


class Emulator(socketserver.ThreadingTCPServer):
    """Serves inside a `with` block. Set `fault` to one of FAULTS; it starts once `fault_after` buffers have passed."""

    daemon_threads = allow_reuse_address = True

    def __init__(self, port: int = 0, *, ppm: float = 50, loss_db: float = 10) -> None:
        super().__init__(("127.0.0.1", port), Connection)
        Pluto(ppm, loss_db).push(bytes(8), is_cyclic=True)  # a client would time out while the channel compiled
        self.pluto, self.lock = Pluto(ppm, loss_db), threading.Lock()
        self.sockets: set[socket.socket] = set()
        self.fault: str | None = None
        self.fault_after = 0
        self.address = f"ip:127.0.0.1:{self.server_address[1]}"

    def __enter__(self) -> "Emulator":
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.drop_clients()
        self.server_close()

    def cable_to(self, other: "Emulator", *, has_antennas: bool = False) -> None:
        """Connect each unit's TX to the other's RX: in place of its own, unless they have antennas."""
        self.pluto.partner, other.pluto.partner = other.pluto, self.pluto
        self.pluto.has_antennas = other.pluto.has_antennas = has_antennas
        other.lock, other.pluto.ppm = self.lock, -self.pluto.ppm

    def fault_now(self) -> str | None:
        return self.fault if self.pluto.buffers_sent + self.pluto.buffers_read >= self.fault_after else None

    def drop_clients(self) -> None:
        for connection in list(self.sockets):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--port", type=int, default=0, help="otherwise any that is free")
    parser.add_argument("--second-port", type=int, help="of a second unit, cabled to the first")
    parser.add_argument("--antennas", action="store_true", help="each of a pair hears itself too")
    parser.add_argument("--ppm", type=float, default=50, help="carrier and clock offset from TX to RX")
    parser.add_argument("--loss", type=float, default=10, metavar="DB", help="between TX and RX")
    parser.add_argument("--fault", choices=FAULTS, help="; ".join(f"{name}: {what}" for name, what in FAULTS.items()))
    parser.add_argument("--after", type=int, default=0, metavar="N", help="start the fault after this many buffers")
    parser.add_argument("--lifetime", type=float, default=3600, metavar="S", help="stop after this long")
    arguments = parser.parse_args()
    try:
        emulator = Emulator(arguments.port, ppm=arguments.ppm, loss_db=arguments.loss)
        others = [] if arguments.second_port is None else [Emulator(arguments.second_port, loss_db=arguments.loss)]
    except (OSError, OverflowError) as error:
        parser.error(f"cannot listen on port {arguments.port}: {error}. Choose another.")
    emulator.fault, emulator.fault_after = arguments.fault, arguments.after
    for other in others:
        emulator.cable_to(other, has_antennas=arguments.antennas)
    with suppress(KeyboardInterrupt), ExitStack() as serving:
        for each in (emulator, *others):
            print(f"An emulated Pluto is at {serving.enter_context(each).address}", flush=True)
        time.sleep(arguments.lifetime)


if __name__ == "__main__":
    main()
