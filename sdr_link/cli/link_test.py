"""Sending known packets from one radio to another, and scoring what arrives."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from statistics import fmean, median

import numpy as np

from sdr_link.cli.on_air import BlockDecoder, Interruption, refuse_violations
from sdr_link.modem.advice import fastest_profile
from sdr_link.modem.packet import Packet, Reception
from sdr_link.modem.profile import Profile
from sdr_link.modem.transmitter import modulate
from sdr_link.radios import Listener, Meter, Radio
from sdr_link.report import Report

_BURSTS_A_ROUND = 6  # few enough to be queued whole, so that the speed of decoding costs none
_READS_TO_ARRIVE = 6  # four stale buffers, one in which the signal starts, and a whole one
_RECOGNISABLE_BER = 0.4  # unrelated payloads differ in half of their bits
_AS_GOOD_EVM_RATIO = 1.12  # 1 dB
_LOW_PEAK_DBFS, _BEST_PEAK_DBFS, _HIGH_PEAK_DBFS = -30, -12, -3


@dataclass(frozen=True)
class Score:
    """The result at one pair of gains. The figures from `ber` on are over the packets detected, or None."""

    tx_gain_db: float
    rx_gain_db: float | str
    sent: int
    delivered: int
    detected: int
    peak_dbfs: float
    clipped_samples: int
    dropped_samples: int
    overflows: int
    underflows: int
    ber: float | None
    evm_percent: float | None
    snr_db: float | None
    cfo_hz: float | None
    clock_ppm: float | None


class LinkTest:
    """One run, at the gains that the radios have now."""

    def __init__(self, sender: Radio, receiver: Radio, profile: Profile, *, reports: bool = False) -> None:
        self._sender, self._receiver, self._profile = sender, receiver, profile
        self._meter, self._dropped_samples = Meter(), 0
        self._decoder = BlockDecoder(profile, receiver.sample_rate)
        self.report = Report(self._decoder.receiver, "", frequency_hz=receiver.frequency_hz) if reports else None
        self._arrivals: list[tuple[Packet, float]] = []  # each with its share of wrong bits

    def run(self, packets: int, interruption: Interruption) -> Score:
        # New payloads each time, so that nothing left in a buffer can pass for them.
        rng, sent = np.random.default_rng(), 0
        overflows, underflows = self._receiver.overflows, self._sender.underflows
        while sent < packets and not interruption:
            count = min(_BURSTS_A_ROUND * self._profile.channel_count, packets - sent)
            self._round([rng.bytes(self._profile.max_payload_bytes) for _ in range(count)])
            sent += count

        def typical(name: str) -> float | None:
            return median(getattr(packet, name) for packet, _ in self._arrivals) if self._arrivals else None

        return Score(
            tx_gain_db=self._sender.config.tx_gain_db,
            rx_gain_db=self._receiver.config.rx_gain_db,
            sent=sent,
            delivered=sum(ber == 0 and packet.crc_ok is not False for packet, ber in self._arrivals),
            detected=len(self._arrivals),
            peak_dbfs=self._meter.peak_dbfs,
            clipped_samples=self._meter.clipped_samples,
            dropped_samples=self._dropped_samples,
            overflows=self._receiver.overflows - overflows,
            underflows=self._sender.underflows - underflows,
            ber=fmean(ber for _, ber in self._arrivals) if self._arrivals else None,
            **{name: typical(name) for name in ("evm_percent", "snr_db", "cfo_hz", "clock_ppm")},
        )

    def _round(self, awaited: list[bytes]) -> None:
        profile, rate = self._profile, self._sender.sample_rate
        by_channel = (awaited[n :: profile.channel_count] for n in range(profile.channel_count))
        bursts = [modulate(payloads, profile, sample_rate=rate) for payloads in zip_longest(*by_channel)]
        for burst in bursts:
            refuse_violations(burst, profile, rate)

        with Listener(self._receiver) as listener:
            wait: Callable[[], None] = partial(listener.wait_for_reads, _READS_TO_ARRIVE)
            self._sender.transmit(bursts, hold=wait)
            if not self._sender.has_gaps:
                wait()
            listener.stop()
            for block in listener:
                self._meter.add(block.samples)
                if awaited:
                    if self.report:
                        self.report.add_samples(block.samples)
                    self._match(self._decoder.feed(block), awaited)
            self._match(self._decoder.cut(), awaited)
        self._dropped_samples += listener.dropped_samples

    def _match(self, receptions: Iterable[Reception], awaited: list[bytes]) -> None:
        """Score only a packet's first copy: a Pluto's repeats would flatter a poor link."""
        for reception in receptions:
            if not awaited:
                return
            ber, payload = min((_bit_error_rate(reception.packet.payload, each), each) for each in awaited)
            if ber < _RECOGNISABLE_BER:
                awaited.remove(payload)
                self._arrivals.append((reception.packet, ber))
                if self.report:
                    self.report.add_reception(reception)


def _bit_error_rate(received: bytes, sent: bytes) -> float:
    if len(received) != len(sent):
        return 1
    return (int.from_bytes(received) ^ int.from_bytes(sent)).bit_count() / (8 * len(sent))


def best_of(scores: Sequence[Score]) -> Score:
    """The most delivered, without clipping if that can be, at the least power whose EVM is within 1 dB of the best."""

    def merit(score: Score) -> tuple[int, bool]:
        return score.delivered, not score.clipped_samples

    def evm(score: Score) -> float:
        return np.inf if score.evm_percent is None else score.evm_percent

    top = [score for score in scores if merit(score) == max(map(merit, scores))]
    as_good = [score for score in top if evm(score) <= _AS_GOOD_EVM_RATIO * min(map(evm, top))]
    return min(as_good, key=lambda score: (score.tx_gain_db, evm(score)))


def profile_supported(score: Score, tested: Profile, radios: Iterable[Radio]) -> Profile | None:
    """The fastest built-in profile that this link would carry, at the radios' present rate and bandwidth."""
    if score.snr_db is None or score.evm_percent is None:
        return None
    bandwidth_hz = min(min(radio.sample_rate, radio.usable_bandwidth_hz or np.inf) for radio in radios)
    esn0_db = min(score.snr_db, -20 * float(np.log10(max(score.evm_percent, 0.1) / 100)))
    return fastest_profile(tested, esn0_db, bandwidth_hz=bandwidth_hz)


def advice_for(score: Score) -> str:
    change_db = _BEST_PEAK_DBFS - score.peak_dbfs
    if score.clipped_samples:
        return f"The receiver clips. Lower --rx-gain by {-change_db:.0f} dB or more, or add attenuation."
    if not score.detected:
        return "Nothing was heard. Check cables, antenna ports and frequency, then raise the gains."
    if score.peak_dbfs < _LOW_PEAK_DBFS:
        return f"The level is low. Raise --rx-gain by about {change_db:.0f} dB."
    if score.delivered < score.sent:
        if score.dropped_samples or score.overflows or score.underflows:
            return "Samples were lost between radio and computer. Lower --sample-rate, or use --profile narrow."
        return "Packets were lost at a good level. Raise --tx-gain, or use --profile robust."
    if score.peak_dbfs > _HIGH_PEAK_DBFS:
        return f"The level is close to clipping. Lower --rx-gain by about {-change_db:.0f} dB."
    return "These gains are good."
