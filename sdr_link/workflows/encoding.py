"""From a picture, a file, a text or a pipe to a recording of its bursts."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from sdr_link.modem.compliance import check_waveform
from sdr_link.modem.profile import Profile, ProfileLike
from sdr_link.modem.rx.search import lookahead_symbols
from sdr_link.recordings import Metadata, write_recording
from sdr_link.support.errors import LinkError
from sdr_link.support.limits import as_hertz
from sdr_link.support.pipes import as_output
from sdr_link.transfer.outbox import Content, Source, Transmission
from sdr_link.workflows.opening import PathLike, as_path, profile_or_default, profile_record
from sdr_link.workflows.outputs import refuse_to_overwrite
from sdr_link.workflows.progress import Counter, OnProgress

GAP_SYMBOLS = 64  # of silence between two bursts

Sources = Source | Sequence[Source]


@dataclass(frozen=True)
class Encoded:
    """What `encode` wrote."""

    bursts: int
    sample_rate: float
    burst_s: float
    """The duration of the first."""
    violations: list[str]
    """The rules of its profile that the first breaks. If there are any, do not transmit it."""


def encode(
    source: Sources | None = None,
    output: PathLike | BinaryIO | None = None,
    *,
    text: str | None = None,
    profile: ProfileLike | None = None,
    mode: str | None = None,
    sample_rate: float | str | None = None,
    repair: float = 0,
    fit: bool = False,
    format: str | None = None,
    progress: OnProgress | None = None,
) -> Encoded:
    """Turn a picture, a file, a text or a pipe into a recording of bursts.

    Examples:
        >>> sdr_link.encode(bytes(range(256)), "burst.sigmf-meta", repair=1).bursts
        2

    Args:
        source: A path; bytes, which arrive as data.bin; or "-" or an open file, which is sent as it comes. For a
            profile with several channels, a list with one for each.
        output: The recording, whose extension picks its format; or "-" or an open file, for bare samples.
        text: A text to send, in place of a source.
        profile: `default` if not given.
        mode: Such as "qpsk-3/4-ldpc"; the profile's own if not given. A receiver needs no setting for it.
        sample_rate: The profile's usual one if not given.
        repair: How much more to send, to make up for lost bursts: 0.35 is 35%.
        fit: Scale and dither a photograph into one burst.
        format: The recording's format, if its name does not tell. A pipe gets cf32 otherwise.
        progress: Is told of the bursts written.
    """
    sources = listed_sources(source, text)
    if not as_output(output):
        output = as_path(output, "The recording to write")
        for each in sources:
            refuse_to_overwrite(each, output)
    profile = profile_or_default(profile)
    rate = as_hertz("--sample-rate", sample_rate) or profile.usual_sample_rate
    profile.samples_per_symbol(rate)
    transmission = Transmission(sources, profile.in_mode(mode), repair=repair, fit=fit)
    first = check_waveform(next(transmission.typical_bursts(rate)), profile, sample_rate=rate)

    counter = Counter(progress, "Encoding", transmission.burst_count, "bursts")
    waveform = _with_silences(transmission.bursts(rate), profile, rate, counter)
    write_recording(output, waveform, Metadata(rate, profile=profile_record(profile)), format=format)  # type: ignore[arg-type]
    return Encoded(counter.done, rate, first.duration_s, first.violations)


def listed_sources(source: Sources | None, text: str | None) -> list[Source | Content]:
    sources: list[Any] = list(source) if isinstance(source, list | tuple) else [] if source is None else [source]
    if bool(sources) == (text is not None):
        raise LinkError("Give one thing to send: a picture or a file, - for standard input, or --text.")
    return sources if text is None else [Content.text(text)]


def _with_silences(
    bursts: Iterable[np.ndarray], profile: Profile, rate: float, counter: Counter
) -> Iterator[np.ndarray]:
    """Part the bursts. When a pipe pauses, add as much as a receiver reads ahead, or it would hold the last back."""
    gap, lull = (
        np.zeros(math.ceil(symbols * profile.samples_per_symbol(rate)), np.complex64)
        for symbols in (GAP_SYMBOLS, lookahead_symbols(profile))
    )
    follows_burst = False
    for burst in bursts:
        if len(burst):
            counter.advance()
            yield np.concatenate([gap, burst]) if follows_burst else burst
        elif follows_burst:
            yield lull
        follows_burst = len(burst) > 0
