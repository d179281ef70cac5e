"""Shorter ways to write a setting, which the JSON Schema for editors must allow too."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema

Schema = dict[str, Any]

TEXT: Schema = {"type": "string"}
TEXTS: Schema = {"type": "array", "items": TEXT}


@dataclass(frozen=True)
class ShortForms:
    """Annotates a type. `expand` turns a short form into the full one, and leaves others alone.

    `forms` gives the short forms' schemas, from that of the full one.
    """

    expand: Callable[[Any], Any]
    forms: Callable[[Schema], list[Schema]]

    def __get_pydantic_core_schema__(self, kind: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self.expand, handler(kind))

    def __get_pydantic_json_schema__(
        self, core: CoreSchema, handler: GetJsonSchemaHandler
    ) -> Schema:
        full = handler(core)
        return {"anyOf": [full, *self.forms(full)]}


OneOrMany = ShortForms(
    lambda given: given if isinstance(given, list | tuple) else [given],
    lambda full: [full["items"]],
)
"""Lets a list of one be written without its brackets."""


def or_else(*forms: Schema) -> ShortForms:
    """For a type whose own validator reads these forms."""
    return ShortForms(lambda given: given, lambda _: list(forms))
