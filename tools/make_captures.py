"""Remakes captures/: simulated recordings, each with its expected result.

    .venv/bin/python tools/make_captures.py [FOLDER]

A result is written only if the capture decodes to what was put into it.
"""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sdr_link import demodulate, load_profile, modulate
from sdr_link.channel import Channel, Echo, Spur
from sdr_link.channel.impairments import white_noise
from sdr_link.channel.model import BENCH
from sdr_link.modem.profile import profile_names
from sdr_link.recordings import Metadata, write_recording
from sdr_link.workflows.expectations import SUFFIX, Expectation, Tolerances

MILD = Channel(gain_db=-12, delay_samples=700.3, tail_samples=300, clock_ppm=8, cfo_hz=19e3, phase_rad=2, esn0_db=28)
HARD = replace(
    BENCH, echoes=(*BENCH.echoes, Echo(240e-9, 0.3)), clock_ppm=-50, cfo_hz=-120e3, spurs=(Spur(2e6, -20),), esn0_db=14
)
LDPC_BURSTS = (  # one for each rate, some 3 dB above its sensitivity
    ("qpsk-1/3-ldpc", 2),
    ("8psk-1/2-ldpc", 7),
    ("16qam-2/3-ldpc", 12),
    ("64qam-3/4-ldpc", 19),
    ("256qam-5/6-ldpc", 26),
)


@dataclass(frozen=True)
class Capture:
    story: str
    profile: str = "default"
    mode: str | None = None
    channel: Channel = MILD
    jammed: slice | None = None  # samples replaced by noise
    crc_ok: bool | None = True  # None if no packet should be found


CAPTURES = {
    **{name: Capture(f"a full burst of the {name} profile, with small offsets", name) for name in profile_names()},
    **{
        mode.replace("/", "-"): Capture(
            f"a full burst in {mode}, at {db} dB", mode=mode, channel=replace(MILD, esn0_db=db)
        )
        for mode, db in LDPC_BURSTS
    },
    "hard-channel": Capture("a start-up swing, echoes, a spur, DC and offsets of 50 ppm", channel=HARD),
    "damaged": Capture("a burst whose middle half is lost in noise", jammed=slice(6000, 16000), crc_ok=False),
    "noise": Capture("noise alone", jammed=slice(None), crc_ok=None),
}


def make(folder: Path, name: str, capture: Capture) -> None:
    rng, profile = np.random.default_rng(list(name.encode())), load_profile(capture.profile).in_mode(capture.mode)
    rate = profile.usual_sample_rate
    payloads = [rng.bytes(profile.max_payload_bytes) for _ in range(profile.channel_count)]
    burst = modulate(payloads, profile, sample_rate=rate)
    samples = capture.channel.apply(burst, sample_rate=rate, symbol_rate=profile.symbol_rate, seed=rng)
    if capture.jammed:
        samples[capture.jammed] = white_noise(len(samples[capture.jammed]), 0.01, rng)

    packets = demodulate(samples, profile, sample_rate=rate)
    if capture.crc_ok:
        is_as_planned = sorted(packet.payload for packet in packets) == sorted(payloads)
    else:
        is_as_planned = [packet.crc_ok for packet in packets] == ([] if capture.crc_ok is None else [False])
    if not is_as_planned:
        sys.exit(f"error: {name} does not decode as planned.")
    description = f"Simulated by tools/make_captures.py, not received over the air: {capture.story}."
    write_recording(folder / f"{name}.sigmf-meta", [samples], Metadata(rate, None, profile.name, description))
    Expectation.of(packets, Tolerances.suited_to(profile, rate, packets)).write(folder / f"{name}{SUFFIX}")


if __name__ == "__main__":
    for name, capture in CAPTURES.items():
        make(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "captures", name, capture)
