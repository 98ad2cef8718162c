"""Two-level pictures."""

import io
import math
import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from PIL import Image, ImageFile, ImageOps

BLACK_AND_WHITE = bytes([0, 0, 0, 255, 255, 255])

_FORMATS = ("PNG", "BMP", "GIF", "TIFF", "PPM", "PCX", "XBM", "WEBP", "JPEG")
MAX_PIXELS = 64_000_000
_FREE_PIXELS = 1 << 20
_PIXELS_A_BYTE = 128  # as when a tenth of a well-compressed photograph has come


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
        by_brightness = sorted(colours, key=lambda colour: (sum(colour), colour))
        dark, light = by_brightness[0], by_brightness[-1]
        return cls((rgb == list(light)).all(axis=2), dark + light)

    @classmethod
    def dithered(cls, image: Image.Image) -> Self:
        """Return `image`, laid on white, in black and white dots."""
        return cls(np.asarray(on_white(image).convert("1")))

    def to_image(self) -> Image.Image:
        if self.palette == BLACK_AND_WHITE:
            return Image.fromarray(self.pixels)
        image = Image.fromarray(self.pixels.astype(np.uint8))
        image.putpalette(self.palette)
        return image

    def to_png(self) -> bytes:
        return as_png(self.to_image())


def open_image(data: bytes, *, partial: bool = False, max_pixels: int = MAX_PIXELS) -> Image.Image | None:
    """Return the image, upright, or None if `data` is not a whole one (or, if `partial`, the start of one)."""
    was_lenient = ImageFile.LOAD_TRUNCATED_IMAGES
    ImageFile.LOAD_TRUNCATED_IMAGES = partial
    try:
        with warnings.catch_warnings(action="ignore"):
            image = Image.open(io.BytesIO(data), formats=_FORMATS)
            if image.width * image.height > max_pixels:
                return None
            ImageOps.exif_transpose(image, in_place=True)
    except Exception:  # Pillow's decoders raise many kinds for a damaged file
        return None
    finally:
        ImageFile.LOAD_TRUNCATED_IMAGES = was_lenient
    return image


def plausible_pixels(arrived_bytes: int) -> int:
    """The most that is worth drawing from that many bytes. A few hundred can claim a picture that fills the memory."""
    return min(_FREE_PIXELS + _PIXELS_A_BYTE * arrived_bytes, MAX_PIXELS)


def on_white(image: Image.Image) -> Image.Image:
    """Return `image` in 8-bit grey, with white behind whatever is transparent."""
    if image.mode.startswith(("I", "F")):  # deep grey, whose full scale is not declared
        levels = np.nan_to_num(np.asarray(image, np.float32), posinf=0).clip(min=0)
        return Image.fromarray((levels * (255 / (levels.max() or 1))).astype(np.uint8))
    return Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA")).convert("L")


def shrunk(image: Image.Image, most_pixels: int) -> Image.Image:
    """Return `image` in grey, as large as it can be within `most_pixels` without being enlarged."""
    most_pixels = max(most_pixels, 1)
    scale = min(math.sqrt(most_pixels / (image.width * image.height)), 1)
    short = min(max(round(min(image.size) * scale), 1), most_pixels)
    long = min(max(round(max(image.size) * scale), 1), most_pixels // short, 0xFFFF)
    return on_white(image).resize(
        (long, short) if image.width > image.height else (short, long), Image.Resampling.LANCZOS
    )


def as_png(image: Image.Image) -> bytes:
    (image if image.mode in ("1", "L", "P", "RGB", "RGBA") else image.convert("RGB")).save(png := io.BytesIO(), "PNG")
    return png.getvalue()
