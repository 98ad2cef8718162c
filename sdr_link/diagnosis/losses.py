"""Finding the bursts that were lost in a stream. Each function yields a list of verdicts for each burst."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from sdr_link.diagnosis.bursts import as_sent, fixed_mode, has_failed
from sdr_link.diagnosis.causes import causes
from sdr_link.diagnosis.evidence import Evidence
from sdr_link.diagnosis.examination import Examination, Place, search
from sdr_link.diagnosis.failure import Failure
from sdr_link.diagnosis.foreign import suspect_frame
from sdr_link.diagnosis.settings import is_mistuned, off_frequency
from sdr_link.diagnosis.verdicts import Verdict

_MOST_NEAR_MISSES = 4  # that are examined
_NEAR_MISS_SYMBOLS = 64  # within which its preamble is sought
_MOST_SEARCHED_SYMBOLS = 12_000  # on each side of an unheard burst's start; more than any built-in profile's burst
_WHOLE_BURST = 0.99  # of its length; if that much was recorded, it was not cut short


def failed_packets(evidence: Evidence) -> Iterator[list[Verdict]]:
    profile = evidence.setup.profile
    for row, reception, burst in evidence.examined:
        recorded = (evidence.sample_count - row.samples.start) / len(row.samples)
        if reception.judgement:
            if row.is_damaged:
                yield suspect_frame(Failure(burst, f"packet {row.number}", profile, reception), reception)
        elif recorded < _WHOLE_BURST and not row.packet.crc_ok:
            finding = f"the recording ends {recorded:.0%} of the way through packet {row.number}."
            yield [Verdict("burst cut short", finding, "Record for longer.")]
        elif has_failed(row.packet, profile) and not _is_echo(burst.place, evidence, before=row.number):
            yield _causes(Failure(burst, f"packet {row.number}", as_sent(row.packet, profile), reception), evidence)


def near_misses(evidence: Evidence) -> Iterator[list[Verdict]]:
    setup = evidence.setup
    header_samples = len(setup.profile.framing.layout.template) * setup.samples_per_symbol
    starts = []
    for miss in evidence.near_misses:
        if miss.reason == "header not understood":
            finding = "a header arrived intact, but describes a frame that this receiver cannot read."
            remedy = "Use the same profile and version of sdr-link at both ends."
            yield [Verdict("different profile", finding, remedy)]
        elif miss.start_sample + header_samples > evidence.sample_count:
            yield [Verdict("burst cut short", "the recording ends within a burst's header.", "Record for longer.")]
        else:
            starts.append(miss.start_sample)
    in_reach = [
        start for start in dict.fromkeys(starts) if 0 <= start - evidence.loudest.start < len(evidence.loudest.samples)
    ]
    for start in in_reach[:_MOST_NEAR_MISSES]:
        yield from _lost_at(start, evidence)


def silent_channels(evidence: Evidence) -> Iterator[list[Verdict]]:
    """Channels start together, so a packet on one is a clue to the others. A weak burst there is only its image."""
    for row in evidence.tally.rows[:1] if evidence.setup.profile.channel_count > 1 else ():
        yield from (found for found in _lost_at(row.packet.start_sample, evidence) if found[0].kind != "too weak")


def _lost_at(start_sample: int, evidence: Evidence) -> Iterator[list[Verdict]]:
    reach = round(_NEAR_MISS_SYMBOLS * evidence.setup.samples_per_symbol)
    found = search(evidence.loudest, range(start_sample - reach, start_sample + reach), evidence.setup)
    return _lost_bursts((place for place in found if not _is_echo(place, evidence)), evidence)


def _is_echo(place: Place, evidence: Evidence, *, before: float = math.inf) -> bool:
    """Whether it lies in the first half of a packet on its channel, of those numbered below `before`."""
    reach = _NEAR_MISS_SYMBOLS * evidence.setup.samples_per_symbol
    return any(
        -reach <= place.start_sample - row.samples.start < len(row.samples) / 2 and row.channel_hz == place.channel_hz
        for row in evidence.tally.rows
        if row.number < before
    )


def undetected(evidence: Evidence) -> Iterator[list[Verdict]]:
    """A preamble may be too spoilt for the receiver, and still be known for ours."""
    setup = evidence.setup
    if not evidence.scene.is_silent:
        start = evidence.loudest.start + evidence.scene.burst.start
        reach = round(min(setup.profile.framing.longest_symbols, _MOST_SEARCHED_SYMBOLS) * setup.samples_per_symbol)
        yield from _lost_bursts(search(evidence.loudest, range(start - reach, start + reach), setup), evidence)


def _lost_bursts(places: Iterable[Place], evidence: Evidence) -> Iterator[list[Verdict]]:
    setup = evidence.setup
    for place in places:
        if (burst := Examination(evidence.loudest, place, setup)).any_sounding:
            yield _causes(Failure(burst, "a burst", fixed_mode(setup.profile)), evidence)


def _causes(failure: Failure, evidence: Evidence) -> list[Verdict]:
    """A burst that is far off may lie on a filter's slope, so nothing else that is measured on it counts."""
    burst = failure.burst.centred()
    offset_hz = burst.place.carrier_hz - burst.place.channel_hz
    if burst.any_sounding and is_mistuned(offset_hz - evidence.setup.offset_hz, evidence.setup):
        return [off_frequency(evidence, offset_hz)]
    return causes(replace(failure, burst=burst))
