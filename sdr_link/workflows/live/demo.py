"""Pictures through a simulated channel, without end, with the channel's faults on the live page's sliders."""

import itertools
import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from sdr_link.channel.impairments import quantise, white_noise
from sdr_link.channel.model import BENCH, Channel
from sdr_link.channel.neighbours import Carrier, Hopper, Neighbours
from sdr_link.dsp.samples import mean_power
from sdr_link.modem.advice import LADDER, sensitivity_db
from sdr_link.modem.modes import Mode
from sdr_link.modem.profile import Profile, load_profile
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.modem.transmitter import modulate
from sdr_link.report.landscapes import draw_landscape
from sdr_link.report.live.controls import Controls, Slider
from sdr_link.support.notes import log
from sdr_link.support.signals import ShouldStop, sleep_unless, stopping
from sdr_link.transfer.destinations import Memory
from sdr_link.transfer.fragments import Fragments
from sdr_link.transfer.inbox import Inbox
from sdr_link.transfer.messages import Message, pack
from sdr_link.transfer.outbox import Content, payloads_for
from sdr_link.workflows.live.page import LivePage
from sdr_link.workflows.warm_up import load_kernels

_FIRST_MODE = Mode.named("qpsk-3/4-ldpc")
_FREQUENCY_HZ = 2.45e9  # for the advice to speak of
_BURST_S = 1 / 15  # from one to the next: slow enough to watch
_PAUSE_BURSTS = 15  # between pictures
_GAP_SAMPLES = 6000  # either side of a burst
_NOISE_POWER = 10 ** (-45 / 10)  # of full scale, at a gain of 0
_CARRIER_HZ = 2.6e6
_ADC_BITS = 12
_OFF_DB = -15  # a neighbour's slider at its left end

_SLIDERS = (
    Slider("esn0_db", "Es/N0", -6, 36, 0.5, "dB", "Noise blurs each symbol into a cloud."),
    Slider("cfo_khz", "Carrier offset", -4000, 4000, 20, "kHz", "The sender is tuned a little off."),
    Slider("room_ns", "Room", 0, 800, 25, "ns", "Echoes: an office is 50 ns, a hall 400.", {0: "none"}),
    Slider("carrier_db", "Neighbour: a carrier", _OFF_DB, 25, 1, "dB", "A tone, against our power.", {_OFF_DB: "off"}),
    Slider("hopper_db", "Neighbour: a hopper", _OFF_DB, 25, 1, "dB", "It hops as Bluetooth does.", {_OFF_DB: "off"}),
    Slider(
        *("mode", "Mode", 0, len(LADDER) - 1, 1),
        hint="A faster one needs more Es/N0.",
        words={rung: mode.name for rung, mode in enumerate(LADDER)},
    ),
    Slider("gain_db", "Receive gain", -40, 40, 1, "dB", "Too much clips the converter."),
)
_HEALTHY = {
    "esn0_db": 20,
    "cfo_khz": 40,
    "room_ns": 0,
    "carrier_db": _OFF_DB,
    "hopper_db": _OFF_DB,
    "mode": LADDER.index(_FIRST_MODE),
    "gain_db": 0,
}
_PRESETS = {
    "Healthy": _HEALTHY,
    "Weak": _HEALTHY | {"esn0_db": math.floor(sensitivity_db(_FIRST_MODE) - 0.5)},
    "Mistuned": _HEALTHY | {"cfo_khz": 3000},
    "Echoes": _HEALTHY | {"room_ns": 300},
    "Neighbour": _HEALTHY | {"carrier_db": 15},
    "Overload": _HEALTHY | {"gain_db": 30},
}


def live_demo(port: int = 0, *, stop: ShouldStop | None = None) -> None:
    """Serve the live page, and send pictures through the channel that its sliders set, until Ctrl-C. Writes nothing.

    Args:
        port: On 127.0.0.1. With 0 it takes a free one. The address is logged.
        stop: Is asked between bursts whether to stop.
    """
    controls = Controls(_SLIDERS, _HEALTHY, _PRESETS)
    profile = load_profile("default")
    receiver = Receiver(profile, sample_rate=profile.usual_sample_rate)
    rng = np.random.default_rng()
    with LivePage(port, is_hurried=False) as page, _without_progress_notes():
        load_kernels()
        title = "A simulated channel, slowed down to be watched"
        page.watch(receiver, title, controls=controls, frequency_hz=_FREQUENCY_HZ)
        with stopping(stop, ends_by_ctrl_c=True) as should_stop:
            log.info("Sending pictures. Ctrl-C ends it.")
            for number in itertools.count(1):
                inbox = Inbox(Memory())  # a new one for each picture, so that nothing piles up
                for burst in _bursts(number, controls, profile):
                    if should_stop():
                        return
                    next_at_s = time.monotonic() + _BURST_S
                    page.add_samples(samples := _heard(burst, controls.values, profile, rng))
                    for reception in receiver.feed_receptions(samples):
                        page.add_reception(reception, inbox.deliver(reception, profile))
                    sleep_unless(should_stop, next_at_s - time.monotonic())


@contextmanager
def _without_progress_notes() -> Iterator[None]:
    """The inbox logs how far each picture is, which would fill the terminal."""

    def is_wanted(record: logging.LogRecord) -> bool:
        return record.module != "inbox"

    log.addFilter(is_wanted)
    try:
        yield
    finally:
        log.removeFilter(is_wanted)


def _bursts(number: int, controls: Controls, profile: Profile) -> Iterator[np.ndarray | None]:
    """A picture, its caption, and then None for each burst of a pause. A change of mode cuts the picture short."""
    rung = controls.values["mode"]
    profile = profile.in_mode(LADDER[round(rung)])
    name = f"landscape-{number}"
    room_bytes = profile.max_payload_bytes
    picture = Fragments(pack(Message(name, draw_landscape(number)), room_bytes), room_bytes, repair=0)
    caption = payloads_for(Content.text(f"{len(picture)} bursts of {profile.mode_name}"), profile)
    for payload in [*picture, *caption]:
        if controls.values["mode"] != rung:
            return
        yield modulate(payload, profile, sample_rate=profile.usual_sample_rate)
    yield from [None] * _PAUSE_BURSTS


def _heard(
    burst: np.ndarray | None, values: Mapping[str, float], profile: Profile, rng: np.random.Generator
) -> np.ndarray:
    """What the converter gives. Noise and neighbours are there without a burst too."""
    rate = profile.usual_sample_rate
    burst_power = _NOISE_POWER * profile.symbol_rate / rate * 10 ** (values["esn0_db"] / 10)
    signal = np.zeros(2 * _GAP_SAMPLES, np.complex64)
    if burst is not None:
        channel = Channel(
            echoes=BENCH.echoes,
            room_s=values["room_ns"] * 1e-9,
            delay_samples=_GAP_SAMPLES + rng.random(),
            tail_samples=_GAP_SAMPLES,
            clock_ppm=BENCH.clock_ppm,
            cfo_hz=values["cfo_khz"] * 1e3,
            phase_rad=rng.uniform(0, 2 * np.pi),
        )
        signal = channel.apply(burst, sample_rate=rate, symbol_rate=profile.symbol_rate, seed=rng)
        signal *= math.sqrt(burst_power * len(burst) / (mean_power(signal) * len(signal)))
    carriers = [Carrier(values["carrier_db"], _CARRIER_HZ)] * (values["carrier_db"] > _OFF_DB)
    hoppers = [Hopper(values["hopper_db"])] * (values["hopper_db"] > _OFF_DB)
    signal = Neighbours(carriers, hoppers, sample_rate=rate, burst_power=burst_power, rng=rng).process(signal)
    signal += white_noise(len(signal), _NOISE_POWER, rng)
    return quantise(signal * 10 ** (values["gain_db"] / 20), _ADC_BITS)
