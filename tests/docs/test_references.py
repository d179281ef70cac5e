"""The manual's references, against the code."""

import doctest
import re
import runpy
from typing import get_args, get_origin

import pytest
import typer
import yaml

from fatigue_udfs import Config, report
from fatigue_udfs.cli import _app
from fatigue_udfs.config.section import Section
from fatigue_udfs.config.sensor import VirtualSensor
from tests.manual import PAGES, ROOT, blocks

COMMANDS = typer.main.get_command(_app()).commands


def sections_in(annotation, suffix=""):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation, suffix
    suffix += {dict: ".NAME", tuple: "[]"}.get(get_origin(annotation), "")
    for inner in get_args(annotation):
        yield from sections_in(inner, suffix)


def plain(value):
    if isinstance(value, Section):
        return value.model_dump(exclude_none=True)
    return [plain(item) for item in value] if isinstance(value, tuple) else value


def defaults(section, prefix=""):
    for name, field in section.model_fields.items():
        default = field.get_default(call_default_factory=True)
        if not isinstance(default, Section):
            yield prefix + name, "required" if field.is_required() else plain(default)
        for inner, suffix in sections_in(field.annotation):
            # A sensor is a file that `train-sensor` writes, and contexts' keys are listed once.
            if inner is not VirtualSensor and prefix != "reversals.":
                yield from defaults(inner, f"{prefix}{name}{suffix}.")


def test_every_key_is_listed_with_its_default():
    rows = re.findall(r"^\| `(.+?)` \| `?(.+?)`? \|", PAGES["configuration.md"].read_text(), re.M)
    assert {key: yaml.safe_load(default) for key, default in rows} == dict(defaults(Config))


def test_the_table_reference_is_current():
    expected = runpy.run_path(str(ROOT / "docs/write_tables.py"))["page"]()
    assert PAGES["tables.md"].read_text() == expected, "run python docs/write_tables.py"


def test_every_page_command_and_figure_is_in_the_manual():
    readme, everything = (
        PAGES["README.md"].read_text(),
        "".join(p.read_text() for p in PAGES.values()),
    )
    assert [name for name in PAGES if f"(docs/{name})" not in readme] == ["README.md"]
    assert [c for c in COMMANDS if not re.search(rf"(`|fleet-fatigue ){c}\b", everything)] == []
    assert [name for name in report.__all__ if name not in PAGES["report.md"].read_text()] == []


def test_configuration_examples_are_valid():
    examples = [yaml.safe_load(code) for name in PAGES for code in blocks(name, "yaml")]
    configurations = [
        e for e in examples if set(e) <= set(Config.model_fields) - {"virtual_sensor"}
    ]
    assert len([Config.model_validate(example) for example in configurations]) >= 5


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", PAGES[name].read_text()
    ):
        target = PAGES[name].parent / (path or name)
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", PAGES)
def test_commands_have_the_flags_shown(name):
    text = PAGES[name].read_text()
    shown = re.findall(
        r"^fleet-fatigue ([a-z-]+)([^#\n]*)", "\n".join(blocks(name, "", "sh")), re.M
    )
    shown += re.findall(rf"`(?:fleet-fatigue )?({'|'.join(COMMANDS)}) ([^`]*)`", text)
    for command, rest in shown:
        known = {flag for p in COMMANDS[command].params for flag in (*p.opts, *p.secondary_opts)}
        assert set(re.findall(r"--[a-z-]+", rest)) <= known, command


@pytest.mark.parametrize("name", [name for name, p in PAGES.items() if ">>>" in p.read_text()])
def test_sessions_print_what_is_shown(name):
    assert not doctest.testfile(str(PAGES[name]), module_relative=False).failed
