"""Every number in a profile has a limit, and memory follows what arrives rather than what is claimed."""

import tracemalloc

import numpy as np
import pytest

from sdr_link import LinkError, Receiver, demodulate, load_profile, modulate, recover_symbols
from sdr_link.modem.compliance import check_waveform
from sdr_link.modem.profile import profile_names
from sdr_link.modem.rates import MAX_SAMPLES_PER_SYMBOL
from signals import RATE, changed_profile, on_air

CLASSIC = load_profile("classic").model_dump()["frame"]
MASK = load_profile("default").model_dump()["mask"]
KNOWN = [(1.0, 0.0), (-1.0, 0.0), (-1.0, 0.0)] * 8


def foreign(template, **changes):
    return {"frame": {"kind": "foreign", "template": template}, "code_rate": None, **changes}


REFUSED = {
    "classic pilots": ("classic", {"frame": CLASSIC | {"segment_symbols": 8, "pilot_symbols": 1000}}, "150,000"),
    "classic preamble": ("classic", {"frame": CLASSIC | {"preamble": KNOWN * 700}}, "16384"),
    "classic huge symbol": ("classic", {"frame": CLASSIC | {"preamble": [(1e300, 0), *KNOWN * 2]}}, "1,000"),
    "template": ("default", foreign(KNOWN + [None] * 150_000), "150000"),
    "huge known symbol": ("default", foreign([(1e30, 0), *KNOWN]), "1,000"),
    "huge points": ("default", foreign(KNOWN, constellation=[(1e300, 0), (-1e300, 0)]), r"1e\+09"),
    "tiny points": ("default", foreign(KNOWN, constellation=[(1e-300, 0), (-1e-300, 0)]), "1e-09"),
    "infinite point": ("default", foreign(KNOWN, constellation=[(np.inf, 0), (-1, 0)]), "constellation"),
    "many points": ("default", foreign(KNOWN, constellation=[(n, 0) for n in range(2048)]), "1,024"),
    "foreign duration": ("default", foreign(KNOWN, max_duration_s=1e300), "1000000"),
    "high symbol rate": ("default", {"symbol_rate": 1e300}, "1000000000000"),
    "low symbol rate": ("default", {"symbol_rate": 1e-300}, "0.001"),
    "sample rate": ("default", {"sample_rate": 1e300}, "1000000000000"),
    "duration": ("default", {"max_duration_s": 1}, "2,000,000"),
    "span": ("default", {"pulse": {"rolloff": 0.25, "span_symbols": 513}}, "512"),
    "spacing": ("default", {"channels": {"count": 2, "spacing_hz": 1e11}}, "2,000"),
    "channels": ("default", {"channels": {"count": 64, "spacing_hz": 20e6}}, "40,000,000"),
    "corners": ("default", {"mask": MASK | {"corners": [(n + 1, 0) for n in range(1001)]}}, "1000"),
    "mask level": ("default", {"mask": MASK | {"corners": [(1e6, 1e308)]}}, "1000"),
    "mask rate": ("default", {"mask": MASK | {"sample_rate": 1e20, "resolution_hz": 1e15}}, "1000000000000"),
    "resolution": ("default", {"mask": MASK | {"resolution_hz": 1}}, "millionth"),
    "code": ("default", {"code_rate": "9/10"}, "1/2, 3/4"),
}


@pytest.mark.parametrize(("base", "changes", "limit"), REFUSED.values(), ids=REFUSED)
def test_a_refusal_names_the_limit(base, changes, limit):
    with pytest.raises(LinkError, match=limit):
        changed_profile(base, **changes)


@pytest.mark.parametrize(
    ("row", "rows", "limit"),
    [("1,0\n", 150_001, "150,000"), ("1" * 98 + ",0\n", 10**5, "9,600,000")],
    ids=["rows", "bytes"],
)
def test_a_template_file_has_a_limit(row, rows, limit, tmp_path):
    (tmp_path / "t.csv").write_text("re,im\n" + row * rows)
    (tmp_path / "p.yaml").write_text(
        "{version: 1, name: p, symbol_rate: 1M, pulse: {rolloff: 0.3}, constellation: bpsk,"
        " frame: {kind: foreign, template: t.csv}}"
    )
    with pytest.raises(LinkError, match=limit):
        load_profile(tmp_path / "p.yaml")


def test_a_long_burst_at_a_high_rate_is_refused_at_both_ends():
    profile = changed_profile(max_duration_s=0.1)
    with pytest.raises(LinkError, match="40,000,000"):
        Receiver(profile, sample_rate=1e9)
    with pytest.raises(LinkError, match="40,000,000"):
        modulate(b"", profile, sample_rate=1e9)
    template = np.append(np.array(KNOWN)[:, 0], np.full(30_000, np.nan))
    with pytest.raises(LinkError, match="40,000,000"):
        recover_symbols([0j], sample_rate=2000, symbol_rate=1, rolloff=0.3, constellation=[1, -1], template=template)


def test_a_fine_mask_at_a_high_rate_is_refused():
    profile = changed_profile(mask=MASK | {"sample_rate": 1e3, "resolution_hz": 0.01, "margin_from_hz": 100})
    with pytest.raises(LinkError, match="1,000,000"):
        check_waveform(modulate(b"", profile, sample_rate=RATE), profile, sample_rate=RATE)


@pytest.mark.parametrize("name", profile_names())
def test_each_built_in_profile_is_allowed_the_highest_rate(name):
    profile = load_profile(name)
    assert profile.samples_per_symbol(MAX_SAMPLES_PER_SYMBOL * profile.symbol_rate) == MAX_SAMPLES_PER_SYMBOL


def test_a_header_costs_nothing_until_its_burst_arrives():
    profile = changed_profile(max_duration_s=0.16, constellation="bpsk", code_rate="1/2")
    opening = modulate(bytes(65_535), profile, sample_rate=RATE)[:2000]
    stream = np.concatenate([opening, opening, on_air(b"after", profile)])
    receiving = changed_profile(max_duration_s=0.16)  # whose frame has no layouts yet
    demodulate(on_air(b"warm", receiving), receiving, sample_rate=RATE)
    tracemalloc.start()
    packets = demodulate(stream, receiving, sample_rate=RATE)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert [packet.payload for packet in packets] == [b"after"]
    assert peak_bytes < 5e6  # the burst that is claimed has 17 MB of samples


def test_a_long_burst_is_read_whole_or_with_its_end_missing(rng):
    profile, payload = changed_profile(max_duration_s=0.01, code_rate="1/2"), rng.bytes(5000)
    received = on_air(payload, profile, esn0_db=20)
    for stream in (received, received[:-3000]):
        receiver = Receiver(profile, sample_rate=RATE)
        packets = [packet for block in np.array_split(stream, 7) for packet in receiver.feed(block)] + receiver.flush()
        assert [packet.payload for packet in packets] == [payload]
