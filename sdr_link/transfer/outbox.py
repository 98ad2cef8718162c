"""From users' files, text and pipes to the payloads and bursts that carry them."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from numbers import Real
from pathlib import Path
from typing import Any, BinaryIO, Protocol, Self

import numpy as np
from PIL import Image, ImageOps

from sdr_link.modem.frames.classic import PICTURE_COLUMNS, PICTURE_ROWS
from sdr_link.modem.profile import Profile
from sdr_link.modem.transmitter import modulate
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_bytes
from sdr_link.support.notes import log
from sdr_link.support.pipes import as_input
from sdr_link.support.text import as_utf8
from sdr_link.transfer.fragments import MIN_ROOM_BYTES, Fragments, with_repair
from sdr_link.transfer.messages import (
    DESCRIPTION_BYTES,
    MAX_FILE_BYTES,
    MAX_TEXT_BYTES,
    TEXT_NAME,
    Message,
    pack,
    pack_classic,
)
from sdr_link.transfer.pictures import BLACK_AND_WHITE, Picture, on_white, open_image, shrunk
from sdr_link.transfer.streams import chunk_payloads

MAX_REPAIR = 10

_BYTES_NAME = "data.bin"
_FITTED_NAME_BYTES = 16
_ALWAYS_PIXELS_BURSTS = 16

Source = str | os.PathLike[str] | bytes | BinaryIO


@dataclass(frozen=True)
class Content:
    """Something to send, whole."""

    title: str  # for messages
    name: str  # for the receiver
    data: bytes
    is_exact: bool = False  # it goes byte for byte, even if it is a two-level image

    @classmethod
    def of(cls, source: Any) -> Self:
        if isinstance(source, bytes | bytearray | memoryview):
            return cls("The data", _BYTES_NAME, bytes(source), is_exact=True)._within(MAX_FILE_BYTES)
        if not isinstance(source, str | os.PathLike):
            raise LinkError(f"What is sent is a path, bytes or an open file, not {type(source).__name__}.")
        return cls(str(path := Path(source)), path.name, read_bytes(path, MAX_FILE_BYTES))

    @classmethod
    def text(cls, text: str) -> Self:
        if not isinstance(text, str):
            raise LinkError(f"A text is a string, not {type(text).__name__}. Give bytes as the source.")
        return cls("The text", TEXT_NAME, as_utf8(text), is_exact=True)._within(MAX_TEXT_BYTES)

    def _within(self, max_bytes: int) -> Self:
        if len(self.data) > max_bytes:
            raise LinkError(f"{self.title} is larger than the limit of {max_bytes:,} bytes. Send it through a pipe.")
        return self


class Envelope(Protocol):
    """What each payload is put in, as it is sent."""

    overhead_bytes: int

    def seal(self, payload: bytes) -> bytes: ...


class Transmission:
    """The bursts that send one source on each of the profile's channels.

    Unless it `is_stream`, it has a length, and can be gone through any number of times.
    """

    def __init__(
        self,
        sources: Sequence[Source | Content],
        profile: Profile,
        *,
        repair: float = 0,
        fit: bool = False,
        envelope: Envelope | None = None,
    ) -> None:
        if profile.frame.kind == "foreign":
            raise LinkError(f"{profile.name} is a foreign profile, which can only receive. Use --profile default.")
        if len(sources) != (count := profile.channel_count):
            takes = "one input" if count == 1 else f"{count} inputs, one for each channel"
            remedy = "Send them one at a time." if count == 1 else f"Name {count} files."
            raise LinkError(f"The {profile.name} profile takes {takes}, but got {len(sources)}. {remedy}")
        self.profile = profile
        self._envelope = envelope
        self._room_bytes = room_bytes = profile.max_payload_bytes - (envelope.overhead_bytes if envelope else 0)
        self._pipe = next(filter(None, map(as_input, sources)), None)
        self._channels: list[list[bytes] | Fragments] = []
        if self._pipe:
            _check_streamable(profile, repair, fit)
            _check_room("A pipe", profile, room_bytes)
        else:
            self._channels = [
                payloads_for(source, profile, repair=repair, fit=fit, room_bytes=room_bytes) for source in sources
            ]

    @property
    def is_stream(self) -> bool:
        return self._pipe is not None

    @property
    def burst_count(self) -> int | None:
        return max(map(len, self._channels), default=None)

    def bursts(self, sample_rate: float) -> Iterator[np.ndarray]:
        """An empty one stands for a moment in which a pipe gave nothing."""
        payloads: Iterable[Any] = zip_longest(*self._channels)
        if self._pipe:
            payloads = chunk_payloads(self._pipe, self._room_bytes)
        for each in payloads:
            yield np.zeros(0, np.complex64) if each is None else self._burst(each, sample_rate)

    def typical_bursts(self, sample_rate: float) -> Iterator[np.ndarray]:
        """For checking beforehand: all of them, or for a stream, which cannot be known, one that is full."""
        if not self.is_stream:
            return self.bursts(sample_rate)
        return iter([self._burst(bytes(self._room_bytes), sample_rate)])

    def _burst(self, payloads: bytes | Sequence[bytes | None], sample_rate: float) -> np.ndarray:
        if envelope := self._envelope:
            channels = [payloads] if isinstance(payloads, bytes) else payloads
            payloads = [None if payload is None else envelope.seal(payload) for payload in channels]
        return modulate(payloads, self.profile, sample_rate=sample_rate)


def payloads_for(
    source: Source | Content, profile: Profile, *, repair: float = 0, fit: bool = False, room_bytes: int | None = None
) -> list[bytes] | Fragments:
    """A two-level image goes as its pixels, and anything else byte for byte. `fit` makes any image one burst."""
    if not (isinstance(repair, Real) and 0 <= repair <= MAX_REPAIR):
        raise LinkError(f"--repair is a fraction from 0 to {MAX_REPAIR}, not {repair!r:.40}. For 35% more, give 0.35.")
    content = source if isinstance(source, Content) else Content.of(source)
    room_bytes = profile.max_payload_bytes if room_bytes is None else room_bytes
    is_classic = profile.frame.kind == "classic"
    image = open_image(content.data) if fit or is_classic or not content.is_exact else None
    if fit and image is None:
        raise LinkError(f"{content.title} is not an image that can be read, so --fit cannot scale it. Leave --fit out.")
    if is_classic:
        return [pack_classic(_classic_picture(content.title, image, fit))] * with_repair(1, repair)

    as_file = Message(content.name, content.data)
    stem = Path(content.name).stem
    picture = Picture.exactly(image) if image and max(image.size) < 1 << 16 else None
    message = pack(Message(stem, picture) if picture else as_file, room_bytes)
    if image and fit and (picture is None or len(message) > room_bytes):
        pixels = 8 * (room_bytes - 2 * DESCRIPTION_BYTES - _FITTED_NAME_BYTES)
        message = pack(Message(stem, Picture.dithered(shrunk(image, pixels))), room_bytes)
    elif picture and len(message) > max(_ALWAYS_PIXELS_BURSTS * room_bytes, 4 * len(content.data)):
        message = pack(as_file, room_bytes)  # a large, plain image, whose file is far smaller
    if len(message) <= room_bytes:
        return [message] * with_repair(1, repair)
    _check_room(content.title, profile, room_bytes)
    return Fragments(message, room_bytes, repair)


def _check_room(title: str, profile: Profile, room_bytes: int) -> None:
    if room_bytes < MIN_ROOM_BYTES:
        raise LinkError(
            f"{title} does not fit in bursts of {max(room_bytes, 0):,} bytes, which is all that the "
            f"{profile.name} profile holds. Use a profile with longer bursts."
        )


def _check_streamable(profile: Profile, repair: float, fit: bool) -> None:
    if profile.frame.kind != "packet" or profile.channel_count > 1:
        raise LinkError(f"The {profile.name} profile cannot carry a pipe. Name a file, or use --profile default.")
    if repair or fit:
        flag = "--repair" if repair else "--fit"
        raise LinkError(f"A pipe is sent as it comes, and {flag} needs all of it. Save it to a file and send that.")


def _classic_picture(title: str, image: Image.Image | None, fit: bool) -> Picture:
    size = PICTURE_COLUMNS, PICTURE_ROWS
    if image and fit and image.size != size:
        return Picture.dithered(ImageOps.pad(on_white(image), size, color="white"))
    if image is None or image.size != size:
        found = "is not an image" if image is None else f"is {image.width} wide and {image.height} high"
        raise LinkError(
            f"{title} {found}, and does not fit: the classic frame carries only a picture {PICTURE_COLUMNS} pixels "
            f"wide and {PICTURE_ROWS} high. {'Add --fit, or use' if image else 'Use'} --profile default."
        )
    picture = Picture.exactly(image)
    if picture is None or picture.palette != BLACK_AND_WHITE:
        log.warning("%s goes in black and white, which is all that classic carries.", title)
    return picture or Picture.dithered(image)
