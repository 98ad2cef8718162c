"""Putting a picture, a file, a text or a pipe on the air."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sdr_link.modem.advice import SENSITIVITY_DB, fitting_profiles, needed_esn0_db
from sdr_link.modem.compliance import ComplianceCheck
from sdr_link.modem.profile import Profile, ProfileLike
from sdr_link.radios import Radio, Signal
from sdr_link.recordings.formats import sigmf
from sdr_link.support.errors import LinkError
from sdr_link.support.limits import check_count, check_seconds
from sdr_link.support.notes import log
from sdr_link.support.signals import ShouldStop, sleep_unless, stopping
from sdr_link.support.units import format_wait
from sdr_link.transfer.outbox import Transmission
from sdr_link.workflows.encoding import Sources, listed_sources
from sdr_link.workflows.on_air import RadioLike, configured, describe, opened, radio_for, signal_of
from sdr_link.workflows.opening import PathLike, profile_or_default
from sdr_link.workflows.outputs import refuse_to_overwrite
from sdr_link.workflows.playback import Playback
from sdr_link.workflows.progress import Counter, OnProgress
from sdr_link.workflows.sent import Sent
from sdr_link.workflows.stations import seal_from
from sdr_link.workflows.uploading import send_two_way

_ENDLESS_INTERVAL_S = 0.1
_LONG_TRANSFER_S = 5
_WORTH_SWITCHING = 1.5  # times as fast


def send(
    source: Sources | None = None,
    *,
    radio: RadioLike,
    text: str | None = None,
    profile: ProfileLike | None = None,
    mode: str | None = None,
    two_way: bool = False,
    key: PathLike | None = None,
    timeout: float | None = None,
    count: int | None = None,
    forever: bool = False,
    interval: float | None = None,
    repair: float = 0,
    fit: bool = False,
    play: bool = False,
    progress: OnProgress | None = None,
    stop: ShouldStop | None = None,
    **settings: Any,
) -> Sent:
    """Transmit a picture, a file, a text or a pipe. A burst that breaks its profile's mask is refused.

    Examples:
        >>> sdr_link.send(text="hello", radio="simulated", address="air").bursts
        1

    Args:
        source: As for `encode`.
        radio: A config's name, its YAML file, or a `RadioConfig`.
        text: A text to send, in place of a source.
        profile: `default` if not given.
        mode: As for `encode`. With `two_way` and no mode, it follows the link.
        two_way: Repeat what is lost, until a receiver with `two_way` has saved it. The result is a `SentTwoWay`.
        key: A file from `keygen`, with which each packet is sealed.
        timeout: With `two_way`, give up after this many seconds without progress. Otherwise 30, or 15 of calling.
        count: How many times to send it; once if not given.
        forever: Send it until Ctrl-C or `stop`.
        interval: The seconds before each repeat: 0, or 0.1 with `forever`.
        repair: As for `encode`.
        fit: As for `encode`.
        play: The source is a recording: transmit its samples, not its bytes.
        progress: Is told of the bursts sent; with `two_way`, of the bytes confirmed.
        stop: Is asked between bursts whether to stop.
        **settings: Any key of the radio's config, or the flag for one: `address`, `frequency`, `tx_gain` and so on.

    Raises:
        NotConfirmed: With `two_way`, if the far end did not say that it has saved it.
    """
    check_count("--count", count)
    check_seconds("--interval", interval, may_be_zero=True)
    check_seconds("--timeout", timeout)
    one_way_flags = {
        "count": count,
        "forever": forever,
        "interval": interval,
        "repair": repair,
        "fit": fit,
        "play": play,
    }
    if two_way and (given := [name for name, value in one_way_flags.items() if value]):
        raise LinkError(
            f"--two-way sends one thing, once and exactly, and repeats what is lost. Leave --{given[0]} out."
        )
    if timeout and not two_way:
        raise LinkError("Only a two-way sender waits for anything. Add --two-way, or leave --timeout out.")
    if key is not None and play:
        raise LinkError("--play transmits a recording as it is, so it cannot be sealed. Leave --key out.")
    if forever and count:
        raise LinkError("--count and --forever each say how often to send. Give one of them.")
    config = configured(radio, settings)
    sources = listed_sources(source, text)
    if two_way:
        return send_two_way(
            sources,
            config,
            profile_or_default(profile),
            mode=mode,
            key=key,
            timeout=timeout,
            progress=progress,
            stop=stop,
        )
    for each in sources if config.driver == "replay" and config.address else ():
        refuse_to_overwrite(each, Path(config.address or ""))

    transmission: Transmission | Playback
    if play:
        transmission = Playback(sources, profile, is_altered=bool(repair or fit or mode))
        config = config.changed(sample_rate=config.sample_rate or transmission.sample_rate)
    else:
        chosen = profile_or_default(profile).in_mode(mode)
        transmission = Transmission(sources, chosen, repair=repair, fit=fit, envelope=seal_from(key, chosen))
        _warn_of_metadata(sources)
    profile = transmission.profile
    if transmission.is_stream and (forever or (count or 1) > 1):
        raise LinkError("A pipe can be read only once. Leave out --count and --forever, or send a file.")

    planned_rate = config.sample_rate or profile.usual_sample_rate
    burst_s = _checked_duration_s(transmission, planned_rate)  # before the radio is touched
    unopened = radio_for(config, profile, transmit=True, burst_s=burst_s)
    with stopping(stop, ends_by_ctrl_c=forever) as should_stop, opened(unopened, profile) as sender:
        if not math.isclose(sender.sample_rate, planned_rate, rel_tol=1e-6):
            _checked_duration_s(transmission, sender.sample_rate)
        log.info("Sending to %s.%s", describe(sender), " Ctrl-C stops it." * forever)
        total = None if forever or transmission.burst_count is None else transmission.burst_count * (count or 1)
        if total:
            _tell_duration(sender, profile, total, burst_s, has_mode=mode is not None)
        run = _Run(sender, transmission, Counter(progress, "Sending", total, "bursts"), should_stop)
        for number in itertools.count() if forever else range(count or 1):
            if number:
                sleep_unless(should_stop, _ENDLESS_INTERVAL_S * forever if interval is None else interval)
            if should_stop():
                break
            run.send_once()
    return Sent(run.counter.done, run.sample_count / sender.sample_rate, sender.underflows)


class _Run:
    def __init__(self, radio: Radio, transmission: Transmission | Playback, counter: Counter, stop: ShouldStop) -> None:
        self.counter = counter
        self.sample_count = 0
        self._radio = radio
        self._transmission = transmission
        self._should_stop = stop
        self._compliance = ComplianceCheck(transmission.profile, radio.sample_rate)

    def send_once(self) -> None:
        """A radio may gather bursts until it has a buffer's worth, so each pause in a pipe ends a call."""
        bursts = self._transmission.bursts(self._radio.sample_rate)
        wanted = itertools.takewhile(lambda _: not self._should_stop(), bursts)
        for has_samples, run in itertools.groupby(wanted, key=lambda burst: len(burst) > 0):
            if has_samples:
                self._radio.transmit(self._counted(run))

    def _counted(self, bursts: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        for burst in bursts:
            yield self._compliance.admit(burst) if self._transmission.is_stream else burst
            self.sample_count += len(burst)
            self.counter.advance()


def _checked_duration_s(transmission: Transmission | Playback, sample_rate: float) -> float:
    """Refuse it all if any burst breaks the profile's rules. Return the duration of the longest."""
    compliance = ComplianceCheck(transmission.profile, sample_rate)
    longest = 0
    for burst in transmission.typical_bursts(sample_rate):
        longest = max(longest, len(compliance.admit(burst)))
        if compliance.is_assured and isinstance(transmission, Transmission):
            break
    return longest / sample_rate


def _warn_of_metadata(sources: list[Any]) -> None:
    for source in sources:
        if isinstance(source, str | Path) and Path(source).suffix.lower() == sigmf.META:
            log.warning("%s goes as a file, and holds only JSON. To transmit its samples, add --play.", source)


def _tell_duration(radio: Radio, profile: Profile, bursts: int, burst_s: float, *, has_mode: bool) -> None:
    """Say how long a long transfer will take, and which profile would be quicker on this radio."""
    time_s = radio.sending_time_s(bursts, Signal(radio.sample_rate, profile.bandwidth_hz, burst_s))
    repeating = "USB cannot stream this rate, so each burst is repeated for a moment. " * radio.has_gaps
    if time_s is None or time_s < _LONG_TRANSFER_S:
        if repeating:
            log.info(repeating.strip())
        return

    def time_with_s(other: Profile) -> float:
        other_bursts = math.ceil(bursts * profile.max_payload_bytes / other.max_payload_bytes)
        return radio.sending_time_s(other_bursts, signal_of(other)) or math.inf

    advice = ""
    others = fitting_profiles(radio.widest_hz) if profile.channel_count == 1 and profile.frame.kind == "packet" else []
    if (best := min(others, key=time_with_s, default=None)) and time_with_s(best) * _WORTH_SWITCHING < time_s:
        needs_db = SENSITIVITY_DB[best.name]
        is_harder = needs_db > needed_esn0_db(len(profile.points), profile.code_rate) + 1
        condition = f", if the link has an Es/N0 above {needs_db:.0f} dB" * is_harder
        changes = [f"with --profile {best.name} at both ends"] * (best.name != profile.name)
        changes += ["without --mode"] * has_mode
        if change := " and ".join(changes):
            advice = f" {change.capitalize()} it would take {format_wait(time_with_s(best))}{condition}."
    log.info("%sThis will take about %s.%s", repeating, format_wait(time_s), advice)
