"""Test signals. The pulse and the noise here owe nothing to the product's own."""

import json

import numpy as np
import yaml
from scipy.fft import next_fast_len

from sdr_link import Profile, load_profile, modulate
from sdr_link.channel import Channel

RATE = 25e6


def noise(rng, count, power=1.0):
    return (rng.normal(scale=np.sqrt(power / 2), size=2 * count).view(complex)).astype(np.complex64)


def shaped(symbols, samples_per_symbol, rolloff, delay_samples=0.0):
    """Shape by the SRRC's spectrum, or hold each symbol if `rolloff` is None. Symbol 0 is 100 symbols in."""
    padded = np.pad(symbols, (100, next_fast_len(len(symbols) + 200) - len(symbols) - 100))
    if rolloff is None:
        return np.repeat(padded, samples_per_symbol)
    f = np.fft.fftfreq(len(padded) * samples_per_symbol, 1 / samples_per_symbol)
    response = np.cos(np.pi / 2 * np.clip((abs(f) - (1 - rolloff) / 2) / max(rolloff, 1e-9), 0, 1))
    delay = np.exp(-2j * np.pi * f * delay_samples / samples_per_symbol)
    return np.fft.ifft(np.tile(np.fft.fft(padded), samples_per_symbol) * response * delay) * samples_per_symbol


def on_air(payload, profile, sample_rate=RATE, seed=1, **faults):
    channel = Channel(**{"delay_samples": 700.3, "tail_samples": 200, "phase_rad": 2.0, **faults})
    burst = modulate(payload, profile, sample_rate=sample_rate)
    return channel.apply(burst, sample_rate=sample_rate, symbol_rate=profile.symbol_rate, seed=seed)


def changed_profile(base="default", **changes):
    return Profile.checked(load_profile(base).model_dump() | changes, "the test's profile")


def write_profile(path, **changes):
    path.write_text(yaml.safe_dump(load_profile("default").model_dump(mode="json") | changes))
    return path


def real_capture(folder):
    """Return the samples, the symbols sent, and the arguments for `recover_symbols`."""
    truth = json.loads((folder / "truth.json").read_text())
    sent = np.array(truth["symbols"]) @ [1, 1j]
    template = np.full(len(sent), np.nan, complex)
    for start, stop in truth["known"]:
        template[start:stop] = sent[start:stop]
    arguments = {
        "sample_rate": truth["sample_rate"],
        "symbol_rate": truth["symbol_rate"],
        "rolloff": truth["pulse"]["rolloff"],
        "constellation": np.array(truth["constellation"]["points"]) @ [1, 1j],
        "template": template,
    }
    return np.fromfile(folder / "capture.sigmf-data", np.complex64), sent, arguments


def nearest(symbols, points):
    return abs(symbols[:, None] - points).argmin(axis=1)


def symbol_errors(symbols, sent, arguments):
    data, points = np.isnan(arguments["template"]), arguments["constellation"]
    return np.count_nonzero(nearest(symbols[data], points) != nearest(sent[data], points))
