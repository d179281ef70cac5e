"""Renew the rows of docs/configuration.md from the settings' fields: python docs/write_settings.py.

The page decides which table a key stands in. Its default and its meaning come from the code.
"""

import ast
import inspect
import re
from itertools import pairwise
from pathlib import Path
from typing import get_args, get_origin

import yaml

from fatigue_udfs import Config
from fatigue_udfs.config.section import Section
from fatigue_udfs.config.sensor import VirtualSensor

PAGE = Path(__file__).with_name("configuration.md")
ROW = re.compile(r"^\| `(.+?)` \|.*$", re.M)


def _sections_in(annotation, suffix=""):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation, suffix
    suffix += {dict: ".NAME", tuple: "[]"}.get(get_origin(annotation), "")
    for inner in get_args(annotation):
        yield from _sections_in(inner, suffix)


def keys(section=Config, prefix=""):
    """Every key that the manual lists, with its section and its field's name."""
    for name, field in section.model_fields.items():
        is_old_name = bool(field.json_schema_extra)
        if (
            not isinstance(field.get_default(call_default_factory=True), Section)
            and not is_old_name
        ):
            yield prefix + name, (section, name)
        for inner, suffix in _sections_in(field.annotation):
            # A sensor is a file that `train-sensor` writes, and contexts' keys are listed once.
            if inner is not VirtualSensor and prefix != "reversals.":
                yield from keys(inner, f"{prefix}{name}{suffix}.")


def _plain(value):
    if isinstance(value, Section):
        return _plain(value.model_dump(exclude_none=True))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _meaning(section, name):
    """The docstring under the field, in the class that declares it."""
    owner = next(c for c in section.__mro__ if name in vars(c).get("__annotations__", ()))
    for field, below in pairwise(ast.parse(inspect.getsource(owner)).body[0].body):
        if isinstance(field, ast.AnnAssign) and field.target.id == name:
            return " ".join(below.value.value.split())
    raise LookupError(f"{section.__name__}.{name} needs a docstring under it.")


def _row(key, section, name):
    field = section.model_fields[name]
    shown = "required"
    if not field.is_required():
        default = [_plain(field.get_default(call_default_factory=True))]
        in_a_list = yaml.safe_dump(default, default_flow_style=True, sort_keys=False, width=500)
        shown = f"`{in_a_list[1:-2]}`"
    return f"| `{key}` | {shown} | {_meaning(section, name)} |"


def page():
    """The whole page."""
    fields = dict(keys())
    return ROW.sub(lambda row: _row(row[1], *fields[row[1]]), PAGE.read_text("utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
