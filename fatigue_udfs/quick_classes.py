"""Data classes of which a night makes several for each file."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

Instance = TypeVar("Instance")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def quick_dataclass(plain: type[Instance]) -> type[Instance]:
    """A data class that is frozen for the type checker alone.

    One that is frozen at run time too takes five times as long to make.
    """
    return dataclass(unsafe_hash=True)(plain)
