"""Measuring a link, and finding the gains and the profile for it."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from sdr_link.link.advice import advice_for, crystal_correction, mode_supported, profile_supported
from sdr_link.link.auto_gain import find_gains
from sdr_link.link.link_test import LinkTest
from sdr_link.link.score import Score, best_of
from sdr_link.modem.advice import needed_esn0_db
from sdr_link.modem.compliance import ComplianceCheck
from sdr_link.modem.profile import Profile, ProfileLike
from sdr_link.modem.transmitter import modulate
from sdr_link.radios import Radio, RadioConfig
from sdr_link.radios.replay import capture_path
from sdr_link.recordings import recording_files
from sdr_link.report import Report
from sdr_link.report.live.controls import Controls
from sdr_link.support.errors import LinkError
from sdr_link.support.limits import check_count
from sdr_link.support.notes import log
from sdr_link.support.signals import ShouldStop, stopping
from sdr_link.workflows.live.page import LivePage
from sdr_link.workflows.on_air import RadioLike, configured, describe, opened, radio_for
from sdr_link.workflows.opening import PathLike, profile_or_default
from sdr_link.workflows.outputs import report_path
from sdr_link.workflows.progress import Counter, OnProgress
from sdr_link.workflows.warm_up import load_kernels

MAX_SWEPT_GAINS = 200
MAX_PACKETS = 100_000

_PROBE_PACKETS = 2
_AMPLE_SNR_DB = 30  # for the fastest built-in profile, with margin
_AMPLE_MARGIN_DB = 12
_NOT_FOR_WANT_OF_GAIN = ("compression", "phase noise", "narrow filter", "strong echo", "interferer")


@dataclass(frozen=True)
class Loopback:
    """What `loopback` measured."""

    best: Score
    sweep: list[Score]
    """A score for each pair of gains that was tried in full."""
    advice: str
    """What to change next."""
    profile: str
    recommended_profile: str | None
    """The fastest that has a margin on this link, at this sample rate."""
    recommended_mode: str | None
    """The ladder's fastest that has a margin on the profile tested."""
    xo_correction: tuple[str, int] | None
    """Between two radios, one of them a Pluto: "sender" or "receiver", and the `xo_correction` to give it."""
    sample_rate: float
    frequency_hz: float | None

    @property
    def recommended(self) -> dict[str, float | str] | None:
        """The best gains, if they delivered everything without clipping."""
        best = self.best
        is_usable = best.delivered == best.sent and not best.clipped_samples
        return {"tx_gain_db": best.tx_gain_db, "rx_gain_db": best.rx_gain_db} if is_usable else None


def loopback(
    *,
    radio: RadioLike,
    profile: ProfileLike | None = None,
    mode: str | None = None,
    packets: int = 20,
    rx_radio: RadioLike | None = None,
    rx_address: str | None = None,
    sweep_tx: Sequence[float] = (),
    sweep_rx: Sequence[float] = (),
    auto_gain: bool = False,
    report: PathLike | None = None,
    live: int | None = None,
    progress: OnProgress | None = None,
    on_score: Callable[[Score], object] | None = None,
    stop: ShouldStop | None = None,
    **settings: Any,
) -> Loopback:
    """Send known packets from a radio to itself, or to a second one, and score what arrives.

    Examples:
        >>> workflows.loopback(radio="simulated", packets=3).best.delivered
        3

    Args:
        radio: The sender's config, and the receiver's unless `rx_radio` is given.
        profile: `default` if not given.
        mode: The one to test in; the profile's own if not given.
        packets: How many to send at each pair of gains.
        rx_radio: The config of a second radio, which receives. It is tuned to the first.
        rx_address: The second radio's address.
        sweep_tx: TX gains to try, in dB.
        sweep_rx: RX gains to try. With both, every pair is tried.
        auto_gain: Find the gains first, from the lowest up, without clipping.
        report: Where to write a page of plots, of a run at the best gains.
        live: A port for the live page, or 0 for any. Without a sweep, each receive gain that the page sets gets a
            score of its own, and the last is the result.
        progress: Is told of the pairs of gains tried.
        on_score: Is given the score of each pair as it is measured.
        stop: Is asked between bursts whether to stop.
        **settings: As for `send` and `receive`.
    """
    check_count("--packets", packets, most=MAX_PACKETS)
    _check_sweeps(sweep_tx, sweep_rx, auto_gain)
    page = report_path(report)
    live_page = LivePage(live, is_hurried=False)  # a round is queued whole before it is decoded
    profile = profile_or_default(profile).in_mode(mode)
    sender, receiver = _radios(*_configs(radio, rx_radio, rx_address, settings), profile)
    if auto_gain and sender.config.driver == "replay":
        raise LinkError("A replay has no gains to find. Leave --auto-gain out.")
    _check_gains(sender, sweep_tx, receiver, sweep_rx)  # as far as they can be before anything is touched
    ComplianceCheck(profile, sender.sample_rate).admit(
        modulate(bytes(profile.max_payload_bytes), profile, sample_rate=sender.sample_rate)
    )

    with live_page, stopping(stop) as should_stop, ExitStack() as radios:
        for each in dict.fromkeys([receiver, sender]):
            radios.enter_context(opened(each, profile))
        _check_gains(sender, sweep_tx, receiver, sweep_rx)
        _check_audible(sender, receiver)
        load_kernels()  # or the first bursts would be lost while they compile
        log.info("Testing %s.", " into ".join(map(describe, dict.fromkeys([sender, receiver]))))
        is_by_hand = not (auto_gain or len(sweep_tx) or len(sweep_rx))
        bench = _Bench(sender, receiver, profile, should_stop, live_page, is_by_hand)
        swept: list[Sequence[float | None]] = [list(gains_db) or [None] for gains_db in (sweep_tx, sweep_rx)]
        pairs = [bench.find_gains()] if auto_gain else [(tx, rx) for tx in swept[0] for rx in swept[1]]

        scores: list[Score] = []
        counted = Counter(progress, "Testing", len(pairs), "pairs").each(pairs)
        for score in bench.measure_each(counted, packets, is_reported=page is not None and len(pairs) == 1):
            if should_stop() and scores:
                break
            scores.append(score)
            if on_score and not should_stop():
                on_score(score)
        best = scores[-1] if is_by_hand else best_of(scores)
        if page and not should_stop():
            if bench.report is None:  # a report for each pair of a sweep would not fit in memory
                bench.measure(*pairs[scores.index(best)], packets, is_reported=True)
            assert bench.report is not None
            bench.report.write(page)
            log.info("Wrote %s.", page)

        is_replay = receiver.config.driver == "replay"
        advice = advice_for(best, profile, sender, receiver, bench.verdicts.get(best))
        fastest = profile_supported(best, profile, sender, receiver)
        rung = mode_supported(best, profile)
        return Loopback(
            best=best,
            sweep=scores,
            advice="A replay has no gains to set." if is_replay else advice,
            profile=profile.name,
            recommended_profile=fastest.name if fastest else None,
            recommended_mode=rung.name if rung else None,
            xo_correction=crystal_correction(best, sender, receiver),
            sample_rate=receiver.sample_rate,
            frequency_hz=receiver.frequency_hz,
        )


@dataclass
class _Bench:
    sender: Radio
    receiver: Radio
    profile: Profile
    should_stop: ShouldStop
    live_page: LivePage
    is_by_hand: bool  # the receive gain is the page's to set
    report: Report | None = None  # of the last run that asked for one
    verdicts: dict[Score, str] = field(default_factory=dict)  # on the runs that lost packets, but not for want of gain

    def measure_each(
        self, pairs: Iterable[tuple[float | None, float | None]], packets: int, *, is_reported: bool
    ) -> Iterator[Score]:
        """A new gain from the page ends a score, and the next takes the packets that are left."""
        for pair in pairs:
            left = packets
            while left:
                self.live_page.follow_gain()
                score = self.measure(*pair, left, is_reported=is_reported)
                left = 0 if self.should_stop() else left - score.sent
                if score.sent or not left:
                    yield score

    def measure(
        self,
        tx_gain_db: float | None,
        rx_gain_db: float | None,
        packets: int,
        *,
        is_reported: bool = False,
        is_probe: bool = False,
    ) -> Score:
        """A gain of None stays as it is."""
        self.receiver.set_gains(rx_gain_db=rx_gain_db)
        self.sender.set_gains(tx_gain_db=tx_gain_db)
        test = LinkTest(self.sender, self.receiver, self.profile)
        receiver, live_page = test.decoder.receiver, self.live_page
        report = Report(receiver, "", frequency_hz=self.receiver.frequency_hz, is_radio=True)
        controls = None if self.is_by_hand else Controls()
        live_page.watch(receiver, self.receiver, controls=controls, dropped_samples=lambda: test.dropped_samples)
        test.observers = [report, live_page]
        score = test.run(packets, lambda: self.should_stop() or live_page.wants_other_gain)
        if is_reported:
            self.report = report
            report.title = f"Loopback: {score.delivered} of {score.sent} delivered"
        if score.delivered < score.sent and not is_probe and not self.should_stop():
            verdicts = report.verdicts
            if verdicts and verdicts[0].kind in _NOT_FOR_WANT_OF_GAIN:
                self.verdicts[score] = str(verdicts[0])
        return score

    def find_gains(self) -> tuple[float | None, float | None]:
        needed_db = needed_esn0_db(len(self.profile.points), self.profile.code_rate)
        return find_gains(
            lambda tx_gain_db, rx_gain_db: self.measure(tx_gain_db, rx_gain_db, _PROBE_PACKETS, is_probe=True),
            self.sender.gain_range_db("tx"),
            self.receiver.gain_range_db("rx"),
            wanted_snr_db=max(_AMPLE_SNR_DB, needed_db + _AMPLE_MARGIN_DB),
        )


def _configs(
    radio: RadioLike, rx_radio: RadioLike | None, rx_address: str | None, settings: Mapping[str, Any]
) -> tuple[RadioConfig, RadioConfig | None]:
    """The sender's, and the receiver's unless the first radio is to hear itself. It is tuned to the first."""
    if rx_radio is None:
        first = configured(radio, settings)
        second = configured(first, {"address": rx_address})
        if "xo_correction_hz" in type(second).model_fields:  # each has a crystal of its own
            second = second.model_copy(update={"xo_correction_hz": None})
    else:
        first = configured(radio, {key: value for key, value in settings.items() if not key.startswith("rx_")})
        shared = {key: value for key, value in settings.items() if key.startswith(("rx_", "sample_rate", "buffer_"))}
        second = configured(rx_radio, shared | {"address": rx_address, "frequency_hz": first.frequency_hz})
    if first.driver == "replay" and any(map(os.path.lexists, recording_files(capture_path(first)))):
        raise LinkError(f"A loopback would overwrite {first.address}. Give --address a new name.")
    if (second.driver, second.address) != (first.driver, first.address):
        return first, second
    if rx_radio is not None:
        raise LinkError("--rx-radio names a second radio, which needs an address of its own. Give --rx-address.")
    return first, None


def _radios(first: RadioConfig, second: RadioConfig | None, profile: Profile) -> tuple[Radio, Radio]:
    sender = radio_for(first, profile, transmit=True, receive=second is None)
    return sender, sender if second is None else radio_for(second, profile, receive=True)


def _check_sweeps(sweep_tx: Sequence[float], sweep_rx: Sequence[float], auto_gain: bool) -> None:
    if auto_gain and (len(sweep_tx) or len(sweep_rx)):
        raise LinkError("--auto-gain and a sweep each choose the gains. Give one of them.")
    for flag, gains in (("--sweep-tx", sweep_tx), ("--sweep-rx", sweep_rx)):
        if isinstance(gains, str) or len(gains) > MAX_SWEPT_GAINS:
            raise LinkError(f"{flag} is a list of at most {MAX_SWEPT_GAINS} gains, such as range(10, 60, 10).")


def _check_gains(sender: Radio, tx_gains_db: Sequence[float], receiver: Radio, rx_gains_db: Sequence[float]) -> None:
    """A gain out of range is better found before the sweep than in it."""
    for gain_db in tx_gains_db:
        sender.check_gain("tx", gain_db)
    for gain_db in rx_gains_db:
        receiver.check_gain("rx", gain_db)


def _check_audible(sender: Radio, receiver: Radio) -> None:
    if sender is receiver and not sender.is_full_duplex:
        raise LinkError(
            "This radio is half duplex, so it cannot hear itself. A loopback needs a second radio: give --rx-address, "
            "and --rx-radio if it is of another kind."
        )
    if receiver.has_gaps and not sender.has_gaps:
        log.warning("The receiver has gaps at this rate, and the sender does not repeat. Use --profile narrow.")
