"""Single plots, each drawn into axes that the caller provides."""

import numpy as np
from matplotlib.axes import Axes

from sdr_link.modem.compliance import MaskedSpectrum
from sdr_link.transfer.pictures import Picture

SIGNAL, LIMIT, REFERENCE = "#1f6fb2", "#c0392b", "#222222"


def draw_picture(axes: Axes, picture: Picture, title: str) -> None:
    axes.imshow(picture.to_image().convert("RGB"), interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[])


def draw_spectrum(axes: Axes, spectrum: MaskedSpectrum, title: str) -> None:
    megahertz = spectrum.frequencies_hz / 1e6
    axes.plot(megahertz, spectrum.level_db, color=SIGNAL, linewidth=0.8, label="signal")
    axes.plot(megahertz, spectrum.mask_db, color=LIMIT, linewidth=1.2, label="mask")
    axes.set(title=title, xlabel="Offset from carrier (MHz)", ylabel="Power density (dB)", ylim=(-130, 8))
    axes.margins(x=0)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right")


def draw_constellation(axes: Axes, symbols: np.ndarray, points: np.ndarray, title: str) -> None:
    axes.plot(symbols.real, symbols.imag, ".", color=SIGNAL, markersize=1.5, alpha=0.35)
    axes.plot(points.real, points.imag, "+", color=REFERENCE, markersize=7)
    axes.set(title=title, xlabel="I", ylabel="Q", xlim=(-1.8, 1.8), ylim=(-1.8, 1.8), aspect="equal")
    axes.grid(alpha=0.3)
