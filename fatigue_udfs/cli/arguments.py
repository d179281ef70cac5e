"""What holds for the arguments of every command: how help shows them, and what a path may be."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from itertools import groupby
from pathlib import Path
from typing import Any

from typer.core import TyperGroup

from fatigue_udfs.storage.locations import local_path


class Group(TyperGroup):
    """The program itself, whose help lists the commands under their headings.

    Help is plain text, since drawing it with Rich takes longer than all the rest.
    """

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Write each heading, and each command's first sentence."""
        width = max(map(len, self.commands))
        commands = [pair for pair in self.commands.items() if not pair[1].hidden]
        for heading, in_panel in groupby(commands, lambda pair: vars(pair[1])["rich_help_panel"]):
            with formatter.section(heading):
                formatter.write_dl(
                    [(n.ljust(width), c.get_short_help_str(200)) for n, c in in_panel]
                )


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


IS_PROGRAM = ContextVar("is_program", default=False)
"""Whether the command has its process to itself, and is not called from other Python code."""
