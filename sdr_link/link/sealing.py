"""Sealing packets with a shared key, format version 1. docs/protocol.md is the specification.

    magic | kind | run | number | ciphertext | tag

The cipher is ChaCha20-Poly1305 (RFC 8439), and the header is its associated data. Each run of a program draws a random
ID, and from that and the shared key derives a key of its own (HKDF, RFC 5869). Its nonces are then simply its packets'
numbers, so none repeats under one key, and nothing has to be stored between runs.
"""

import secrets
import struct
from enum import Enum

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from sdr_link.link.window import Window
from sdr_link.transfer.messages import MAGIC, Kind

KEY_BYTES = 32

_OPENING = MAGIC + bytes([Kind.SEALED])
_RUN_BYTES = 12
_NUMBER_BYTES = 6  # enough for 7,000 years of bursts
_HEADER = struct.Struct(f">{len(_OPENING)}s{_RUN_BYTES}s{_NUMBER_BYTES}s")
_NONCE_BYTES = 12
_TAG_BYTES = 16
OVERHEAD_BYTES = _HEADER.size + _TAG_BYTES

_CONTEXT = b"sdr-link sealing 1"
_MAX_REMEMBERED_RUNS = 10_000  # only a holder of the key can add one


class Rejection(Enum):
    """Why a packet was not opened."""

    OWN = "own"  # a radio hears itself
    UNSEALED = "unsealed"
    FORGED = "forged"  # or sealed with another key
    REPLAYED = "replayed"


class Seal:
    """One run's use of a key, in both directions."""

    overhead_bytes = OVERHEAD_BYTES

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._run = secrets.token_bytes(_RUN_BYTES)
        self._cipher = self._cipher_of(self._run)
        self._last_number = 0
        self._heard: dict[bytes, tuple[ChaCha20Poly1305, Window]] = {}  # by run, the least recent first

    def seal(self, payload: bytes) -> bytes:
        self._last_number += 1
        header = _HEADER.pack(_OPENING, self._run, self._last_number.to_bytes(_NUMBER_BYTES))
        return header + self._cipher.encrypt(self._last_number.to_bytes(_NONCE_BYTES), payload, header)

    def open(self, sealed: bytes) -> bytes | Rejection:
        """Return the payload, or why not. Any bytes are safe to pass, and a rejected packet changes nothing."""
        if (number := sealed_number(sealed)) is None:
            return Rejection.UNSEALED
        header = sealed[: _HEADER.size]
        _, run, _ = _HEADER.unpack(header)
        cipher, window = self._heard.get(run) or (self._cipher_of(run), Window())
        try:
            payload = cipher.decrypt(number.to_bytes(_NONCE_BYTES), sealed[_HEADER.size :], header)
        except InvalidTag:
            return Rejection.FORGED
        if run == self._run:
            return Rejection.OWN
        if not window.is_new(number):
            return Rejection.REPLAYED
        self._heard.pop(run, None)
        self._heard[run] = cipher, window.adding(number)
        if len(self._heard) > _MAX_REMEMBERED_RUNS:
            del self._heard[next(iter(self._heard))]
        return payload

    def _cipher_of(self, run: bytes) -> ChaCha20Poly1305:
        return ChaCha20Poly1305(HKDF(SHA256(), KEY_BYTES, salt=run, info=_CONTEXT).derive(self._key))


def sealed_number(payload: bytes) -> int | None:
    """The number that a packet claims to have in its run, or None if it is not sealed."""
    if len(payload) < OVERHEAD_BYTES or not payload.startswith(_OPENING):
        return None
    return int.from_bytes(_HEADER.unpack_from(payload)[2])
