"""From a user's file to the payload that carries it."""

import logging
from pathlib import Path

from sdr_link.modem.frames.classic import PICTURE_COLUMNS, PICTURE_ROWS
from sdr_link.modem.profile import Profile
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_bytes
from sdr_link.transfer.messages import Message, pack, pack_classic
from sdr_link.transfer.pictures import BLACK_AND_WHITE, Picture, open_image

MAX_INPUT_BYTES = 256_000_000


def payload_for(path: Path, profile: Profile) -> bytes:
    """A two-level image goes as its pixels if they fit, and anything else byte for byte."""
    data, room_bytes = read_bytes(path, MAX_INPUT_BYTES), profile.max_payload_bytes
    if profile.frame.kind == "classic":
        return pack_classic(_classic_picture(path, data))
    if profile.frame.kind == "foreign":
        return data  # which the modem refuses, saying why
    image = open_image(data)
    picture = Picture.exactly(image) if image and max(image.size) < 1 << 16 else None
    messages = [*([Message(path.stem, picture)] if picture else []), Message(path.name, data)]
    payloads = [pack(message, room_bytes) for message in messages]
    for payload in payloads:
        if len(payload) <= room_bytes:
            return payload
    remedy = f"Scale it to two colours and about {8 * (room_bytes - 37):,} pixels." if image else "Send a smaller file."
    raise LinkError(
        f"{path} does not fit: it needs {min(map(len, payloads)):,} bytes with its description, and a burst of the "
        f"{profile.name} profile holds {room_bytes:,}. {remedy}"
    )


def _classic_picture(path: Path, data: bytes) -> Picture:
    image = open_image(data)
    if image is None or image.size != (PICTURE_COLUMNS, PICTURE_ROWS):
        found = "is not an image" if image is None else f"is {image.width} wide and {image.height} high"
        raise LinkError(
            f"{path} {found}, and the classic frame carries only a picture {PICTURE_COLUMNS} pixels wide and "
            f"{PICTURE_ROWS} high. Resize it, or use --profile default."
        )
    picture = Picture.exactly(image)
    if picture is None or picture.palette != BLACK_AND_WHITE:
        logging.getLogger("sdr_link").warning("%s goes in black and white, which is all that classic carries.", path)
    return picture or Picture.dithered(image)
