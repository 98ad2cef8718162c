"""The page's two figures, as PNG: a whole recording, and one packet."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdr_link.analysis.survey import Survey
from sdr_link.diagnosis.evidence import Evidence
from sdr_link.dsp.samples import decibels
from sdr_link.modem.compliance import MaskedSpectrum
from sdr_link.modem.rx.packet import Reception
from sdr_link.report import plots
from sdr_link.support.units import time_unit

_WIDTH_INCHES, _DOTS_PER_INCH = 13, 110


def recording_figure(survey: Survey, evidence: Evidence) -> bytes:
    figure = Figure(figsize=(_WIDTH_INCHES, 4.8), layout="constrained")
    axes = figure.subplot_mosaic([["power", "spectrum"], ["spectrogram", "spectrum"]], width_ratios=[1.7, 1])
    rate = evidence.setup.sample_rate
    unit, unit_s = time_unit(survey.sample_count / rate)
    per_sample = 1 / (rate * unit_s)
    mean_power, peak_power, frames = survey.slices()
    edges = np.arange(len(frames) + 1) * survey.slice_samples * per_sample

    _draw_power(axes["power"], edges, mean_power, peak_power)
    _mark_bursts(axes["power"], evidence, per_sample)
    plots.draw_spectrogram(axes["spectrogram"], frames, edges[-1], rate)
    axes["power"].sharex(axes["spectrogram"])
    axes["spectrogram"].set(xlabel=f"Time ({unit})", xlim=(0, max(survey.sample_count, 1) * per_sample))

    spectrum = _spectrum(evidence)
    plots.draw_spectrum(axes["spectrum"], spectrum, "Spectrum of the loudest stretch")
    axes["spectrum"].set(
        xlabel="Offset (MHz)", ylim=(np.clip(np.quantile(spectrum.level_db, 0.01) - 10, -130, -45), 12)
    )
    axes["spectrum"].legend(loc="upper right", ncols=2)
    return plots.to_png(figure, _DOTS_PER_INCH)


def packet_figure(reception: Reception, symbol_rate: float) -> bytes:
    inspection, places = reception.inspect(), reception.data_places
    microseconds = np.arange(len(reception.symbols)) / symbol_rate * 1e6
    figure = Figure(figsize=(_WIDTH_INCHES, 5.8), layout="constrained")
    peak, before, after, eye, phase, gain, channel, corrections = figure.subplots(2, 4, height_ratios=[1.2, 1]).flat
    plots.draw_correlation(peak, inspection)
    plots.draw_constellation(before, inspection.unequalised[places], inspection.points, "Before equalisation")
    plots.draw_constellation(after, reception.symbols[places], inspection.points, "After equalisation")
    plots.draw_eye(eye, inspection)
    plots.draw_over_burst(phase, microseconds, inspection.phase_rad, "Phase, less the offset (rad)", 1)
    plots.draw_over_burst(gain, microseconds, 2 * decibels(inspection.amplitude), "Gain (dB)", 6)
    plots.draw_channel(channel, inspection, symbol_rate)
    plots.draw_corrections(corrections, microseconds, inspection)
    return plots.to_png(figure, _DOTS_PER_INCH)


def _draw_power(axes: Axes, edges: np.ndarray, mean_power: np.ndarray, peak_power: np.ndarray) -> None:
    mean_db, peak_db = decibels(mean_power), decibels(peak_power)
    if (peak_db > mean_db + 3).any():
        axes.stairs(peak_db, edges, baseline=None, color=plots.SIGNAL, alpha=0.45, label="peak")
    axes.stairs(mean_db, edges, baseline=None, color=plots.SIGNAL, label="mean")
    top_db = peak_db.max()
    bottom_db = np.clip(mean_db.min(), top_db - 80, top_db - 10)
    axes.set(title="Power", ylabel="dB of full scale", ylim=(bottom_db - 2, top_db + 0.35 * (top_db - bottom_db)))
    axes.grid(alpha=0.3)


def _mark_bursts(axes: Axes, evidence: Evidence, per_sample: float) -> None:
    misses = [range(miss.start_sample, miss.start_sample + 1) for miss in evidence.near_misses]
    for label, colour, bursts in (
        ("packet", plots.INTACT, evidence.tally.marks(damaged=False)),
        ("damaged", plots.LIMIT, evidence.tally.marks(damaged=True)),
        ("header lost", plots.DOUBT, misses),
    ):
        if spans := [(burst.start * per_sample, len(burst) * per_sample) for burst in bursts]:
            bars = axes.broken_barh(spans, (0, 1), label=label, facecolor=(colour, 0.15), edgecolor=(colour, 0.7))
            bars.set_transform(axes.get_xaxis_transform())
    axes.legend(loc="upper right", ncols=5, fontsize="small")


def _spectrum(evidence: Evidence) -> MaskedSpectrum:
    scene, mask = evidence.scene, evidence.setup.profile.mask
    level_db = decibels(scene.density / (scene.density.max() or 1))
    from_carrier_hz = scene.frequencies_hz - evidence.setup.offset_hz
    mask_db = np.full(len(level_db), np.nan) if mask is None else mask.level_db(from_carrier_hz)
    return MaskedSpectrum(scene.frequencies_hz, level_db, mask_db, float((mask_db - level_db).min()))
