import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import resample_poly

from sdr_link import LinkError, demodulate, recover_symbols
from sdr_link.channel import Channel, Spur
from sdr_link.dsp.constellations import NAMED
from signals import changed_profile, noise, real_capture, shaped, symbol_errors

CAPTURES = [
    "usrp2016-bpsk-rect",
    "usrp2018-qpsk-a",
    "usrp2018-qpsk-b",
    "usrp2021-bpsk",
    "usrp2021-qpsk",
    "usrp2021-16qam",
    "usrp2023-bpsk-sinc",
    "usrp2023-16qam-sinc",
    "usrp2023-bpsk-wide",
    "usrp2023-16qam-sparse",
    "pluto2024-qpsk-agc",
    "pluto2024-qpsk-long",
]


@pytest.mark.parametrize("name", CAPTURES)
def test_no_symbol_error_on_a_real_capture(name, shared):
    samples, sent, arguments = real_capture(shared / "real" / name)
    assert symbol_errors(recover_symbols(samples, **arguments), sent, arguments) == 0


@pytest.mark.parametrize("name", CAPTURES)
def test_nor_at_4_samples_a_symbol_with_more_faults(name, shared):
    samples, sent, arguments = real_capture(shared / "real" / name)
    symbol_rate = arguments["symbol_rate"]
    rates = {"sample_rate": 4 * symbol_rate, "symbol_rate": symbol_rate}
    channel = Channel(cfo_hz=0.03 * symbol_rate, clock_ppm=-50, dc_dbc=-10, spurs=(Spur(-0.13 * symbol_rate, -15),))
    spoilt = channel.apply(resample_poly(samples, 4, round(arguments["sample_rate"] / symbol_rate)), **rates, seed=1)
    assert symbol_errors(recover_symbols(spoilt, **arguments | rates), sent, arguments) == 0


def test_a_whole_frame_is_chosen_from_a_recording_of_repeats(shared):
    _, sent, arguments = real_capture(shared / "real/pluto2024-qpsk-agc")
    samples = loadmat(shared / "real/mat/pluto2024-rxS.mat")["rxSignal"]
    assert symbol_errors(recover_symbols(samples, **arguments), sent, arguments) == 0


@pytest.mark.parametrize("name", CAPTURES)
def test_a_foreign_profile_finds_each_frame_of_a_stream_once(name, shared):
    samples, sent, arguments = real_capture(shared / "real" / name)
    rolloff, points = arguments["rolloff"], arguments["constellation"]
    profile = changed_profile(
        symbol_rate=arguments["symbol_rate"],
        pulse={"shape": "rect"} if rolloff is None else {"rolloff": rolloff},
        constellation=[(point.real, point.imag) for point in points],
        code_rate=None,
        frame={
            "kind": "foreign",
            "template": [None if np.isnan(s) else (s.real, s.imag) for s in arguments["template"]],
        },
    )
    labels = abs(sent[np.isnan(arguments["template"]), None] - points).argmin(axis=1)
    bits = labels[:, None] >> np.arange(len(points).bit_length() - 2, -1, -1) & 1
    packets = demodulate(np.tile(samples, 2), profile, sample_rate=arguments["sample_rate"])
    assert [packet.payload for packet in packets] == [np.packbits(bits).tobytes()] * 2


def made_up_frame(rng, points, known, count=3000):
    sent = rng.choice(points, count).astype(complex)
    template = np.where(known(np.arange(count)), sent, np.nan)
    return sent, {"sample_rate": 4e6, "symbol_rate": 1e6, "constellation": points, "template": template}


@pytest.mark.parametrize("rolloff", [None, 0, 0.35, 1])
@pytest.mark.parametrize(
    "known",
    [lambda n: n < 32, lambda n: abs(n - 1500) < 32, lambda n: n >= 2950, lambda n: n % 200 < 20],
    ids=["first", "middle", "last", "pilots"],
)
@pytest.mark.parametrize(("name", "esn0_db"), [("bpsk", 13), ("8psk", 21), ("16qam", 23)])
def test_made_up_frames(name, esn0_db, known, rolloff, rng):
    sent, arguments = made_up_frame(rng, 3 * NAMED[name], known)
    samples = np.convolve(shaped(sent, 4, rolloff, delay_samples=1.7), [1, 0, 0, 0.15j, 0, 0.1], "same")
    n = np.arange(len(samples))
    samples = samples * np.exp(1j * (0.02 * n + 0.5 * np.sin(n / 900))) + noise(
        rng, len(n), 9 * 4 / 10 ** (esn0_db / 10)
    )
    symbols = recover_symbols(1e-3 * samples, rolloff=rolloff, **arguments)
    assert symbol_errors(symbols, sent, arguments) == 0
    assert -10 * np.log10(np.mean(abs(symbols - sent) ** 2) / 9) > esn0_db - 1.5


def test_noise_holds_no_frame(rng):
    _, arguments = made_up_frame(rng, NAMED["qpsk"], lambda n: n < 64)
    for samples in (noise(rng, 50_000), np.zeros(50_000), []):
        with pytest.raises(LinkError, match="not found"):
            recover_symbols(samples, rolloff=0.3, **arguments)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"template": np.full(100, np.nan)}, "in a row"),
        ({"template": []}, "in a row"),
        ({"template": np.ones(100)}, "all alike"),
        ({"template": np.ones((10, 10))}, "flat"),
        ({"constellation": [1]}, "constellation"),
        ({"constellation": "qpsk"}, "constellation"),
        ({"rolloff": 1.5}, "roll-off"),
        ({"symbol_rate": 0}, "symbol rate"),
        ({"sample_rate": 1e6}, "too low"),
    ],
)
def test_misuse(change, words, rng):
    _, arguments = made_up_frame(rng, NAMED["qpsk"], lambda n: n < 64)
    with pytest.raises(LinkError, match=words):
        recover_symbols(noise(rng, 1000), **arguments | {"rolloff": 0.3} | change)
