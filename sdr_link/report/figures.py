"""The page's two figures, as PNG: a whole recording, and one packet."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdr_link.analysis.overview import Overview
from sdr_link.diagnosis import curves
from sdr_link.diagnosis.evidence import Evidence
from sdr_link.dsp.samples import decibels
from sdr_link.modem.rx.packet import Reception
from sdr_link.report import plots
from sdr_link.support.units import time_unit

_WIDTH_INCHES = 13
_DOTS_PER_INCH = 110


def recording_figure(overview: Overview, evidence: Evidence) -> bytes:
    figure = Figure(figsize=(_WIDTH_INCHES, 4.8), layout="constrained")
    axes = figure.subplot_mosaic([["power", "spectrum"], ["spectrogram", "spectrum"]], width_ratios=[1.7, 1])
    rate = evidence.setup.sample_rate
    unit, unit_s = time_unit(overview.sample_count / rate)
    per_sample = 1 / (rate * unit_s)
    slices = overview.slices()
    edges = np.arange(len(slices.frames) + 1) * overview.slice_samples * per_sample

    _draw_power(axes["power"], edges, slices.mean_power, slices.peak_power)
    _mark_bursts(axes["power"], evidence, per_sample)
    plots.draw_spectrogram(axes["spectrogram"], slices.spectrogram_db(), edges[-1], rate)
    axes["power"].sharex(axes["spectrogram"])
    axes["spectrogram"].set(xlabel=f"Time ({unit})", xlim=(0, max(overview.sample_count, 1) * per_sample))

    spectrum = curves.masked_spectrum(evidence)
    plots.draw_spectrum(axes["spectrum"], spectrum, "Spectrum of the loudest stretch")
    axes["spectrum"].set(
        xlabel="Offset (MHz)", ylim=(np.clip(np.quantile(spectrum.level_db, 0.01) - 10, -130, -45), 12)
    )
    axes["spectrum"].legend(loc="upper right", ncols=2)
    return plots.to_png(figure, _DOTS_PER_INCH)


def packet_figure(reception: Reception, symbol_rate: float) -> bytes:
    inspection = reception.inspect()
    places = reception.data_places
    microseconds = curves.symbol_times_us(reception, symbol_rate)
    figure = Figure(figsize=(_WIDTH_INCHES, 5.8), layout="constrained")
    peak, before, after, eye, phase, gain, channel, corrections = figure.subplots(2, 4, height_ratios=[1.2, 1]).flat
    plots.draw_correlation(peak, inspection)
    plots.draw_constellation(before, inspection.unequalised[places], inspection.points, "Before equalisation")
    plots.draw_constellation(after, reception.symbols[places], inspection.points, "After equalisation")
    plots.draw_eye(eye, inspection)
    plots.draw_over_burst(phase, microseconds, inspection.phase_rad, "Phase, less the offset (rad)", 1)
    plots.draw_over_burst(gain, microseconds, 2 * decibels(inspection.amplitude), "Gain (dB)", 6)
    plots.draw_channel(channel, curves.channel_gain(inspection, symbol_rate))
    plots.draw_corrections(corrections, curves.corrected_bits(inspection, microseconds))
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
        ("header lost", plots.WARNING, misses),
    ):
        if spans := [(burst.start * per_sample, len(burst) * per_sample) for burst in bursts]:
            bars = axes.broken_barh(spans, (0, 1), label=label, facecolor=(colour, 0.15), edgecolor=(colour, 0.7))
            bars.set_transform(axes.get_xaxis_transform())
    axes.legend(loc="upper right", ncols=5, fontsize="small")
