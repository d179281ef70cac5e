"""Reading YAML files into checked sections, with errors that name the key."""

import codecs
import logging
import os
import re
import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, TypeVar

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from fatigue_udfs.errors import ConfigError, suggestion

Positive = Annotated[float, Field(gt=0)]

log = logging.getLogger(__name__)


def _doubt_of_slope(slope: float) -> str:
    return (
        f"an exponent or slope of {slope:g} is probably Basquin's b. What is wanted is 1 / |b|, "
        f"which is {1 / abs(slope):.3g}."
    )


@lru_cache  # so that a process says it once
def _warn_of_slope(slope: float) -> None:
    log.warning("%s", _doubt_of_slope(slope).replace("an", "An", 1))


def checked_slope(slope: Any) -> Any:
    """Basquin's exponent as the slope of an S-N curve, which is 3 to 20 and not 1 / that."""
    if isinstance(slope, int | float) and -1 < slope < 0:
        raise ValueError(_doubt_of_slope(slope))
    if isinstance(slope, int | float) and 0 < slope < 1:
        _warn_of_slope(slope)
    return slope


Slope = Annotated[float, Field(gt=0), BeforeValidator(checked_slope)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Name = Annotated[str, Field(min_length=1)]

YAML_BYTES, YAML_DEPTH, YAML_ALIASES, YAML_VALUES = 16 << 20, 50, 10_000, 500_000
"""The limits of a YAML file. Values are counted with each alias written out."""


def _for_editors(schema: dict[str, Any]) -> None:
    """An editor should mark an unknown key, and show a docstring's first paragraph alone."""
    schema["additionalProperties"] = False
    schema["description"] = schema.get("description", "").partition("\n\n")[0]


class Section(BaseModel):
    """A mapping in the file. An unknown key is an error that suggests the nearest known one."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, json_schema_extra=_for_editors
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if values is None:
            return {}
        for key in values if isinstance(values, Mapping) else ():
            if key not in cls.model_fields:
                hint = suggestion(str(key), cls.model_fields)
                raise ValueError(f'unknown key "{key}". {hint}')
        return values


Root = TypeVar("Root", bound=Section)

_folder = ContextVar("folder", default=Path())


@contextmanager
def paths_relative_to(file: str | os.PathLike[str]) -> Iterator[None]:
    """Within this block, the paths that settings name start from that file's folder."""
    token = _folder.set(Path(file).parent)
    try:
        yield
    finally:
        _folder.reset(token)


def from_file_folder(path: str | os.PathLike[str]) -> Path:
    """Where a path that a setting names leads."""
    return _folder.get() / Path(path).expanduser()


_LEADING_ZERO = re.compile(r"[-+]?0[0-9]+")
"""What YAML 1.1 reads in base 8. As text, `010` is 10 where a number is needed."""


class _TooLarge(Exception):
    """The limit that a file is beyond."""


class _Loader(yaml.SafeLoader):
    """Keeps keys as typed (`01` and `no` stay text), and refuses one that is given twice."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._aliases = self._values = 0
        self._sizes: dict[int, int] = {}

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        alias, before = self.check_event(yaml.AliasEvent), self._values
        self._depth, self._aliases = self._depth + 1, self._aliases + alias
        self._require_within(self._depth, YAML_DEPTH, "levels of nesting")
        self._require_within(self._aliases, YAML_ALIASES, "aliases")
        node = super().compose_node(parent, index)
        # An alias inside its own anchor has no size yet, and no end.
        self._values += self._sizes.get(id(node), YAML_VALUES) if alias else 1
        self._require_within(self._values, YAML_VALUES, "values, with its aliases written out")
        self._sizes.setdefault(id(node), self._values - before)
        self._depth -= 1
        return node

    def _require_within(self, number: int, limit: int, what: str) -> None:
        if number > limit:
            raise _TooLarge(f"{limit:,} {what} by line {self.line + 1}")

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        if isinstance(node, yaml.ScalarNode) and _LEADING_ZERO.fullmatch(node.value):
            return node.value
        try:
            return super().construct_object(node, deep)
        except (ValueError, KeyError, AttributeError) as error:  # such as the date 2024-02-30
            raise yaml.MarkedYAMLError(problem=str(error), problem_mark=node.start_mark) from None

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    problem = f'the key "{key.value}" is given twice'
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


def _describe(error: ValidationError) -> str:
    problems = []
    for problem in error.errors()[:20]:
        place, text = ".".join(map(str, problem["loc"])), problem["msg"]
        if problem["type"] == "value_error":
            text = text.removeprefix("Value error, ")
        elif problem["type"] == "model_type":
            text = "should hold `key: value` pairs."
        elif problem["type"] != "missing":
            text += f", but is {reprlib.repr(problem['input'])}."
        problems.append(f"{place}: {text}" if place else text)
    return "\n  ".join(problems)


def _text(content: bytes) -> str:
    if len(content) > YAML_BYTES:
        raise _TooLarge(f"{YAML_BYTES:,} bytes")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if wide else "utf-8-sig")


def load_yaml(path: str | os.PathLike[str], root: type[Root]) -> Root:
    """Read a YAML file and check it against `root`."""
    try:
        with Path(path).open("rb") as file:
            return root.model_validate(yaml.load(_text(file.read(YAML_BYTES + 1)), _Loader))
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}. Check the path.") from None
    except _TooLarge as error:
        raise ConfigError(
            f"{path} has more than {error}, which is the limit: check that it is the right file."
        ) from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    except yaml.YAMLError as error:
        raise ConfigError(
            f"{path} is not valid YAML: {str(error).replace('<unicode string>', str(path))}\n"
            "Correct that line, and indent with plain blanks. A value that starts with { or * "
            "needs quotes."
        ) from None
    except ValidationError as error:
        raise ConfigError(f"{path}: {_describe(error)}") from None
