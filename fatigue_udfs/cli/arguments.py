"""What holds for the arguments of every command: how help shows them, and what a path may be."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

from typer.core import TyperCommand, TyperGroup

from fatigue_udfs.storage.locations import local_path


def _without_switch_types(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class Command(TyperCommand):
    """A command whose help shows no type beside a switch, which takes no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        """Its arguments and options, with --help."""
        return _without_switch_types(super().get_params(ctx))


class Group(TyperGroup):
    """The program itself, with switches shown as `Command` shows them."""

    def get_params(self, ctx: Any) -> list[Any]:
        """Its options, with --help."""
        return _without_switch_types(super().get_params(ctx))


def with_local_paths(command: Callable[..., None]) -> Callable[..., None]:
    """The command, refusing a URL for a `Path`, which would otherwise become a local folder."""

    def checked(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(checked, value))
        return local_path(value) if isinstance(value, Path) else value

    @wraps(command)
    def run(**arguments: Any) -> None:
        command(**{name: checked(value) for name, value in arguments.items()})

    return run
