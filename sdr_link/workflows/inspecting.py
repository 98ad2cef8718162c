"""Finding out what is in a recording."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from sdr_link.analysis.overview import Overview
from sdr_link.analysis.signals import Signal, find_signals
from sdr_link.analysis.stretch import MIN_SAMPLES
from sdr_link.analysis.survey import Survey
from sdr_link.dsp.samples import decibels
from sdr_link.recordings import recording_files
from sdr_link.workflows.opening import Opener, PathLike, ReadingOptions, as_path
from sdr_link.workflows.outputs import report_path
from sdr_link.workflows.profile_saving import SavedProfile, profile_path, write_profile
from sdr_link.workflows.progress import Counter, OnProgress

_CLIPPED = 0.01  # of the samples
_STRONG_DC = 0.1  # of the power of all else
_HEADLINES = ("symbol_rate", "constellation", "profile")


@dataclass(frozen=True)
class Inspected:
    """What `inspect` found."""

    path: Path
    sample_rate: float
    frequency_hz: float | None
    """The recording's centre, if it is known."""
    sample_count: int
    signals: list[Signal]
    """The strongest first."""
    notes: list[str]
    """About the whole recording. If there is no signal, the first says what there is instead."""
    saved: SavedProfile | None = None
    """What `save_profile` wrote. None if it was not asked for, or if no signal has a constellation."""

    @property
    def symbol_rate(self) -> float | None:
        """Of the strongest signal, in Hz."""
        return self.signals[0].symbol_rate if self.signals else None

    @property
    def constellation(self) -> str | None:
        """Of the strongest signal."""
        return self.signals[0].constellation if self.signals else None

    @property
    def profile(self) -> str | None:
        """The built-in profile that decodes the strongest signal."""
        return self.signals[0].profile if self.signals else None

    @property
    def reasons(self) -> dict[str, str]:
        """For each of those three that is None, why."""
        reasons = self.signals[0].reasons if self.signals else dict.fromkeys(_HEADLINES, "no signal was found")
        return {name: reasons[name] for name in _HEADLINES if name in reasons}

    def as_json(self) -> dict[str, Any]:
        return {
            "version": 1,
            "capture": str(self.path),
            **{name: getattr(self, name) for name in ("sample_rate", "frequency_hz", "sample_count", *_HEADLINES)},
            "reasons": self.reasons,
            "notes": self.notes,
            "signals": [signal.as_json() for signal in self.signals],
            "saved": self.saved and self.saved.as_json(),
        }


def inspect(
    capture: PathLike,
    *,
    report: PathLike | None = None,
    save_profile: PathLike | None = None,
    progress: OnProgress | None = None,
    **reading: Unpack[ReadingOptions],
) -> Inspected:
    """List the signals in a recording, knowing nothing of them. It is read once, in bounded memory.

    Examples:
        >>> _ = sdr_link.encode(bytes(1000), "burst.sigmf-meta", profile="fast")
        >>> found = sdr_link.inspect("burst.sigmf-meta")
        >>> round(found.symbol_rate, -4), found.constellation, found.profile
        (12500000.0, '16qam', 'fast')

    Args:
        capture: A recording, or "-" for raw samples on standard input.
        report: Where to write a page of plots.
        save_profile: Where to write a profile for the strongest signal that has a constellation. Its template goes
            beside it.
        progress: Is told of the samples read.
        **reading: `sample_rate`, `format`, `frequency`, `variable`, `input_channel` and `interleaved`.
    """
    recording = Opener.of(reading).open(as_path(capture, "A recording"))
    inputs = recording_files(recording.path)
    page = report_path(report, inputs)
    profile_file = profile_path(save_profile, inputs)
    sample_rate = recording.sample_rate
    counter = Counter(progress, recording.path.name, recording.sample_count or None, "samples")
    overview = Overview()

    def blocks() -> Iterator[np.ndarray]:
        for block in recording.blocks():
            if page:
                overview.add(block)
            counter.advance(len(block))
            yield block

    survey = Survey(blocks())
    signals = find_signals(survey, sample_rate)
    saved = write_profile(profile_file, signals, recording.path, reading) if profile_file else None
    frequency_hz = recording.metadata.frequency_hz
    notes = _notes(survey, signals)
    if any(each.frequency_hz is not None for each in recording.metadata.breaks):
        notes.append("The radio was retuned in this recording. A centre is from the tuning at that time.")
    found = Inspected(recording.path, sample_rate, frequency_hz, survey.sample_count, signals, notes, saved)
    if page:
        from sdr_link.report.signals import write_signals_page  # Matplotlib is slow to import

        overview.finish()
        write_signals_page(page, str(recording.path), signals, notes, overview, sample_rate, frequency_hz)
    return found


def _notes(survey: Survey, signals: list[Signal]) -> list[str]:
    if survey.sample_count < MIN_SAMPLES:
        return [f"The recording has {survey.sample_count} samples, and it takes {MIN_SAMPLES} to find a signal."]
    if survey.is_silent:
        return ["The recording holds only zeros."]
    notes = [] if signals else ["No signal stands out of the noise."]
    if survey.is_real:
        notes.append("The samples are real, so only positive frequencies are listed.")
    dc_dbfs = float(decibels(abs(survey.dc) ** 2))
    if dc_dbfs > decibels(_STRONG_DC * survey.power):
        notes.append(f"DC, or a tone at 0 Hz, is at {dc_dbfs:.1f} dBFS. It is not listed as a signal.")
    if survey.clipped_fraction > _CLIPPED and not (signals and signals[0].pulse == "rect"):
        notes.append(f"About {survey.clipped_fraction:.0%} of the loudest samples are clipped. Lower the receive gain.")
    return notes
