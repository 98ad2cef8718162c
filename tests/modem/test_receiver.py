import dataclasses

import numpy as np
import pytest
from PIL import Image
from scipy.io import loadmat
from scipy.signal import resample_poly

from baselines import ideal_arrives, original_arrives
from sdr_link import LinkError, Receiver, demodulate, load_profile, modulate
from sdr_link.channel import Channel, Echo, GainTrace, StartupSwing
from sdr_link.modem.frames import packet as packet_frame
from sdr_link.modem.modes import Mode
from sdr_link.modem.rx.iterative_decoding import _perturbed_decode
from signals import RATE, changed_profile, noise, on_air, shaped
from trials import PROFILE_ROWS, ROWS, TILT, make_trial


def only_packet(samples, profile, sample_rate=RATE):
    (packet,) = demodulate(samples, profile, sample_rate=sample_rate)
    return packet


@pytest.mark.parametrize("sample_rate", [15.625e6, 20e6, 25e6, 30.72e6, 61.44e6, 100e6])
@pytest.mark.parametrize("size", [0, 1, 2, 100, 1715, 1752])
def test_every_size_arrives_at_every_rate_at_10_db(size, sample_rate, default, rng):
    payload = rng.bytes(size)
    packet = only_packet(on_air(payload, default, sample_rate, esn0_db=10), default, sample_rate)
    assert (packet.payload, packet.crc_ok) == (payload, True)


def test_a_bare_burst_from_another_pulse_shaper(default):
    packet = only_packet(shaped(default.framing.symbols(b"hello"), 2, 0.25), default)
    assert (packet.payload, packet.start_sample) == (b"hello", 2 * (100 - 12))
    with pytest.raises(dataclasses.FrozenInstanceError):
        packet.crc_ok = False


@pytest.mark.parametrize("row", ROWS.values(), ids=ROWS)
def test_sensitivity_and_no_error_floor(row, request):
    """Each row reaches 90% at least 0.35 dB below where it is tested, so that about 3% of packets fail here."""
    if row.trace:
        request.getfixturevalue("shared")
    esn0_db = 6.9 if row.faults.get("echoes") else 6.7
    assert sum(not make_trial(row, esn0_db, seed).arrives() for seed in range(30)) <= 3
    assert all(make_trial(row, 35, seed).arrives() for seed in range(30, 35))


@pytest.mark.parametrize("row", PROFILE_ROWS.values(), ids=PROFILE_ROWS)
def test_each_mode_arrives_a_little_above_its_sensitivity_and_far_above(row, request):
    if row.trace:
        request.getfixturevalue("shared")
    assert (
        sum(not make_trial(row, row.lowest_db + (2.2 if row.trace else 1.6), seed).arrives() for seed in range(8)) <= 1
    )
    assert all(make_trial(row, 40, seed).arrives() for seed in range(8, 10))


def test_the_yardsticks_stand_where_theory_puts_them():
    """With perfect synchronisation the code reaches 90% at 6.1 dB with soft decisions, and 8.4 dB with hard ones."""
    assert 3 <= sum(not ideal_arrives(make_trial(ROWS["offsets"], 6.1, seed)) for seed in range(120)) <= 24
    classic_noise = dataclasses.replace(ROWS["noise"], profile="classic")
    assert sum(original_arrives(make_trial(classic_noise, 8, seed)) for seed in range(10)) <= 3
    assert all(original_arrives(make_trial(classic_noise, 15, seed)) for seed in range(5))


def test_the_original_waveform_gives_its_picture(classic, shared):
    golden = loadmat(shared / "classic/transmitsignal.mat")["transmitsignal"].ravel()
    pixels = np.packbits(np.array(Image.open(shared / "classic/shannon13720.bmp")).T).tobytes()
    trace = GainTrace.from_csv(shared / "channels/usrp-2014-startup.csv")
    for seed in range(5):
        channel = Channel(trace=trace, esn0_db=10, dc_dbc=-20, delay_samples=100.2 * seed)
        packet = only_packet(
            channel.apply(resample_poly(golden, 1, 4), sample_rate=RATE, symbol_rate=12.5e6, seed=seed), classic
        )
        assert (packet.payload, packet.crc_ok) == (pixels, None)


@pytest.mark.parametrize("fill", [0x00, 0xFF, 0xAA])
@pytest.mark.parametrize("esn0_db", [7.5, 30])
@pytest.mark.parametrize("trace", [None, StartupSwing()], ids=["steady", "swing"])
def test_a_plain_classic_picture_is_not_mistaken_for_dc(fill, esn0_db, trace, classic):
    payload = bytes([fill]) * 800 + bytes([fill ^ 0x10]) + bytes([fill]) * 914
    assert only_packet(on_air(payload, classic, esn0_db=esn0_db, dc_dbc=-15, trace=trace), classic).payload == payload


@pytest.mark.parametrize(
    ("constellation", "code_rate", "esn0_db"),
    [("bpsk", "1/2", 2.5), ("qpsk", "1/2", 5.5), ("8psk", "3/4", 13), ("16qam", "3/4", 15), ("64qam", "3/4", 22)],
)
def test_the_header_tells_the_mode(constellation, code_rate, esn0_db, default, rng):
    sender = changed_profile(constellation=constellation, code_rate=code_rate)
    payload = rng.bytes(sender.max_payload_bytes)
    received = on_air(payload, sender, esn0_db=esn0_db, trace=StartupSwing(), cfo_hz=120e3, clock_ppm=50)
    assert only_packet(received, default).payload == payload


@pytest.mark.parametrize("echoes", [(), TILT, (Echo(240e-9, 0.5),)], ids=["flat", "tilt", "echo"])
@pytest.mark.parametrize(
    ("name", "cfo_hz", "clock_ppm"), [("default", 0, 0), ("default", -120e3, 50), ("classic", 7e3, -30)]
)
def test_estimates_are_true(name, cfo_hz, clock_ppm, echoes, request, rng):
    profile = request.getfixturevalue(name)
    received = on_air(
        rng.bytes(1715), profile, esn0_db=15, cfo_hz=cfo_hz, clock_ppm=clock_ppm, echoes=echoes, dc_dbc=-18
    )
    packet = only_packet(received, profile)
    assert packet.snr_db == pytest.approx(15, abs=0.5 if echoes else 0.2)
    assert packet.cfo_hz == pytest.approx(cfo_hz, abs=20)
    assert packet.clock_ppm == pytest.approx(clock_ppm, abs=3)
    assert packet.start_sample == pytest.approx(700, abs=1)
    assert packet.evm_percent == pytest.approx(100 * 10 ** (-15 / 20), rel=0.35 if echoes else 0.04)


@pytest.mark.parametrize("name", ["default", "classic", "fast", "wide", "narrow"])
def test_a_strong_burst_from_a_bench_needs_only_one_round(name, rng, monkeypatch):
    """That is what keeps the receiver in real time."""
    monkeypatch.setattr("sdr_link.modem.rx.burst.Burst._attempts", lambda *_: pytest.fail("it needed more"))
    profile = load_profile(name)
    payload, sample_rate = rng.bytes(profile.max_payload_bytes), profile.usual_sample_rate
    echoes = Echo(1 / profile.symbol_rate, 0.2j), Echo(-1 / profile.symbol_rate, -0.2j)
    received = on_air(payload, profile, sample_rate, esn0_db=30, echoes=echoes, cfo_hz=5e4, clock_ppm=20, dc_dbc=-20)
    assert only_packet(received, profile, sample_rate).payload == payload


def test_the_crc_picks_among_near_codewords(default, rng):
    """At 5.6 dB, a single decoding with perfect synchronisation loses about 40% of these."""
    layout = default.framing._whole_layout(Mode("qpsk", "3/4"), 1715)
    sent = layout.encode(rng.bytes(1715))
    decodings = [layout.decode(sent + noise(rng, len(sent), 10**-0.56), np.ones(len(sent))) for _ in range(100)]
    failed = [decoded for decoded in decodings if not decoded.crc_ok]
    mended = [decoded for decoded in map(_perturbed_decode, failed) if decoded.crc_ok]
    assert len(mended) > len(failed) / 3 > 8
    assert all(np.array_equal(decoded.symbols, sent) for decoded in mended)


def test_a_packet_that_fails_its_crc_is_returned_mostly_right(default, rng):
    payload = rng.bytes(1715)
    packet = only_packet(on_air(payload, default, esn0_db=4.3), default)
    assert packet.crc_ok is False
    assert 0 < (int.from_bytes(packet.payload) ^ int.from_bytes(payload)).bit_count() < 0.05 * 8 * 1715
    assert packet.snr_db == pytest.approx(4.3, abs=0.5)


def test_a_pulse_of_interference_is_weighted_down(default, rng):
    payload = rng.bytes(1715)
    received = on_air(payload, default, esn0_db=12)
    received[9000:9400] += noise(rng, 400, 3)
    assert only_packet(received, default).payload == payload


def test_an_agc_step_of_4_db_on_16qam(default, rng):
    payload, step = rng.bytes(3000), GainTrace(np.array([0, 300e-6, 301e-6, 1]), np.array([1, 1, 0.63, 0.63]))
    received = on_air(payload, changed_profile(constellation="16qam"), esn0_db=19, trace=step)
    assert only_packet(received, default).payload == payload


def test_a_later_frame_version_is_skipped_with_a_reason(default, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr(packet_frame, "VERSION", 2)
        burst = modulate(b"future", changed_profile(name="later"), sample_rate=RATE)
    assert demodulate(burst, default, sample_rate=RATE) == []
    assert "version (2)" in caplog.text


def test_a_header_cannot_make_the_receiver_wait_past_its_budget(default, caplog):
    burst = modulate(bytes(4000), changed_profile(max_duration_s=0.01), sample_rate=RATE)
    assert demodulate(burst, default, sample_rate=RATE) == []
    assert "max_duration_s" in caplog.text


@pytest.mark.parametrize("samples", [np.zeros((10, 2)), "text", np.zeros(10, np.uint8), [[1], [1, 2]], None])
def test_what_is_not_samples_is_refused(samples, default):
    with pytest.raises(LinkError):
        demodulate(samples, default, sample_rate=RATE)


@pytest.mark.parametrize(("name", "size"), [("default", 0), ("default", 30), ("default", 1715), ("classic", 1715)])
def test_swapped_i_and_q_are_found_and_named(name, size, request, rng):
    profile, payload = request.getfixturevalue(name), rng.bytes(size)
    straight = on_air(payload, profile, esn0_db=8, cfo_hz=30e3)
    swapped = straight.imag + 1j * straight.real
    receiver = Receiver(profile, sample_rate=RATE)
    found = [*receiver.feed_receptions(np.concatenate([swapped, swapped, straight])), *receiver.flush_receptions()]
    assert [(r.packet.payload, r.mirrored) for r in found] == [(payload, True), (payload, True), (payload, False)]
    assert found[0].packet.cfo_hz == pytest.approx(30e3, abs=2e3)


def test_inspection_shows_the_channel(default, rng):
    echo, swing = Echo(240e-9, 0.3j), StartupSwing()
    receiver = Receiver(default, sample_rate=RATE)
    received = on_air(rng.bytes(1715), default, esn0_db=10, echoes=(echo,), trace=swing, tail_samples=9000)
    (reception,) = receiver.feed_receptions(received)
    seen = reception.inspect()
    direct, late = (seen.paths[seen.path_delays_symbols == delay][0] for delay in (0, 3))
    assert late / direct == pytest.approx(echo.gain, abs=0.03)
    assert seen.correlation_lags_symbols[seen.correlation.argmax()] == 0
    assert seen.correlation.max() == pytest.approx((1 / 1.09 / 1.1) ** 0.5, abs=0.04)
    assert np.ptp(seen.phase_rad[:1000]) == pytest.approx(np.ptp(np.angle(swing(np.arange(12, 1012) * 80e-9))), abs=0.3)
    assert np.mean(seen.amplitude**2) == pytest.approx(np.mean(abs(received[800:20_000]) ** 2) / 1.2, rel=0.05)
    assert np.allclose(seen.eye[:, 8], seen.unequalised[300:500], atol=1e-3)
    assert 3 < seen.corrected_bits.sum() < 60


def test_a_preamble_without_a_header_is_a_near_miss(default):
    received = on_air(b"hello", default, esn0_db=15, cfo_hz=50e3, tail_samples=2000)
    received[1130:1350] = np.roll(received[1130:1350], 100)
    receiver = Receiver(default, sample_rate=RATE)
    assert receiver.feed(received) + receiver.flush() == []
    (miss,) = receiver.near_misses
    assert (miss.start_sample, miss.reason) == (700, "header damaged")
    assert miss.cfo_hz == pytest.approx(50e3, abs=3e3)
