import doctest
import importlib
from functools import partial

import numpy as np
import pytest

import sdr_link
from sdr_link import demodulate, load_profile, modulate
from sdr_link.coding.channel_codes import ConvolutionalBlock
from sdr_link.dsp.constellations import NAMED, qam
from sdr_link.modem.compliance import check_waveform
from sdr_link.modem.modes import CODES, Mode
from sdr_link.modem.profile import profile_names
from signals import RATE, on_air, write_profile

MODES = {
    "classic": "qpsk-3/4",
    "default": "qpsk-3/4",
    "fast": "16qam-3/4",
    "fdm3": "qpsk-3/4",
    "narrow": "qpsk-3/4",
    "robust": "bpsk-1/2",
    "wide": "64qam-3/4",
}


@pytest.mark.parametrize("name", MODES)
def test_a_packet_names_its_mode(name, rng):
    profile = load_profile(name)
    burst = modulate(rng.bytes(profile.max_payload_bytes), name, sample_rate=profile.usual_sample_rate)
    assert [packet.mode for packet in demodulate(burst, name, sample_rate=profile.usual_sample_rate)] == [MODES[name]]


@pytest.mark.parametrize("name", profile_names())
def test_check_waveform_takes_a_name(name, rng):
    profile = load_profile(name)
    burst = modulate(rng.bytes(profile.max_payload_bytes), name, sample_rate=profile.usual_sample_rate)
    by_name, by_profile = (check_waveform(burst, p, sample_rate=profile.usual_sample_rate) for p in (name, profile))
    assert by_name.violations == []
    assert by_name.mask_margin_db == by_profile.mask_margin_db


def test_numbers_on_the_air_never_change():
    assert list(NAMED)[:6] == ["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"]
    assert list(CODES)[:7] == ["1/2", "3/4", "1/3-ldpc", "1/2-ldpc", "2/3-ldpc", "3/4-ldpc", "5/6-ldpc"]
    assert max(len(NAMED), len(CODES)) <= 16
    assert Mode("16qam", "3/4").to_byte() == 0x31


def test_a_constellation_and_a_code_take_one_entry_each(monkeypatch, tmp_path, rng):
    monkeypatch.setitem(NAMED, "1024qam", qam(1024))
    monkeypatch.setitem(CODES, "2/3", partial(ConvolutionalBlock, ((0o15, 0o6, 0o17), (0o7, 0o13, 0o11))))
    profile = load_profile(write_profile(tmp_path / "p.yaml", constellation="1024qam", code_rate="2/3"))
    payload = rng.bytes(2000)
    (packet,) = demodulate(on_air(payload, profile, esn0_db=35), profile, sample_rate=RATE)
    assert (packet.payload, packet.mode) == (payload, "1024qam-2/3")


@pytest.mark.parametrize(
    "module",
    [
        "coding.convolutional",
        "coding.ldpc.code",
        "modem.compliance",
        "modem.profile",
        "modem.rx.packet",
        "modem.rx.receiver",
        "modem.rx.recovery",
        "modem.transmitter",
    ],
)
def test_the_examples_in_docstrings_run(module):
    results = doctest.testmod(importlib.import_module(f"sdr_link.{module}"), globs={"sdr_link": sdr_link, "np": np})
    assert results.attempted
    assert not results.failed
