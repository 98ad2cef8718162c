"""Two-level pictures."""

import io
import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from PIL import Image, ImageOps

BLACK_AND_WHITE = bytes([0, 0, 0, 255, 255, 255])

_FORMATS = ("PNG", "BMP", "GIF", "TIFF", "PPM", "PCX", "XBM", "WEBP", "JPEG")
_MAX_PIXELS = 50_000_000


@dataclass(frozen=True, eq=False)
class Picture:
    pixels: np.ndarray  # bool, rows by columns
    palette: bytes = BLACK_AND_WHITE  # the RGB of False, then of True

    @classmethod
    def exactly(cls, image: Image.Image) -> Self | None:
        """Return `image` if it is one opaque frame of at most two colours, so that nothing would be lost."""
        if image.mode not in ("1", "L", "LA", "P", "RGB", "RGBA") or getattr(image, "n_frames", 1) > 1:
            return None
        rgba = image.convert("RGBA")
        if rgba.getcolors(2) is None or rgba.getchannel("A").getextrema() != (255, 255):
            return None
        rgb = np.asarray(rgba)[..., :3]
        others = rgb[(rgb != rgb[0, 0]).any(axis=2)]
        colours = {bytes(rgb[0, 0]), *map(bytes, others[:1])}
        if colours <= {BLACK_AND_WHITE[:3], BLACK_AND_WHITE[3:]}:
            return cls(rgb[..., 0] > 0)
        dark, light = sorted(2 * list(colours), key=lambda colour: (sum(colour), colour))[:: 2 * len(colours) - 1]
        return cls((rgb == list(light)).all(axis=2), dark + light)

    @classmethod
    def dithered(cls, image: Image.Image) -> Self:
        """Return `image`, laid on white, in black and white dots."""
        if image.mode.startswith("I;16"):
            image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
        on_white = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
        return cls(np.asarray(on_white.convert("L").convert("1")))

    def to_image(self) -> Image.Image:
        if self.palette == BLACK_AND_WHITE:
            return Image.fromarray(self.pixels)
        image = Image.fromarray(self.pixels.astype(np.uint8))
        image.putpalette(self.palette)
        return image

    def to_png(self) -> bytes:
        self.to_image().save(png := io.BytesIO(), "PNG")
        return png.getvalue()


def open_image(data: bytes) -> Image.Image | None:
    """Return the image, upright, or None if `data` is not a whole image of a sensible size."""
    try:
        with warnings.catch_warnings(action="ignore"):
            image = Image.open(io.BytesIO(data), formats=_FORMATS)
            if image.width * image.height > _MAX_PIXELS:
                return None
            ImageOps.exif_transpose(image, in_place=True)
    except Exception:  # Pillow's decoders raise many kinds for a damaged file
        return None
    return image
