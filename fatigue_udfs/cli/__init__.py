"""The command line: argument parsing and printing only."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from fatigue_udfs import __version__
from fatigue_udfs.cli import commands
from fatigue_udfs.cli.arguments import IS_PROGRAM, Command, Group, with_local_paths
from fatigue_udfs.cli.output import CONTEXT_NAMES, named
from fatigue_udfs.errors import ConfigError, FleetFatigueError
from fatigue_udfs.progress import messages_shown

_COMMANDS = {
    "Getting started": ("demo", "simulate", "init", "schema", "count", "train-sensor"),
    "Running a lake": ("ingest", "status", "vehicles", "reprocess", "withdraw", "maintain", "jars"),
    "Objectives, and what lies behind them": (
        "fit",
        "backtest",
        "explain",
        "carry-over",
        "report",
        "events",
        "places",
        "histogram",
        "export",
    ),
    "Tests that prove them": (
        "test-plan",
        "spectrum",
        "rig",
        "schedule",
        "how-severe",
        "edit",
        "sign-off",
    ),
    "Design studies": ("reversals", "hot-spots", "strength", "remaining", "life", "rbdo"),
    "Back from the field": ("failures",),
}
"""By heading in the help, in the order of use."""
_OLD_NAMES = {"how-severe": "place"}
"""Released names that still work, and that the help does not show."""


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fleet-fatigue {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """From a vehicle fleet's load signals to reliability targets and the tests that prove them.

    Exit status: 0 done, 1 failed, 2 wrong usage, 3 files quarantined or unread, 4 a check failed.
    """


def _app() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        cls=Group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "terminal_width": 100},
    )
    for panel, names in _COMMANDS.items():
        for name in names:
            module = import_module(f"{commands.__name__}.{name.replace('-', '_')}")
            command = with_local_paths(module.command)
            app.command(name, cls=Command, rich_help_panel=panel)(command)
            if name in _OLD_NAMES:
                app.command(_OLD_NAMES[name], cls=Command, hidden=True)(command)
    return app


def _allow_any_text(*, is_program: bool) -> None:
    """A locale may lack the letters of a label or a path. In an ASCII one, start again in UTF-8."""
    if is_program and sys.getfilesystemencoding() == "ascii" and os.getenv("PYTHONUTF8") != "1":
        os.execve(
            sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"}
        )
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake gets a message and an exit status, not a stack trace."""
    _allow_any_text(is_program=arguments is None)
    IS_PROGRAM.set(arguments is None)
    CONTEXT_NAMES.set(dict)
    try:
        with messages_shown(always=True, reword=named):
            _app()(arguments, prog_name="fleet-fatigue")
    except SystemExit as ended:
        if ended.code:  # Databricks takes any SystemExit for a failure, even 0
            raise
    except (FleetFatigueError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, ConfigError) else 1)
