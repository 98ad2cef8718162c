"""The demo's two drawings: the picture that it sends, and the figure that shows how that went."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from sdr_link.diagnosis.curves import pixel_errors
from sdr_link.modem.compliance import MaskedSpectrum
from sdr_link.modem.frames.classic import PICTURE_COLUMNS, PICTURE_ROWS
from sdr_link.modem.rx.packet import Reception
from sdr_link.report.plots import draw_constellation, draw_picture, draw_spectrum, to_png
from sdr_link.support.files import replacing
from sdr_link.transfer.pictures import Picture


def draw_mast() -> Picture:
    """A radio mast on a hill, under a dithered sky."""
    sky = Image.linear_gradient("L").resize((PICTURE_COLUMNS, PICTURE_ROWS)).point(lambda grey: 190 + grey)
    pen = ImageDraw.Draw(sky)
    x = PICTURE_COLUMNS // 2
    top = 42
    foot = 114
    for radius in (14, 24, 34):
        for facing_deg in (0, 180):
            pen.arc((x - radius, top - radius, x + radius, top + radius), facing_deg - 42, facing_deg + 42, 0, 3)
    legs = [[(x + side * (y - top) // 4, y) for y in range(top, foot + 1, 12)] for side in (-1, 1)]
    for leg, other in (legs, legs[::-1]):
        pen.line(leg, 0, 2)
        pen.line([(leg, other)[level % 2][level] for level in range(len(leg))], 0)
    pen.ellipse((x - 5, top - 5, x + 5, top + 5), 0)
    pen.ellipse((-50, foot - 3, PICTURE_COLUMNS + 50, 200), 0)
    pen.fontmode = "1"
    pen.text((x - 28, 119), "sdr-link", 255, font_size=16)
    return Picture.dithered(sky)


def save_summary(
    path: Path, sent: Picture, received: Picture, spectrum: MaskedSpectrum, reception: Reception, points: np.ndarray
) -> None:
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    left, middle, wide, square = figure.subplots(1, 4, width_ratios=[0.7, 0.7, 1.6, 1]).flat
    wrong = pixel_errors(sent, received)
    draw_picture(left, sent, "Sent")
    draw_picture(middle, received, f"Received: {wrong} errors")
    draw_spectrum(wide, spectrum, f"Sent spectrum: {spectrum.margin_db:.0f} dB under the mask")
    data = reception.symbols[reception.data_places]
    draw_constellation(square, data, points, f"Equalised, at {reception.packet.snr_db:.1f} dB Es/N0")
    with replacing(path) as scratch:
        scratch.write_bytes(to_png(figure, 110))
