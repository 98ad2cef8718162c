import numpy as np
import pytest

from sdr_link import LinkError, Receiver, demodulate, load_profile, modulate
from signals import RATE, changed_profile, on_air


@pytest.fixture
def fdm3():
    return load_profile("fdm3")


def test_channels_lie_where_the_profile_says_with_equal_power(fdm3, rng):
    spectrum = abs(np.fft.fft(modulate([rng.bytes(800) for _ in range(3)], fdm3, sample_rate=RATE), 25_000)) ** 2
    megahertz = np.fft.fftfreq(25_000, 1e6 / RATE)
    shares = [spectrum[abs(megahertz - centre) < 3.6].sum() / spectrum.sum() for centre in (-7.5, 0, 7.5)]
    assert shares == pytest.approx([1 / 3] * 3, abs=0.001)


def test_all_channels_or_one_whatever_the_blocks(fdm3, rng):
    payloads = [rng.bytes(800), rng.bytes(100), rng.bytes(500)]
    stream = np.tile(on_air(payloads, fdm3, esn0_db=18, cfo_hz=100e3, clock_ppm=40), 2)
    packets = demodulate(stream, fdm3, sample_rate=RATE)
    assert sorted((packet.channel, packet.payload) for packet in packets) == sorted(2 * list(enumerate(payloads, 1)))
    assert [packet.cfo_hz for packet in packets] == pytest.approx([100e3] * 6, abs=500)
    assert demodulate(stream, fdm3, sample_rate=RATE, channel=3) == [p for p in packets if p.channel == 3]
    receiver = Receiver(fdm3, sample_rate=RATE)
    assert [
        packet for block in np.array_split(stream, 97) for packet in receiver.feed(block)
    ] + receiver.flush() == packets


@pytest.mark.parametrize("swapped", [False, True])
def test_a_silent_channel_stays_silent_even_without_noise(swapped, fdm3):
    burst = modulate([b"low" * 99, None, None], fdm3, sample_rate=RATE)
    (packet,) = demodulate(burst.conj() if swapped else burst, fdm3, sample_rate=RATE)
    assert (packet.channel, packet.payload) == (1, b"low" * 99)


def test_any_number_of_channels(rng):
    profile = changed_profile(symbol_rate=2e6, channels={"count": 8, "spacing_hz": 2.6e6})
    payloads = [rng.bytes(50) for _ in range(8)]
    assert [
        packet.payload for packet in demodulate(on_air(payloads, profile, esn0_db=20), profile, sample_rate=RATE)
    ] == payloads


def test_misuse(fdm3):
    with pytest.raises(LinkError, match="each of its 3"):
        modulate([b"a", b"b"], fdm3, sample_rate=RATE)
    with pytest.raises(LinkError, match=r"22\.2 MHz wide"):
        modulate(b"a", fdm3, sample_rate=20e6)
    with pytest.raises(LinkError, match="from 1 to 3"):
        Receiver(fdm3, sample_rate=RATE, channel=0)
    with pytest.raises(LinkError, match="overlap"):
        changed_profile(channels={"count": 2, "spacing_hz": 12.5e6})
