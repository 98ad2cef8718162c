"""Pictures for a page. They came over the air, so only their pixels go into it."""

import base64
import io
from pathlib import Path

from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_bytes
from sdr_link.transfer.pictures import open_image, plausible_pixels

MAX_PICTURE_BYTES = 20_000_000

_MAX_SIDE = 800  # pixels


def thumbnail(data: bytes, *, partial: bool = False) -> bytes | None:
    """A PNG of an image file or, if `partial`, of the start of one. None if it is neither."""
    if (image := open_image(data, partial=partial, max_pixels=plausible_pixels(len(data)))) is None:
        return None
    if max(image.size) > _MAX_SIDE or image.mode not in ("1", "P"):  # those two are many times quicker as they are
        image = image.convert("RGB")
        image.thumbnail((_MAX_SIDE, _MAX_SIDE))
    image.info.clear()
    image.save(png := io.BytesIO(), "PNG", compress_level=1)
    return png.getvalue()


def thumbnail_of_file(path: Path) -> bytes | None:
    try:
        return thumbnail(read_bytes(path, MAX_PICTURE_BYTES))
    except LinkError:
        return None


def data_uri(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
