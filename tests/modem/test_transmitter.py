import binascii
import math

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import resample, welch

from sdr_link import LinkError, load_profile, modulate
from sdr_link.modem.compliance import check_waveform
from signals import RATE, changed_profile, noise

RATES = [20e6, 25e6, 30.72e6, 61.44e6, 100e6]


def test_classic_is_the_original_sample_for_sample(classic, shared):
    stages = np.load(shared / "classic/stages.npz")
    payload = np.packbits(stages["message_bits"][:13720]).tobytes()
    golden = loadmat(shared / "classic/transmitsignal.mat")["transmitsignal"].ravel()
    # The reference has cos(π/2) = 6e-17 where a symbol has a zero.
    assert abs(classic.framing.symbols(payload) - stages["symbols"]).max() < 1e-15
    assert abs(modulate(payload, classic, sample_rate=100e6) - golden).max() < 1e-5


def symbols_by_the_specification(payload):
    """docs/frame.md, written out again for QPSK at rate 3/4. It shares no code with the product."""
    p = [0, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 1, 0, 0, 1]
    while len(p) < 20_000:
        p.append(p[-14] ^ p[-15])
    p = p[15:]

    def block(data, generators):
        k, bits = len(generators), [int(bit) for byte in data for bit in f"{byte:08b}"]
        bits = [bit ^ p[n] for n, bit in enumerate(bits)] + [0] * (-len(bits) % k + 6)
        coded = [
            sum(
                bits[(t - age) * k + i] for i in range(k) for age in range(min(t + 1, 7)) if generators[i][j] >> age & 1
            )
            % 2
            for t in range(len(bits) // k)
            for j in range(len(generators[0]))
        ]
        stride = math.ceil(382 * len(coded) / 1000)
        while math.gcd(stride, len(coded)) > 1:
            stride += 1
        return [coded[n * stride % len(coded)] for n in range(len(coded))]

    def qpsk(bits):
        return [complex(1 - 2 * i, 1 - 2 * q) / 2**0.5 for i, q in zip(bits[::2], bits[1::2], strict=True)]

    header = bytes([1, 0x11]) + len(payload).to_bytes(2)
    header += binascii.crc_hqx(header, 0xFFFF).to_bytes(2)
    symbols = [1 - 2 * bit for bit in p[13621 : 13621 + 192] + block(header, [[0o155, 0o117]])]
    data = qpsk(block(payload + binascii.crc32(payload).to_bytes(4), [[6, 1, 4, 3], [3, 4, 0, 7], [2, 6, 7, 1]]))
    for start, pilot in zip(range(0, len(data), 31), qpsk(p[16384:18384]), strict=False):
        symbols += [*data[start : start + 31], pilot]
    return symbols


@pytest.mark.parametrize("size", [0, 1, 5, 18, 1752])
def test_frame_version_1_is_as_specified(size, default, rng):
    payload = rng.bytes(size)
    assert np.allclose(default.framing.symbols(payload), symbols_by_the_specification(payload), atol=1e-6)


@pytest.mark.parametrize("sample_rate", RATES)
@pytest.mark.parametrize("size", [0, 1752])
def test_default_keeps_the_rules_at_every_rate(size, sample_rate, default, rng):
    burst = modulate(rng.bytes(size), default, sample_rate=sample_rate)
    assert burst.dtype == np.complex64
    assert len(burst) / sample_rate <= 800e-6
    assert abs(burst).max() == pytest.approx(0.9)

    padded = np.pad(burst, (2000, 2000 + -(len(burst) + 4000) % 3072)).astype(complex)
    played = resample(padded, round(len(padded) * 100e6 / sample_rate))
    f, density = welch(played, 100e6, ("kaiser", 14), 1024, detrend=False, return_onesided=False)
    below_db = np.interp(abs(f), [11.25e6, 12.5e6, 35e6], [0, -40, -70]) - 10 * np.log10(density / density.max())
    assert below_db[abs(f) >= 11.5e6].min() > 10
    result = check_waveform(burst, default, sample_rate=sample_rate)
    assert result.mask_margin_db > 10
    assert not result.violations


@pytest.mark.parametrize(
    ("name", "least_bytes", "margin_db"),
    [("robust", 580, 10), ("fast", 3023 + 37, 10), ("wide", 5 * 1715, 6), ("narrow", 1715, 10), ("fdm3", 800, 10)],
)
def test_each_profile_carries_its_load_within_the_rules(name, least_bytes, margin_db, rng):
    profile = load_profile(name)
    payloads = [rng.bytes(profile.max_payload_bytes) for _ in range(profile.channel_count)]
    burst = modulate(payloads, profile, sample_rate=profile.usual_sample_rate)
    result = check_waveform(burst, profile, sample_rate=profile.usual_sample_rate)
    assert profile.max_payload_bytes >= least_bytes
    assert result.mask_margin_db > margin_db
    assert not result.violations


def test_mask_margin_of_a_known_spur(default):
    n = np.arange(40_000)
    tones = np.hanning(len(n)) * (0.5 + 0.5e-3 * np.exp(2j * np.pi * 0.2 * n))
    mask_at_20_mhz_db = -40 - 30 * (20 - 12.5) / (35 - 12.5)
    assert check_waveform(tones, default, sample_rate=100e6).mask_margin_db == pytest.approx(
        mask_at_20_mhz_db + 60, abs=0.1
    )


def test_check_names_each_broken_rule_and_tells_bursts_apart(default, rng):
    burst = modulate(rng.bytes(1700), default, sample_rate=100e6)

    def violations(waveform):
        return " ".join(check_waveform(waveform, default, sample_rate=100e6).violations)

    assert "mask" in violations(burst + noise(rng, len(burst), 1e-4))
    assert "peak" in violations(1.2 * burst)
    assert "lasts" in violations(np.tile(burst, 2))
    assert not violations(np.tile(np.pad(burst, 500), 2))


def test_the_largest_payload_uses_up_the_budget(default):
    assert default.max_payload_bytes >= 1715 + 24
    assert len(modulate(bytes(default.max_payload_bytes), default, sample_rate=RATE)) / RATE > 799e-6
    assert changed_profile(constellation="16qam").max_payload_bytes > 2 * default.max_payload_bytes


@pytest.mark.parametrize(
    ("payload", "profile", "sample_rate", "words"),
    [
        (bytes(1753), "default", RATE, "does not fit"),
        (bytes(1714), "classic", RATE, "exactly 1,715"),
        ("text", "default", RATE, "encode"),
        (5, "default", RATE, "bytes"),
        (b"", "default", 15e6, "at least 15.625 MS/s"),
        (b"", "default", math.nan, "positive number"),
        (b"", "default", "25e6", "positive number"),
        (b"", "default", 1e15, "too high"),
    ],
    ids=range(8),
)
def test_misuse(payload, profile, sample_rate, words):
    with pytest.raises(LinkError, match=words):
        modulate(payload, profile, sample_rate=sample_rate)
