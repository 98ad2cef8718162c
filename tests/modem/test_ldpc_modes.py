import math
import zlib
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from sdr_link import LdpcCode, LinkError, demodulate, load_profile, modulate, workflows
from sdr_link.channel import Hopper
from sdr_link.coding.scrambler import pseudo_random_bits
from sdr_link.diagnosis.advice import against_noise
from sdr_link.modem.advice import LADDER, sensitivity_db
from sdr_link.modem.modes import Mode
from signals import RATE, write_profile
from trials import LDPC_ROWS, MODE_ROWS, TWIN_ROWS, make_trial

PARTS = {1: [0], 2: [0, 1], 3: [0, 1, 2], 4: [0, 2, 1, 3], 6: [0, 2, 4, 1, 3, 5], 8: [0, 2, 4, 6, 1, 3, 5, 7]}


def labels_by_the_specification(payload, rate, width):
    """docs/frame.md, step by step, with plain loops."""
    bits = np.unpackbits(np.frombuffer(payload + zlib.crc32(payload).to_bytes(4), np.uint8))
    bits ^= pseudo_random_bits(len(bits))
    symbol_count, block_count = math.ceil(len(bits) / (Fraction(rate) * width)), math.ceil(len(bits) / 8448)
    k, each = math.ceil(len(bits) / block_count), symbol_count // block_count
    order = PARTS[width]
    labels = []
    for block in np.pad(bits, (0, k * block_count - len(bits))).reshape(-1, k):
        coded = LdpcCode(k, each * width).encode(block).tolist()
        labels += [int("".join(str(coded[part * each + j]) for part in order), 2) for j in range(each)]
    labels += [0] * (symbol_count - len(labels))
    stride = next(s for s in range(math.ceil(0.382 * symbol_count), 10**6) if math.gcd(s, symbol_count) == 1)
    return [labels[n * stride % symbol_count] for n in range(symbol_count)]


@pytest.mark.parametrize(
    ("name", "byte", "size_bytes"),
    [
        ("bpsk-1/3-ldpc", 0x02, 0),
        ("qpsk-1/2-ldpc", 0x13, 1053),
        ("8psk-2/3-ldpc", 0x24, 1052),
        ("16qam-3/4-ldpc", 0x35, 3001),
        ("64qam-1/2-ldpc", 0x43, 77),
        ("256qam-5/6-ldpc", 0x56, 7777),
    ],
)
def test_the_symbols_are_those_of_the_specification(name, byte, size_bytes, default, rng):
    mode, payload = Mode.named(name), rng.bytes(size_bytes)
    body = default.in_mode(name).framing.symbols(payload)[300:-1]
    labels = labels_by_the_specification(payload, name.split("-")[1], int(math.log2(len(mode.points))))
    assert np.array_equal(np.delete(body, np.s_[31::32]), mode.points[labels])
    assert mode.to_byte() == byte


def test_every_mode_is_read_with_no_setting_whether_empty_or_full(default, rng):
    for mode in Mode.all():
        most = default.payload_bytes(mode.name)
        for payload in map(rng.bytes, (0, int(rng.integers(most)), most)):
            burst = modulate(payload, default, sample_rate=RATE, mode=mode.name)
            (packet,) = demodulate(burst, default, sample_rate=RATE)
            assert (packet.payload, packet.crc_ok, packet.mode) == (payload, True, mode.name)
        assert 0.998 * 800e-6 < len(burst) / RATE <= 800e-6
        with pytest.raises(LinkError, match=f"holds {most:,} in {mode.name}"):
            modulate(bytes(most + 1), default, sample_rate=RATE, mode=mode.name)


REQUIRED_DB = {
    "qpsk-1/3-ldpc": -0.6,
    "qpsk-1/2-ldpc": 1.3,
    "qpsk-3/4-ldpc": 4.4,
    "qpsk-3/4-ldpc/all": 5.1,
    "16qam-3/4-ldpc": 10.4,
    "wide/64qam-3/4-ldpc": 15.7,
    "wide/256qam-5/6-ldpc": 22.8,
}


@pytest.mark.parametrize("name", LDPC_ROWS)
def test_packets_arrive_near_the_codes_limit(name, request):
    """These lie 0.3 dB above the sensitivity. At 0.3 dB below it, most packets are lost."""
    if LDPC_ROWS[name].trace:
        request.getfixturevalue("shared")
    assert sum(not make_trial(LDPC_ROWS[name], REQUIRED_DB[name], seed).arrives() for seed in range(20)) <= 2


def test_each_rung_is_faster_and_arrives_where_the_table_says():
    assert np.diff([mode.bits_per_symbol for mode in LADDER]).min() > 0
    assert 1.8 < min(steps := np.diff([sensitivity_db(mode) for mode in LADDER])) <= max(steps) < 3.6
    for mode in LADDER:
        assert make_trial(MODE_ROWS[mode.name], sensitivity_db(mode) + 0.6, 0).arrives()


def test_soft_rounds_open_a_hall_at_a_low_es_n0():
    """The first round reads few of these, and a fit that believed the soft symbols' colour would lose a third."""
    row = TWIN_ROWS["qpsk-1/2-ldpc/room-400"]
    assert sum(not make_trial(row, row.esn0_db, seed).arrives() for seed in range(25)) <= 3


def test_a_decoder_that_converges_on_another_word_is_caught_by_the_crc(default, rng):
    layout = default.framing._whole_layout(Mode.named("qpsk-3/4-ldpc"), 500)
    other = rng.integers(0, 2, 8 * 504, np.uint8)
    decoded = layout.decode_llr(1.0 - 2.0 * layout.encode_bits(other))
    assert np.array_equal(decoded.bits, other)
    assert decoded.crc_ok is False


def test_a_hopper_costs_every_block_a_little_and_none_too_much():
    row = replace(MODE_ROWS["16qam-3/4-ldpc"], faults={"hoppers": (Hopper(10),)})
    assert all(make_trial(row, 20, seed).arrives() for seed in range(5))


def test_a_hundred_thousand_bits_go_in_one_burst_under_the_mask(cli, rng):
    Path("data.bin").write_bytes(data := rng.bytes(12_500))
    run = cli("encode", "data.bin", "-o", "one.sigmf-meta", "--profile", "wide", "--mode", "256qam-5/6-ldpc")
    assert "1 burst of" in run.err
    assert cli("check", "one.sigmf-meta").status == 0
    (packet,) = cli("decode", "one.sigmf-meta", "-o", "out", "--json").json
    assert packet["mode"] == "256qam-5/6-ldpc"
    assert Path("out/data.bin").read_bytes() == data


def test_a_profiles_mode_key_overrules_its_constellation_and_code(tmp_path):
    profile = load_profile(write_profile(tmp_path / "p.yaml", mode="16-QAM-2/3-LDPC"))
    assert profile.mode_name == "16qam-2/3-ldpc"
    assert profile.payload_bytes() == load_profile().payload_bytes("16qam-2/3-ldpc") > profile.payload_bytes("qpsk-3/4")


@pytest.mark.parametrize("mode", ["qpsk", "qpsk-7/8-ldpc", "32qam-1/2", "", 3, "qpsk-1/3"])
def test_an_unknown_mode_is_told_the_valid_ones(mode, tmp_path):
    words = r"no mode.*bpsk.*256qam.*1/2, 3/4, 1/3-ldpc"
    with pytest.raises(LinkError, match=words):
        modulate(b"", "default", sample_rate=RATE, mode=mode)
    with pytest.raises(LinkError, match=words):
        load_profile(write_profile(tmp_path / "p.yaml", mode=mode))


def test_a_frame_with_no_header_has_one_mode():
    assert load_profile("classic").payload_bytes("qpsk-3/4") == 1715
    with pytest.raises(LinkError, match="only one is qpsk-3/4"):
        load_profile("classic").payload_bytes("qpsk-3/4-ldpc")


def test_loopback_recommends_a_rung_that_delivers():
    result = workflows.loopback(radio="simulated", snr_db=10, packets=2)  # a sample's, so Es/N0 is 13 dB
    assert result.recommended_mode == "16qam-2/3-ldpc"
    assert workflows.loopback(radio="simulated", snr_db=10, packets=2, mode=result.recommended_mode).best.delivered == 2


def test_one_who_chose_a_mode_is_advised_a_lower_one(default):
    assert "--mode qpsk-1/2-ldpc" in against_noise(default.in_mode("qpsk-3/4-ldpc"), may_raise=True)
    assert "--mode" not in against_noise(default.in_mode(LADDER[0]), may_raise=True)


@pytest.mark.parametrize("seed", [96, 410, 511, 598])
def test_8psk_is_tracked_again_on_its_pilots_after_a_slip_by_45_degrees(seed):
    assert make_trial(MODE_ROWS["8psk-2/3-ldpc"], 9.64, seed).arrives()
