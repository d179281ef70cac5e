"""What holds for the arguments of every command: how help shows them, and what a path may be."""

import logging
from collections import Counter
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from itertools import groupby
from pathlib import Path
from typing import Any

from typer.core import TyperCommand, TyperGroup

from fatigue_udfs.storage.locations import local_path

log = logging.getLogger(__name__)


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


class Command(TyperCommand):
    """A command that says when it passes over a value."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Warn of an option that takes one value and is given several, since the last one wins."""
        given = Counter(argument.partition("=")[0] for argument in args)
        for option in self.params:
            takes_one = not (option.multiple or getattr(option, "is_flag", False))
            names = [name for name in option.opts if name.startswith("-")]
            if takes_one and (times := sum(given[name] for name in names)) > 1:
                log.warning("%s is given %d times, and only the last is used.", names[0], times)
        return super().parse_args(ctx, args)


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
