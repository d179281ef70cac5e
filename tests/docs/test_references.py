"""The manual's references, against the code."""

import doctest
import re
import runpy

import pytest
import typer
import yaml

from fatigue_udfs import Config, report
from fatigue_udfs.cli import _app
from tests.manual import PAGES, ROOT, blocks

COMMANDS = typer.main.get_command(_app()).commands


def test_every_setting_is_listed():
    writer = runpy.run_path(str(ROOT / "docs/write_settings.py"))
    listed = writer["ROW"].findall(PAGES["configuration.md"].read_text())
    assert sorted(listed) == sorted(dict(writer["keys"]()))


@pytest.mark.parametrize(
    ("name", "script"),
    [("tables.md", "tables"), ("commands.md", "commands"), ("configuration.md", "settings")],
)
def test_the_generated_reference_is_current(name, script):
    expected = runpy.run_path(str(ROOT / f"docs/write_{script}.py"))["page"]()
    assert PAGES[name].read_text() == expected, f"run python docs/write_{script}.py"


def test_every_page_command_and_figure_is_in_the_manual():
    readme, everything = (
        PAGES["README.md"].read_text(),
        "".join(page.read_text() for name, page in PAGES.items() if name != "commands.md"),
    )
    assert [name for name in PAGES if f"(docs/{name})" not in readme] == ["README.md"]
    shown = [name for name, command in COMMANDS.items() if not command.hidden]
    assert [c for c in shown if not re.search(rf"(`|fleet-fatigue ){c}\b", everything)] == []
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
