"""Validated YAML: frozen pydantic models, and errors that name the file and the key."""

import difflib
import os
import re
import reprlib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from sdr_link.support.errors import LinkError
from sdr_link.support.files import read_text
from sdr_link.support.units import parse_hz, parse_seconds

MAX_YAML_BYTES = 1_000_000
MAX_YAML_DEPTH = 20

Hertz = Annotated[float, BeforeValidator(lambda value: parse_hz(value) if isinstance(value, str) else value)]
PositiveHertz = Annotated[Hertz, Field(gt=0)]
Seconds = Annotated[float, BeforeValidator(lambda value: parse_seconds(value) if isinstance(value, str) else value)]


class WrittenInteger(int):
    """One from YAML whose spelling may matter, as the leading zeros of a sync word do."""

    text: str

    @classmethod
    def of(cls, value: int, text: str) -> Self:
        written = cls(value)
        written.text = text
        return written


class Settings(BaseModel):
    """A mapping whose keys are all known and whose numbers are all finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        for key, value in given.items() if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                nearest = difflib.get_close_matches(str(key).lower(), cls.model_fields, n=1)
                hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The keys are {', '.join(cls.model_fields)}."
                raise ValueError(f"unknown key {reprlib.repr(key)}. {hint}")
            if isinstance(value, bool) and cls.model_fields[key].annotation is not bool:
                raise ValueError(f"{key} is not a yes-or-no setting. Give it a value.")
        return given

    @classmethod
    def checked(cls, given: Any, source: str, folder: Path | None = None) -> Self:
        """Validate `given`, which came from `source`. The files it names, if it may name any, are in `folder`."""
        try:
            return cls.model_validate(given, context=folder)
        except ValidationError as error:
            raise LinkError(f"{source}: {_describe(error)}") from error

    @classmethod
    def from_yaml(cls, path: Path) -> Self:
        try:
            given = yaml.load(read_text(path, MAX_YAML_BYTES), _StrictLoader)
        except yaml.MarkedYAMLError as error:
            line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
            raise LinkError(f"{path}{line}: {error.problem}. Correct the YAML there; indent with spaces.") from error
        except (yaml.YAMLError, ValueError) as error:
            if isinstance(error, LinkError):
                raise
            raise LinkError(f"{path} is not YAML text. Check that it is the right file.") from error
        if not isinstance(given, dict):
            raise LinkError(f"{path} holds no settings. Write them as 'key: value' lines.")
        return cls.checked(given, str(path), path.parent)


class Document(Settings):
    """Settings that users store, so their format has a version."""

    VERSION: ClassVar[int] = 1

    version: int

    @model_validator(mode="before")
    @classmethod
    def _check_version(cls, given: Any) -> Any:
        """This runs before the keys are checked, since a later version may have new ones."""
        if isinstance(given, dict) and str(given.get("version")) != str(cls.VERSION):
            remedy = "A later version needs a newer sdr-link." if "version" in given else "It is missing: add it."
            raise ValueError(f"version must be {cls.VERSION}. {remedy}")
        return given


@dataclass(frozen=True)
class Catalogue:
    """The YAML files of one kind that ship with sdr-link. A user names one of them, or a file of their own."""

    kind: str  # what messages call one, such as "profile"
    folder: Path  # where they ship

    def names(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.yaml"))

    def path(self, given: str | os.PathLike[str]) -> Path:
        if given in (names := self.names()):
            return self.folder / f"{given}.yaml"
        if not os.path.lexists(given):
            raise LinkError(f"There is no {self.kind} {str(given)!r}. Name a YAML file, or one of: {', '.join(names)}.")
        return Path(given)


class _StrictLoader(yaml.SafeLoader):
    """Refuses repeated keys, where the last would silently win, and documents built to exhaust a parser."""

    depth = 0  # of the node being composed

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.depth >= MAX_YAML_DEPTH:
            raise yaml.MarkedYAMLError(problem=f"nested over {MAX_YAML_DEPTH} deep", problem_mark=self.get_mark())
        is_alias = self.check_event(yaml.AliasEvent)
        self.depth += 1
        node = super().compose_node(parent, index)
        self.depth -= 1
        if is_alias and not isinstance(node, yaml.ScalarNode):
            raise yaml.MarkedYAMLError(problem="an alias may stand only for one value", problem_mark=self.get_mark())
        return node

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        """YAML 1.1 would read 030 as octal and 10:30 in base 60, which nobody who types them means."""
        if isinstance(node, yaml.ScalarNode) and node.tag.endswith((":int", ":float")):
            if ":" in node.value:
                return node.value  # as text
            if re.fullmatch(r"[-+]?0[\d_]+", node.value):
                return WrittenInteger.of(int(node.value.replace("_", "")), node.value)
            if node.value.startswith(("0x", "0b")):
                return WrittenInteger.of(super().construct_object(node, deep), node.value)
        return super().construct_object(node, deep)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value!r} is set twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _describe(error: ValidationError) -> str:
    """Word the first problem for a user, under its dotted key."""
    problem = error.errors()[0]
    key = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return f"{key} is missing. Add it."
    if key and problem["input"] is None and problem["type"] != "value_error":
        return f"{key} has no value. Give it one."
    if problem["type"] == "value_error":
        text = str(problem["ctx"]["error"])
    else:
        text = f"{problem['msg'].replace('Input', 'it')}, but it is {reprlib.repr(problem['input'])}."
    return f"{key}: {text}" if key else text
