"""Decoding recordings.

A long recording is cut into the same `parts` however many `workers` there are, and each part gets a new receiver.
One `reading` passes on what they found, in order. So workers change nothing but the time taken.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO, Unpack

from sdr_link.modem.profile import ProfileLike, load_profile
from sdr_link.recordings import find_recordings
from sdr_link.support.errors import LinkError
from sdr_link.support.limits import as_hertz, check_count
from sdr_link.support.notes import log
from sdr_link.support.units import format_rate
from sdr_link.support.workers import MAX_JOBS
from sdr_link.workflows.decoding.parts import Request
from sdr_link.workflows.decoding.reading import read_recording
from sdr_link.workflows.decoding.workers import Workers
from sdr_link.workflows.delivery import Delivery, OnPacket, Received
from sdr_link.workflows.opening import Opener, PathLike, ReadingOptions, as_path
from sdr_link.workflows.outputs import report_path
from sdr_link.workflows.progress import OnProgress


def decode(
    captures: PathLike | Sequence[PathLike],
    output: PathLike | BinaryIO | None = None,
    *,
    profile: ProfileLike | None = None,
    offset: float | str | None = None,
    channel: int | None = None,
    annotate: bool = False,
    report: PathLike | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
    on_packet: OnPacket | None = None,
    on_error: Callable[[LinkError], object] | None = None,
    keep: bool = True,
    **reading: Unpack[ReadingOptions],
) -> Received:
    """Find the packets in recordings, save what they carry, and say why any failed.

    Examples:
        >>> _ = sdr_link.encode(b"hello", "burst.sigmf-meta")
        >>> result = sdr_link.decode("burst.sigmf-meta")
        >>> result.contents, result.packets[0].mode, result.verdicts
        ({'data.bin': b'hello'}, 'qpsk-3/4', [])

    Args:
        captures: A recording, a folder of them, "-" for raw samples on standard input, or a list of those.
        output: A folder; or "-" or an open file, which gets the bytes as they come. With None, nothing is written.
        profile: Otherwise the one that a recording names; or `default`, or `narrow` if the rate cannot hold that.
        offset: How far the signal lies above the recording's centre, in hertz. In a real signal it is sought.
        channel: Only this one of the profile's channels, from 1.
        annotate: Mark the packets in each recording's SigMF metadata.
        report: Where to write a page of plots, with the verdicts.
        jobs: How many processes to work in. None uses the cores if a recording is long.
        scheduler: The address of a Dask cluster to work on.
        progress: Is told of the samples read.
        on_packet: Is given each packet as it is found, with what came of it.
        on_error: Is given the error of each recording that cannot be read, so that the rest are still decoded.
        keep: False leaves the packets out of the result, so that a stream of any length takes bounded memory.
        **reading: `sample_rate`, `format`, `frequency`, `variable`, `input_channel` and `interleaved`.
    """
    listed = captures if isinstance(captures, list | tuple) else [captures]
    named = [as_path(capture, "A recording") for capture in listed]
    check_count("--jobs", jobs, most=MAX_JOBS)
    check_count("--channel", channel, least=0)
    opener = Opener.of(reading)
    offset_hz = as_hertz("--offset", offset, is_signed=True)
    request = Request(None if profile is None else load_profile(profile), channel, offset_hz)
    if request.profile and request.profile.frame.kind == "foreign" and not request.profile.max_payload_bytes:
        log.warning("The template has no data symbol, so no bits are saved. Add rows of nan, or frame.length_symbols.")
    delivery = Delivery(output, report=report_path(report, named), on_packet=on_packet, keep=keep)

    def fail(path: Path, error: LinkError) -> None:
        if on_error is None:
            raise error
        message = str(error) if path.stem in str(error) else f"{path}: {error}"
        on_error(LinkError(message))
        if delivery.page:
            delivery.page.add_error(str(path), message)

    jobs = None if scheduler and jobs == 1 else jobs
    with delivery, Workers(request, opener, jobs, scheduler, is_drawn=delivery.is_drawn) as workers:
        paths = []
        for capture in named:
            try:
                paths += find_recordings(capture, leave_out=delivery.inbox.destination.folder)
            except LinkError as error:
                fail(capture, error)
        for path, whole in zip(paths, workers.short_recordings(paths), strict=True):
            try:
                recording = opener.open(path)
                if len(paths) > 1:
                    log.info("Decoding %s", recording.path)
                search = request.search_for(recording)
                if search.basis == "fallback":
                    log.info("The sample rate cannot hold the default profile, so %s is tried.", search.profile.name)
                if search.offset_hz and offset_hz is None:
                    log.info("The carrier is taken to be at %s.", format_rate(search.offset_hz, "Hz"))
                from_workers = workers.parts(path, recording, whole, search.offset_hz)
                read_recording(recording, search, from_workers, delivery, progress, annotates=annotate)
            except LinkError as error:
                fail(path, error)
    return delivery.result
