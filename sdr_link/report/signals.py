"""The page of `inspect`: a recording with its signals marked, and each signal's symbols."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import EngFormatter

from sdr_link.analysis.alphabets import ALPHABETS
from sdr_link.analysis.framing import Framing
from sdr_link.analysis.overview import Overview
from sdr_link.analysis.signals import Signal
from sdr_link.dsp.samples import decibels, mean_power
from sdr_link.dsp.spectra import power_density
from sdr_link.report import plots
from sdr_link.report.page import render
from sdr_link.report.signal_text import described
from sdr_link.support.files import replacing

_WIDTH_INCHES = 13
_DOTS_PER_INCH = 110
_SPECTRUM_BINS = 1024


def write_signals_page(
    path: Path,
    title: str,
    signals: list[Signal],
    notes: list[str],
    overview: Overview,
    sample_rate: float,
    frequency_hz: float | None,
) -> None:
    html = render(
        "signals.html",
        title=title,
        sample_rate=sample_rate,
        sample_count=overview.sample_count,
        frequency_hz=frequency_hz,
        notes=notes,
        figure=_recording_figure(overview, signals, sample_rate) if overview.sample_count >= 8 else None,
        signals=[(signal, described(signal, sample_rate), _signal_figure(signal)) for signal in signals],
    )
    with replacing(path) as scratch:
        scratch.write_text(html, "utf-8")


def _recording_figure(overview: Overview, signals: list[Signal], sample_rate: float) -> bytes:
    figure = Figure(figsize=(_WIDTH_INCHES, 4.4), layout="constrained")
    spectrogram, spectrum = figure.subplots(1, 2, width_ratios=[3, 1], sharey=True)
    slices = overview.slices()
    plots.draw_spectrogram(
        spectrogram, slices.spectrogram_db(), len(slices.frames) * overview.slice_samples / sample_rate, sample_rate
    )
    spectrogram.set(xlim=(0, overview.sample_count / sample_rate), xlabel="Time", ylabel="Offset")
    spectrogram.xaxis.set_major_formatter(EngFormatter("s"))
    spectrogram.yaxis.set_major_formatter(lambda megahertz, _: EngFormatter("Hz").format_data(megahertz * 1e6))
    for number, signal in enumerate(signals, 1):
        low, height = (signal.centre_hz - signal.width_hz / 2) / 1e6, signal.width_hz / 1e6
        boxes = [
            Rectangle((burst.start_sample / sample_rate, low), burst.sample_count / sample_rate, height)
            for burst in signal.bursts
        ]
        outlines = PatchCollection(
            boxes, facecolor="none", edgecolor=plots.LIMIT, linewidth=1 if len(boxes) < 50 else 0.2
        )
        spectrogram.add_collection(outlines, autolim=False)
        label = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": plots.LIMIT}
        spectrogram.annotate(
            str(number), (boxes[0].get_x(), signal.centre_hz / 1e6), (5, -3), textcoords="offset points", bbox=label
        )

    samples = overview.excerpt().samples
    bins = min(_SPECTRUM_BINS, max(len(samples) // 16, 8))
    frequencies_hz, density = power_density(samples, sample_rate=sample_rate, resolution_hz=sample_rate / bins)
    level_db = decibels(density)
    spectrum.plot(np.maximum(level_db, level_db.max() - 100), frequencies_hz / 1e6, color=plots.SIGNAL, linewidth=0.8)
    spectrum.set(
        title="Spectrum of the loudest stretch", xlabel="dBFS/Hz", ylim=(-sample_rate / 2e6, sample_rate / 2e6)
    )
    spectrum.grid(alpha=0.3)
    return plots.to_png(figure, _DOTS_PER_INCH)


def _signal_figure(signal: Signal) -> bytes | None:
    if not len(signal.symbols):
        return None
    figure = Figure(figsize=(_WIDTH_INCHES, 4), layout="constrained")
    axes = figure.subplot_mosaic(
        [["dots", "time"], ["dots", "frame" if signal.framing else "time"]], width_ratios=[1, 2.4]
    )
    symbols = signal.symbols
    if signal.framing and (alphabet := ALPHABETS.get(signal.constellation or "")):
        plots.draw_constellation(axes["dots"], symbols, alphabet.points, "Recovered constellation")
        _draw_parts(axes["time"], symbols, "The symbols in turn", 1.5)
    else:
        symbols = symbols / np.sqrt(mean_power(symbols) + 1e-30)
        plots.draw_constellation(axes["dots"], symbols, symbols[:0], "Symbols, as they came")
        axes["time"].plot(np.abs(symbols), ".", color=plots.SIGNAL, markersize=1.5)
        axes["time"].set(title="Their sizes in turn", xlabel="Symbol")
    if signal.framing:
        _draw_template(axes["frame"], signal.framing)
    return plots.to_png(figure, _DOTS_PER_INCH)


def _draw_template(axes: Axes, framing: Framing) -> None:
    title = "The preamble" if framing.preamble else "No preamble was found; this is one frame's opening"
    _draw_parts(axes, framing.template, title, 5)


def _draw_parts(axes: Axes, symbols: np.ndarray, title: str, size: float) -> None:
    is_known = ~np.isnan(symbols)
    places, known = np.flatnonzero(is_known), symbols[is_known]
    axes.plot(places, known.real, "o", color=plots.SIGNAL, markersize=size, markeredgewidth=0, label="I")
    axes.plot(places, known.imag, "o", color=plots.WARNING, markersize=0.6 * size + 0.4, markeredgewidth=0, label="Q")
    axes.set(title=title, xlabel="Symbol", ylim=(-1.8, 1.8))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), markerscale=6 / size)
    axes.grid(alpha=0.3)
