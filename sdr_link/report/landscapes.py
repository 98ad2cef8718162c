"""The pictures that the live demo sends: a radio mast above ranges of hills, never twice the same."""

import numpy as np
from PIL import Image, ImageDraw

from sdr_link.transfer.pictures import Picture

_WIDTH, _HEIGHT = 800, 500
_RANGES = 5
_PALETTES = ("14213d ffe0a3", "2b1140 ffc9b0", "06303a d6f5e3", "0d2149 d9ecff")  # the dark colour, and the light


def draw_landscape(number: int) -> Picture:
    """Two-level, so that a lost packet costs only its own rows."""
    rng = np.random.default_rng(number)
    y, x = np.ogrid[0 : 1 : _HEIGHT * 1j, 0 : _WIDTH / _HEIGHT : _WIDTH * 1j]
    mast_x = rng.uniform(0.3, 0.55) + 0.75 * (number % 2)
    from_sun = np.hypot(x - (x.max() - mast_x), y - rng.uniform(0.26, 0.36))
    light = np.where(from_sun < 0.085, 1, 0.12 + 1.15 * y + 0.45 * np.exp(-5 * from_sun))
    for nearness in np.linspace(0, 1, _RANGES):
        ridge = 0.5 + 0.36 * nearness + _hills(x, rng) - 0.1 * nearness**4 * np.exp(-(((x - mast_x) / 0.25) ** 2))
        mist = (1 - nearness) * 1.3 * (y - ridge)
        light = np.where(y > ridge, 0.56 * (1 - nearness) ** 1.4 + mist, light)
    image = Image.fromarray((255 * light.clip(0, 1)).astype(np.uint8))
    column = round(mast_x * _HEIGHT)
    _draw_mast(ImageDraw.Draw(image), column, round(ridge[0, column] * _HEIGHT) + 12)
    return Picture(Picture.dithered(image).pixels, bytes.fromhex(_PALETTES[number % len(_PALETTES)]))


def _hills(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Sines whose amplitude falls as their frequency rises, which is how a skyline looks."""
    frequencies = 3.5 * 1.8 ** np.arange(7)[:, None]
    phases_rad = rng.uniform(0, 2 * np.pi, frequencies.shape)
    return (0.17 * frequencies**-1.1 * np.sin(frequencies * x + phases_rad)).sum(axis=0, keepdims=True)


def _draw_mast(pen: ImageDraw.ImageDraw, x: int, foot: int) -> None:
    top = foot - 264
    legs = [[(x + side * (y - top) // 7, y) for y in range(top, foot + 1, 22)] for side in (-1, 1)]
    for leg, other in (legs, legs[::-1]):
        pen.line(leg, 0, 5)
        pen.line([(leg, other)[level % 2][level] for level in range(len(leg))], 0, 3)
    pen.ellipse((x - 9, top - 9, x + 9, top + 9), 255)
    for radius in (28, 50, 72):
        for facing_deg in (0, 180):
            pen.arc((x - radius, top - radius, x + radius, top + radius), facing_deg - 38, facing_deg + 38, 255, 5)
