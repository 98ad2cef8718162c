"""Other people's frames, made without our transmitter."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc

from foreign_signals import BARKER_13, POINTS, Sender, preamble_then_data, psk, qam, template_of
from sdr_link import LinkError, Receiver, recover_symbols

QPSK = POINTS["qpsk"]
BARKER = Sender(preamble_then_data(BARKER_13 * QPSK[3], 300), rolloff=0.5)


def opening(n):
    return n < 32


def sender(rng, points=QPSK, known=opening, count=400, **settings):
    return Sender(template_of(points, known, count, rng), points, **settings)


def check(made, esn0_db, rng, count=2, **how):
    samples, payloads = made.send(count, esn0_db, rng, **how)
    packets = made.receive(samples)
    assert [(packet.payload, packet.suspect) for packet in packets] == [(payload, None) for payload in payloads]
    return packets


@pytest.mark.parametrize(
    ("name", "esn0_db", "rolloff", "samples_per_symbol", "symbol_rate", "error", "count"),
    [
        ("bpsk", 12, 0, 2.3, 10e6, -0.005, 1500),
        ("qpsk", 16, None, 8, 1e6, 0.005, 1000),
        ("8psk", 21, 0.15, 1.5, 9600, -0.0012, 1000),
        ("64qam", 29, 0.35, 4, 5e6, 0.0033, 1000),
        ("qpsk", 16, 0.25, 2, 10e6, 0.0047, 20_000),
    ],
)
def test_a_rate_that_is_off_is_followed_and_said(
    name, esn0_db, rolloff, samples_per_symbol, symbol_rate, error, count, rng
):
    waveform = {"rolloff": rolloff, "samples_per_symbol": samples_per_symbol, "symbol_rate": symbol_rate}
    (packet,) = check(sender(rng, POINTS[name], count=count, rate_error=error, **waveform), esn0_db, rng, 1)
    assert packet.symbol_rate == pytest.approx(symbol_rate * (1 + error), rel=1e-4)
    assert packet.clock_ppm == pytest.approx(1e6 * error, abs=100)


TEMPLATES = {
    "in the middle": lambda rng: template_of(QPSK, lambda n: abs(n - 400) < 16, 800, rng),
    "at the end": lambda rng: template_of(QPSK, lambda n: n >= 570, 600, rng),
    "long": lambda rng: template_of(QPSK, lambda n: n < 700, 900, rng),
    "pilots": lambda rng: template_of(QPSK, lambda n: (n < 32) | (n % 50 < 3), 600, rng),
    "pilots like the preamble": lambda rng: np.tile(template_of(QPSK, lambda n: n < 16, 100, rng), 5),
    "after 1010": lambda rng: np.append(np.tile(QPSK[[0, 3]], 150), template_of(QPSK, opening, 300, rng)),
    "after repeats": lambda rng: np.append(np.tile(BARKER_13, 25) * QPSK[0], template_of(QPSK, opening, 300, rng)),
    "tiny": lambda rng: template_of(QPSK, lambda n: n < 16, 30, rng),
    "spread": lambda rng: template_of(QPSK, lambda n: n % 20 == 3, 800, rng),
}


@pytest.mark.parametrize("make", TEMPLATES.values(), ids=TEMPLATES)
def test_frames_back_to_back_wherever_their_known_symbols_are(make, rng):
    made = Sender(make(rng), symbol_rate=5e6, rate_error=0.004)
    packets = check(made, 16, rng, 3, back_to_back=True)
    assert np.diff([packet.start_sample for packet in packets]) == pytest.approx(
        len(made.template) * made.period, abs=2
    )


def test_a_frames_edges_are_as_clean_as_its_middle_between_two_others(rng):
    made = sender(rng, psk(8), lambda n: abs(n - 150) < 16, 300)
    samples, _ = made.send(10, 20, rng, back_to_back=True)
    receptions = Receiver(made.profile, sample_rate=made.sample_rate).receptions([samples])
    errors = np.array([abs(each.symbols[:, None] - made.points).min(axis=1) ** 2 for each in receptions])
    assert errors[:, np.r_[:4, -4:0]].mean() < 1.4 * 10 ** (-20 / 10)


@pytest.mark.parametrize(("name", "esn0_db"), [("bpsk", 12), ("8psk", 21), ("16qam", 23)])
def test_a_sync_word_spread_through_the_frame(name, esn0_db, rng):
    check(sender(rng, POINTS[name], lambda n: n % 25 == 0, 1200, symbol_rate=5e6, rate_error=-0.003), esn0_db, rng)


@pytest.mark.parametrize(
    "known", [opening, lambda n: abs(n - 200) < 16, lambda n: n % 10 == 5], ids=["first", "mid", "spread"]
)
@pytest.mark.parametrize(
    ("steps", "esn0_db"), [(psk(2), 12), (psk(4), 15), (psk(4, 0.5), 15), (psk(8), 21)], ids=["2", "4", "π/4", "8"]
)
def test_differential_frames(steps, esn0_db, known, rng):
    check(sender(rng, steps, known, differential=True, symbol_rate=5e6, rate_error=0.002), esn0_db, rng, 1)


@pytest.mark.parametrize(("steps", "turn"), [(psk(2), -1), (psk(4), 1j**0.5), (psk(4, 0.5), 1j**0.5)])
def test_steps_that_are_described_turned_are_not_taken_for_a_carrier_offset(steps, turn, rng):
    made = sender(rng, steps, differential=True)
    samples, payloads = made.send(1, 16, rng)
    (packet,) = replace(made, template=made.template * turn, points=steps * turn).receive(samples)
    assert packet.payload == payloads[0]
    assert abs(packet.cfo_hz) < 1.1 * made.cfo * made.symbol_rate
    assert packet.snr_db == pytest.approx(16, abs=1)


def test_a_phase_jump_costs_a_differential_frame_one_step(rng):
    made = sender(rng, psk(4), differential=True, rolloff=None)
    steps, _ = made.frame(rng)
    jumped = np.where(np.arange(len(steps)) == 200, 1j * steps, steps)
    arguments = {"sample_rate": made.sample_rate, "symbol_rate": made.symbol_rate * 1.004, "rolloff": None}
    samples = made.noisy(made.burst(jumped, rng), 25, rng)
    found = recover_symbols(samples, **arguments, constellation=psk(4), template=made.template, differential=True)
    assert np.flatnonzero(abs(found - steps) > 0.5).tolist() == [200]


@pytest.mark.parametrize("points", [qam(16), np.array([1, 1j])])
def test_steps_that_are_not_psk_are_refused(points, rng):
    with pytest.raises(LinkError, match="evenly spaced"):
        sender(rng, points, differential=True).receive([])


def test_barker_13_at_12_db(rng):
    made = replace(BARKER, symbol_rate=5e6)
    samples, payloads = made.send(20, 12, rng)
    packets = made.receive(samples)
    assert len(packets) == 20
    assert sum(packet.payload in payloads for packet in packets) >= 18  # theory spoils 2% of them


def test_barker_13_is_not_found_in_other_traffic_or_noise(rng):
    for signal, esn0_db in (rng.choice(QPSK, 40_000), 14), (rng.choice(qam(16), 20_000), 25), (np.zeros(20_000), 0):
        assert BARKER.receive(BARKER.noisy(BARKER.burst(signal, rng), esn0_db, rng)) == []


def test_a_short_word_in_the_data_starts_no_frame(rng):
    """Not even in the part of a frame with which the recording opens."""
    made = Sender(preamble_then_data(BARKER_13, 300), psk(2), symbol_rate=5e6)
    frames = [made.frame(rng)[0] for _ in range(4)]
    for place, frame in zip((150, 60, 200, 110), frames, strict=True):
        frame[place : place + 13] = BARKER_13
    samples = made.noisy(made.burst(np.concatenate(frames), rng), 15, rng)[4 * 150 :]
    starts = [packet.start_sample / 4 + 50 for packet in made.receive(samples)]
    assert starts == pytest.approx([313, 626, 939], abs=1.5)


@pytest.mark.parametrize("known", [opening, lambda n: n % 10 == 0], ids=["preamble", "spread"])
def test_blocks_of_any_size_give_the_same_frames(known, rng):
    made = sender(rng, known=known, symbol_rate=5e6, rate_error=0.003)
    samples, payloads = made.send(3, 16, rng)
    receiver = Receiver(made.profile, sample_rate=made.sample_rate)
    blocks = np.split(samples.conj(), np.sort(rng.integers(len(samples), size=30)))
    packets = [reception.packet for reception in receiver.receptions(blocks)]
    assert packets == made.receive(samples.conj())
    assert [packet.payload for packet in packets] == payloads


def test_the_errors_expected_are_those_of_theory(rng):
    made = sender(rng, count=4000, symbol_rate=5e6)
    samples, _ = made.send(1, 9, rng)
    (reception,) = Receiver(made.profile, sample_rate=made.sample_rate).receptions([samples])
    assert reception.packet.suspect == "wrong"
    assert reception.judgement.expected_errors == pytest.approx(3968 * erfc((10**0.9 / 2) ** 0.5), rel=0.35)


@pytest.mark.parametrize(
    ("sent", "assumed"), [(psk(8), QPSK), (qam(16), QPSK), (QPSK, QPSK[[0, 3]]), (QPSK, qam(16)), (QPSK, psk(8))]
)
def test_a_wrong_constellation_is_marked(sent, assumed, rng):
    made = Sender(template_of(QPSK[[0, 3]], opening, 600, rng), sent)
    samples, _ = made.send(1, 28, rng)
    assert [packet.suspect for packet in replace(made, points=assumed).receive(samples)] == ["wrong"]


def test_a_plain_payload_is_not_taken_for_a_smaller_constellation(rng):
    made = sender(rng, qam(16), count=600)
    frame = np.where(np.isnan(made.template), np.resize(made.points[[0, 15]], 600), made.template)
    assert [packet.suspect for packet in made.receive(made.noisy(made.burst(frame, rng), 28, rng))] == [None]


def test_a_slip_is_marked_whether_or_not_a_pilot_turns_it_back(rng):
    made = sender(rng, known=lambda n: (n < 32) | (n % 40 == 0))
    for _ in range(3):
        samples, _ = made.send(1, 20, rng)
        samples[1300:] *= 1j
        assert [packet.suspect for packet in made.receive(samples)] == ["wrong"]


@pytest.mark.parametrize(("kept", "suspect"), [(np.s_[:1985], "cut"), (np.s_[420:], "cut"), (np.s_[398:2004], None)])
def test_a_frame_is_cut_if_it_lacks_a_symbol(kept, suspect, rng):
    """Its symbols peak from about sample 402 to 1998."""
    made = sender(rng, known=lambda n: abs(n - 200) < 16)
    samples, _ = made.send(1, 18, rng)
    (packet,) = made.receive(samples[kept])
    assert (packet.suspect, packet.is_damaged) == (suspect, bool(suspect))
    assert packet.snr_db == pytest.approx(18, abs=1.5)
