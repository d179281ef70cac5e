"""Write docs/commands.md from the commands' help: python docs/write_commands.py."""

from pathlib import Path

import typer

from fatigue_udfs.cli import _COMMANDS, _app

_INTRODUCTION = """\
# Commands

This page has every command's help. The exit status is 0 when done, 1 on a failure, 2 for wrong
usage, 3 if files were quarantined or unread, and 4 if a check failed.
`python docs/write_commands.py` writes it."""


def _row(parameter):
    is_argument = parameter.param_type_name == "argument"
    name = parameter.name.upper() if is_argument else parameter.opts[0]
    has_default = type(parameter.default) in (int, float)
    default = f" Default: {parameter.default:g}." if has_default else ""
    return f"| `{name}` | {parameter.help or ''}{default} |"


def page():
    """The whole page."""
    commands, lines = typer.main.get_command(_app()).commands, [_INTRODUCTION]
    for heading, names in _COMMANDS.items():
        lines += ["", f"## {heading}"]
        for name in names:
            lines += ["", f"### {name}", "", commands[name].help.partition("\n")[0]]
            if rows := [_row(p) for p in commands[name].params if not getattr(p, "hidden", False)]:
                lines += ["", "| Argument | Meaning |", "|---|---|", *rows]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("commands.md").write_text(page(), "utf-8")
