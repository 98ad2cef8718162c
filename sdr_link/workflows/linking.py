"""Carrying IP or UDP over two radios, and making a key for them."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sdr_link.link.datagrams import MIN_QUEUE_BYTES, Relay
from sdr_link.link.gate import describe_rejected
from sdr_link.link.keys import write_new_key
from sdr_link.link.packets import Role
from sdr_link.link.repeats import RadioDecoder
from sdr_link.link.station import Station
from sdr_link.link.tun import Tun
from sdr_link.link.udp import UdpPorts
from sdr_link.modem.profile import ProfileLike
from sdr_link.support.errors import LinkError
from sdr_link.support.limits import check_seconds
from sdr_link.support.notes import log
from sdr_link.support.signals import ShouldStop, stopping
from sdr_link.support.workers import checked_jobs
from sdr_link.workflows.live.page import LivePage
from sdr_link.workflows.on_air import RadioLike, configured, describe
from sdr_link.workflows.opening import PathLike, as_path, profile_or_default
from sdr_link.workflows.progress import Counter, OnProgress
from sdr_link.workflows.stations import seal_from, station_on_air

_QUEUED_BURSTS = 64  # how much the queue holds, in the present mode
_SILENT_AFTER_S = 6.0  # two keepalives


@dataclass(frozen=True)
class Linked:
    """What `link` carried."""

    sessions: int
    """How often it found the far end: once, and again after each restart there."""
    sent: int
    """Datagrams."""
    received: int
    dropped: int
    """Those that found the queue full, or that this computer would not take."""
    repeats: int
    """Bursts whose data was sent again."""
    rejected: dict[str, int]
    """Packets that were ignored, by reason: `unsealed`, `forged`, `replayed`, `stale` and so on."""


def link(
    *,
    radio: RadioLike,
    tun: str | None = None,
    udp: str | None = None,
    key: PathLike | None = None,
    profile: ProfileLike | None = None,
    mode: str | None = None,
    timeout: float | None = None,
    live: int | None = None,
    jobs: int | None = 1,
    progress: OnProgress | None = None,
    stop: ShouldStop | None = None,
    **settings: Any,
) -> Linked:
    """Carry datagrams to and from another `link`, until Ctrl-C. They arrive in order, and never twice.

    Args:
        radio: A config's name, its YAML file, or a `RadioConfig`.
        tun: Make a network interface with this address, such as "10.0.0.1/24". It needs Linux, and root.
        udp: Or carry what comes to one UDP port, and send what arrives to another: "5000:5001".
        key: A file from `keygen`, the same at both ends.
        profile: `default` if not given.
        mode: Send data in this mode only. Otherwise the mode follows the link.
        timeout: Stop after this many seconds.
        live: A port for the live page, or 0 for any.
        jobs: How many threads share a backlog of samples. None is one for each core.
        progress: Is told of the datagrams carried, with the state of the link, about four times a second.
        stop: Is asked between blocks whether to stop.
        **settings: As for `send` and `receive`.
    """
    check_seconds("--timeout", timeout)
    jobs = checked_jobs(jobs)
    if (tun is None) == (udp is None):
        raise LinkError("A link carries one thing. Give either --tun 10.0.0.1/24 or --udp 5000:5001.")
    port, role = (UdpPorts(str(udp)), Role.UDP) if tun is None else (Tun(str(tun)), Role.IP)
    config = configured(radio, settings)
    profile = profile_or_default(profile)
    seal = seal_from(key, profile)
    relay = Relay(port)
    with (
        LivePage(live) as page,
        port,
        station_on_air(config, profile, role, relay, seal, mode) as station,
        stopping(stop, ends_by_ctrl_c=True) as should_stop,
        relay,
    ):
        if seal is None:
            log.warning("There is no --key, so anyone in range can read this link, and inject packets into it.")
        port.start()
        log.info("Carrying %s, over %s. Ctrl-C stops it.", port.description, describe(station.listener.radio))
        decoder = RadioDecoder(station.listener, profile, None, jobs)
        arrivals = station.run(decoder, page.tap(station.listener, decoder.receiver), page)
        counter = Counter(progress, "Linking", None, "datagrams")
        _carry(station, arrivals, relay, counter, should_stop, timeout or math.inf)
        log.info("%s.", _status(station, relay))
    counts = station.endpoint.counts
    dropped = relay.dropped + relay.refused
    return Linked(counts.sessions, relay.sent, relay.received, dropped, counts.repeats, station.rejected)


def keygen(output: PathLike) -> Path:
    """Write a new key that only its owner can read, and return its path. It never replaces a file.

    Examples:
        >>> workflows.keygen("link.key").name
        'link.key'
    """
    if str(output) == "-":
        raise LinkError("A key goes into a file that only you can read. Give -o a name, such as link.key.")
    write_new_key(path := as_path(output, "The key"))
    return path


def _carry(
    station: Station,
    arrivals: Iterable[list[bytes]],
    relay: Relay,
    counter: Counter,
    should_stop: ShouldStop,
    timeout_s: float,
) -> None:
    endpoint = station.endpoint
    stop_at = time.monotonic() + timeout_s
    state = _state(station)
    for datagrams in arrivals:
        relay.deliver(datagrams)
        if endpoint.session and endpoint.session.rung:
            relay.room_bytes = max(_QUEUED_BURSTS * endpoint.session.rung.room_bytes, MIN_QUEUE_BYTES)
        if state != (state := _state(station)):
            log.info("%s.", state)
        if counter.is_due:
            counter.advance(relay.sent + relay.received - counter.done, _status(station, relay))
        if should_stop() or time.monotonic() > stop_at:
            return


def _state(station: Station) -> str:
    if (session := station.endpoint.session) is None:
        return "No answer from the far end"
    if session.is_over:
        return "The far end has left"
    return "The far end is silent" if time.monotonic() > session.heard_at + _SILENT_AFTER_S else "Linked"


def _status(station: Station, relay: Relay) -> str:
    session = station.endpoint.session
    state = _state(station)
    if session and session.rung and state == "Linked":
        state += f" in {session.rung.mode.name} at {session.rate.esn0_db:z.0f} dB"
    return (
        f"{state}; {relay.sent:,} sent, {relay.received:,} received, {relay.dropped + relay.refused:,} dropped, "
        f"{station.endpoint.counts.repeats:,} repeats{describe_rejected(station.rejected)}"
    )
