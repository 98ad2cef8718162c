"""NAME.expected.json: what a capture should decode to, format version 1. docs/verify.md is the specification."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, StringConstraints, model_validator

from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.packet import Packet, Suspicion
from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_text, replacing
from sdr_link.support.settings import Document, Settings

SUFFIX = ".expected.json"

# A damaged packet's wrong bits, and what is estimated from them, change with the receiver and the CPU.
_KEPT_IF_DAMAGED = ("start_sample", "channel", "crc_ok", "suspect", "payload_bytes")


class Tolerances(Settings):
    start_sample: NonNegativeFloat = 8
    snr_db: NonNegativeFloat = 1.5
    cfo_hz: NonNegativeFloat = 2500
    clock_ppm: NonNegativeFloat = 20
    evm_percent: NonNegativeFloat = 3

    @classmethod
    def suited_to(cls, profile: Profile, sample_rate: float, packets: Sequence[Packet]) -> Self:
        evms = [packet.evm_percent for packet in packets if not packet.is_damaged]
        return cls(
            start_sample=round(4 * profile.samples_per_symbol(sample_rate)),
            cfo_hz=profile.symbol_rate / 5000,
            evm_percent=max([cls().evm_percent, *(round(evm / 3) for evm in evms)]),  # a large EVM varies more
        )


class ExpectedPacket(Settings):
    """A field that is left out is not compared."""

    start_sample: NonNegativeInt
    channel: int | None = None
    crc_ok: bool = True  # left out for a frame that has no CRC
    suspect: Suspicion | None = None
    payload_bytes: NonNegativeInt | None = None
    payload_sha256: Annotated[str, StringConstraints(pattern="^[0-9a-fA-F]{64}$", to_lower=True)] | None = None
    snr_db: float | None = None
    cfo_hz: float | None = None
    clock_ppm: float | None = None
    evm_percent: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _leave_out_nulls(cls, given: Any) -> Any:
        return {key: value for key, value in given.items() if value is not None} if isinstance(given, dict) else given

    @classmethod
    def of(cls, packet: Packet) -> Self:
        fields = packet.as_json()
        kept = _KEPT_IF_DAMAGED if packet.is_damaged else cls.model_fields
        rounded = {name: round(value, 1) if isinstance(value, float) else value for name, value in fields.items()}
        return cls.model_validate({name: rounded.get(name) for name in kept})

    def differences(self, packet: Packet, tolerances: Tolerances) -> Iterator[str]:
        found = packet.as_json()
        for name, expected in self.model_dump(exclude_unset=True).items():
            value = found.get(name)
            tolerance = getattr(tolerances, name, None)
            if tolerance is None and value != expected:
                yield f"{name} is {json.dumps(value)}, not {json.dumps(expected)}"
            elif tolerance is not None and not abs(value - expected) <= tolerance:
                yield f"{name} is {round(found[name], 1)}, not {expected} +/- {tolerance:g}"


class Expectation(Document):
    tolerances: Tolerances = Field(default_factory=Tolerances)
    packets: tuple[ExpectedPacket, ...]

    @classmethod
    def of(cls, packets: Sequence[Packet], tolerances: Tolerances) -> Self:
        return cls(version=cls.VERSION, tolerances=tolerances, packets=tuple(map(ExpectedPacket.of, packets)))

    @classmethod
    def read(cls, path: Path) -> Self:
        remedy = "Correct it, or delete it and run verify --update."
        try:
            given = json.loads(read_text(path))
        except json.JSONDecodeError as error:
            raise LinkError(f"{path}, line {error.lineno}: {error.msg}. {remedy}") from error
        except RecursionError as error:
            raise LinkError(f"{path} is nested too deeply. {remedy}") from error
        if not isinstance(given, dict) or "version" not in given:
            raise LinkError(f"{path} is not an expected result: it has no version. {remedy}")
        return cls.checked(given, str(path))

    def write(self, path: Path) -> None:
        packets = [packet.model_dump(exclude_unset=True) for packet in self.packets]
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(self.model_dump() | {"packets": packets}, indent=2) + "\n")

    def differences(self, packets: Sequence[Packet]) -> list[str]:
        """Packets are paired by where they start, so that one missing does not make all the rest differ."""
        unpaired = list(packets)
        lines = []
        for expected in self.packets:
            label = f"the packet at sample {expected.start_sample:,}"
            if (packet := next((each for each in unpaired if self._is_at(each, expected)), None)) is None:
                lines.append(f"{label} is missing")
                continue
            unpaired.remove(packet)
            lines += [f"{label}: {difference}" for difference in expected.differences(packet, self.tolerances)]
        return lines + [f"the packet at sample {packet.start_sample:,} is not expected" for packet in unpaired]

    def _is_at(self, packet: Packet, expected: ExpectedPacket) -> bool:
        is_near = abs(packet.start_sample - expected.start_sample) <= self.tolerances.start_sample
        return is_near and expected.channel in (None, getattr(packet, "channel", None))
