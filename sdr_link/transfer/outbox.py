"""From users' files to the payloads and bursts that carry them."""

import math
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from sdr_link.modem.compliance import check_waveform
from sdr_link.modem.frames.classic import PICTURE_COLUMNS, PICTURE_ROWS
from sdr_link.modem.profile import Profile
from sdr_link.modem.transmitter import modulate
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_bytes
from sdr_link.support.notes import log
from sdr_link.transfer.fragments import MIN_ROOM_BYTES, Fragments, with_repair
from sdr_link.transfer.messages import DESCRIPTION_BYTES, MAX_FILE_BYTES, Message, pack, pack_classic
from sdr_link.transfer.pictures import BLACK_AND_WHITE, Picture, on_white, open_image, shrunk

MAX_REPAIR = 10
GAP_SYMBOLS = 64

_FITTED_NAME_BYTES = 16
_ALWAYS_PIXELS_BURSTS = 16


class Transmission:
    """The bursts that send one file on each of the profile's channels. It can be gone through any number of times."""

    def __init__(self, paths: Sequence[Path], profile: Profile, *, repair: float = 0, fit: bool = False) -> None:
        if profile.frame.kind == "foreign":
            raise LinkError(f"{profile.name} is a foreign profile, which can only receive. Use --profile default.")
        if len(paths) != (count := profile.channel_count):
            takes = "one input" if count == 1 else f"{count} inputs, one for each channel"
            remedy = "Send them one at a time." if count == 1 else f"Name {count} files."
            raise LinkError(f"The {profile.name} profile takes {takes}, but got {len(paths)}. {remedy}")
        self.profile = profile
        self._channels = [payloads_for(path, profile, repair=repair, fit=fit) for path in paths]

    def __len__(self) -> int:
        return max(map(len, self._channels))

    def bursts(self, sample_rate: float) -> Iterator[np.ndarray]:
        for payloads in zip_longest(*self._channels):
            yield modulate(payloads, self.profile, sample_rate=sample_rate)

    def waveform(self, sample_rate: float) -> Iterator[np.ndarray]:
        """The bursts with a little silence between them."""
        gap = np.zeros(math.ceil(GAP_SYMBOLS * self.profile.samples_per_symbol(sample_rate)), np.complex64)
        for number, burst in enumerate(self.bursts(sample_rate)):
            yield np.concatenate([gap, burst]) if number else burst


def refuse_violations(burst: np.ndarray, profile: Profile, sample_rate: float) -> None:
    if violations := check_waveform(burst, profile, sample_rate=sample_rate).violations:
        raise LinkError(
            f"A burst breaks the rules of the {profile.name} profile, so it is not sent: {'; '.join(violations)}. "
            "Correct the profile, or try a higher --sample-rate."
        )


def payloads_for(path: Path, profile: Profile, *, repair: float = 0, fit: bool = False) -> list[bytes] | Fragments:
    """A two-level image goes as its pixels, and anything else byte for byte. `fit` makes any image one burst."""
    if not 0 <= repair <= MAX_REPAIR:
        raise LinkError(f"--repair is a fraction from 0 to {MAX_REPAIR}, not {repair:g}. For 35% more, give 0.35.")
    data, room_bytes = read_bytes(path, MAX_FILE_BYTES), profile.max_payload_bytes
    image = open_image(data)
    if fit and image is None:
        raise LinkError(f"{path} is not an image that can be read, so --fit cannot scale it. Leave --fit out.")
    if profile.frame.kind == "classic":
        return [pack_classic(_classic_picture(path, image, fit))] * with_repair(1, repair)

    picture = Picture.exactly(image) if image and max(image.size) < 1 << 16 else None
    message = pack(Message(path.stem, picture) if picture else Message(path.name, data), room_bytes)
    if image and fit and (picture is None or len(message) > room_bytes):
        pixels = 8 * (room_bytes - 2 * DESCRIPTION_BYTES - _FITTED_NAME_BYTES)
        message = pack(Message(path.stem, Picture.dithered(shrunk(image, pixels))), room_bytes)
    elif picture and len(message) > max(_ALWAYS_PIXELS_BURSTS * room_bytes, 4 * len(data)):
        message = pack(Message(path.name, data), room_bytes)  # a large, plain image, whose file is far smaller
    if len(message) <= room_bytes:
        return [message] * with_repair(1, repair)
    if room_bytes < MIN_ROOM_BYTES:
        raise LinkError(
            f"{path} does not fit in bursts of {room_bytes:,} bytes, which is all that the {profile.name} profile "
            "holds. Use a profile with longer bursts."
        )
    return Fragments(message, room_bytes, repair)


def _classic_picture(path: Path, image: Image.Image | None, fit: bool) -> Picture:
    size = PICTURE_COLUMNS, PICTURE_ROWS
    if image and fit and image.size != size:
        return Picture.dithered(ImageOps.pad(on_white(image), size, color="white"))
    if image is None or image.size != size:
        found = "is not an image" if image is None else f"is {image.width} wide and {image.height} high"
        raise LinkError(
            f"{path} {found}, and does not fit: the classic frame carries only a picture {PICTURE_COLUMNS} pixels "
            f"wide and {PICTURE_ROWS} high. {'Add --fit, or use' if image else 'Use'} --profile default."
        )
    picture = Picture.exactly(image)
    if picture is None or picture.palette != BLACK_AND_WHITE:
        log.warning("%s goes in black and white, which is all that classic carries.", path)
    return picture or Picture.dithered(image)
