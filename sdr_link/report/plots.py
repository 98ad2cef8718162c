"""Single plots, each drawn into axes that the caller provides."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdr_link.diagnosis.curves import ChannelGain, Corrections
from sdr_link.modem.compliance import MaskedSpectrum
from sdr_link.modem.rx.inspection import Inspection
from sdr_link.transfer.pictures import Picture

SIGNAL = "#1f6fb2"  # blue
LIMIT = "#c0392b"  # red
REFERENCE = "#222222"  # near black
INTACT = "#2e8b57"  # green
WARNING = "#d68910"  # amber

_MAX_DOTS = 10_000


def to_png(figure: Figure, dots_per_inch: int) -> bytes:
    figure.savefig(png := io.BytesIO(), format="png", dpi=dots_per_inch, metadata={"Software": None})
    figure.clear()  # its parts refer to each other, and would otherwise wait for the garbage collector
    return png.getvalue()


def draw_picture(axes: Axes, picture: Picture, title: str) -> None:
    axes.imshow(picture.to_image().convert("RGB"), interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[])


def draw_spectrum(axes: Axes, spectrum: MaskedSpectrum, title: str) -> None:
    megahertz = spectrum.frequencies_hz / 1e6
    axes.plot(megahertz, spectrum.level_db, color=SIGNAL, linewidth=0.8, label="signal")
    if np.isfinite(spectrum.mask_db).any():
        axes.plot(megahertz, spectrum.mask_db, color=LIMIT, linewidth=1.2, label="mask")
    axes.set(title=title, xlabel="Offset from carrier (MHz)", ylabel="Power density (dB)", ylim=(-130, 8))
    axes.margins(x=0)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right")


def draw_constellation(axes: Axes, symbols: np.ndarray, points: np.ndarray, title: str) -> None:
    dots = symbols[:: len(symbols) // _MAX_DOTS + 1]
    axes.plot(dots.real, dots.imag, ".", color=SIGNAL, markersize=1.5 if len(dots) > 1000 else 4, alpha=0.35)
    axes.plot(points.real, points.imag, "+", color=REFERENCE, markersize=7)
    axes.set(title=title, xlabel="I", ylabel="Q", xlim=(-1.8, 1.8), ylim=(-1.8, 1.8), aspect="equal")
    axes.grid(alpha=0.3)


def draw_spectrogram(axes: Axes, level_db: np.ndarray, duration: float, sample_rate: float) -> None:
    """The columns of `level_db` are spread evenly over `duration`."""
    top_db = level_db.max()
    floor_db = min(max(np.quantile(level_db, 0.25), top_db - 70), top_db - 20)
    extent = (0, duration, -sample_rate / 2e6, sample_rate / 2e6)
    axes.imshow(level_db, origin="lower", aspect="auto", extent=extent, vmin=floor_db, vmax=top_db)
    axes.set(title="Spectrogram", ylabel="Offset (MHz)")


def draw_correlation(axes: Axes, inspection: Inspection) -> None:
    axes.plot(inspection.correlation_lags_symbols, inspection.correlation, color=SIGNAL)
    axes.set(title="Correlation with the preamble", xlabel="Lag (symbols)", ylim=(0, 1.05))
    axes.grid(alpha=0.3)


def draw_eye(axes: Axes, inspection: Inspection) -> None:
    symbols = np.linspace(-1, 1, inspection.eye.shape[1])
    axes.plot(symbols, inspection.eye.real.T, color=SIGNAL, linewidth=0.5, alpha=0.25)
    axes.set(title="Eye of I, before equalisation", xlabel="Time (symbols)", xlim=(-1, 1), ylim=(-2, 2))
    axes.grid(alpha=0.3)


def draw_over_burst(axes: Axes, microseconds: np.ndarray, values: np.ndarray, title: str, least_span: float) -> None:
    """`least_span` keeps a steady value from looking wild."""
    axes.plot(microseconds, values, color=SIGNAL, linewidth=1)
    middle = (values.max() + values.min()) / 2
    reach = 0.55 * max(np.ptp(values), least_span)
    axes.set(title=title, xlabel="Time in the burst (µs)", ylim=(middle - reach, middle + reach))
    axes.margins(x=0)
    axes.grid(alpha=0.3)


def draw_channel(axes: Axes, channel: ChannelGain) -> None:
    frequencies_hz, gain_db = channel
    axes.plot(frequencies_hz / 1e6, gain_db, color=SIGNAL)
    axes.set(title="Channel response (dB)", xlabel="Offset (MHz)", ylim=(np.clip(gain_db.min() - 1, -40, -10), 1))
    axes.margins(x=0)
    axes.grid(alpha=0.3)


def draw_corrections(axes: Axes, corrections: Corrections) -> None:
    counts, edges = corrections
    axes.stairs(counts, edges, fill=True, color=LIMIT)
    axes.set(
        title=f"Bits corrected: {counts.sum():,}", xlabel="Time in the burst (µs)", ylim=(0, max(1.1 * counts.max(), 5))
    )
    axes.margins(x=0)
    axes.grid(alpha=0.3)
