"""The tutorial, run in order. FLEET_FATIGUE_REWRITE_DOCS=1 renews the output that it shows."""

import io
import os
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout

import pytest

from fatigue_udfs.cli import main
from tests.manual import PAGES, blocks

NUMBER = r"\d[\d,]*(?:\.\d+)?(?:e[+-]\d+)?"


def output_of(command):
    """As a terminal shows it, less the progress that a slow machine would add."""
    with redirect_stdout(said := io.StringIO()), redirect_stderr(said):
        main(shlex.split(command)[2:])
    lines = said.getvalue().replace(f"{os.getcwd()}/", "").splitlines()  # noqa: PTH109
    return "".join(f"{line.rstrip()}\n" for line in lines if not re.match(r"  \d+% \(", line))


def words_and_numbers(text):
    text = re.sub(r"\b[0-9a-f]{10,12}\b", "ID", text)
    numbers = [float(number.replace(",", "")) for number in re.findall(NUMBER, text)]
    return re.sub(f"{NUMBER}|─+", "", text).split(), numbers


def test_each_command_prints_what_is_shown(spark, tmp_path, monkeypatch):
    def run(block):
        first, _, shown = block[2].partition("\n")
        if block[1] == "yaml":
            (tmp_path / first.removeprefix("# ")).write_text(shown)
            return block[0]
        outputs.append((printed := output_of(first), shown))
        return f"```console\n{first}\n{printed}```"

    monkeypatch.chdir(tmp_path)
    page, outputs = PAGES["tutorial.md"], []
    renewed = re.sub(r"^```(console|yaml)\n(.*?)^```", run, page.read_text(), flags=re.M | re.S)
    if os.environ.get("FLEET_FATIGUE_REWRITE_DOCS"):
        page.write_text(renewed)
    assert "arm. Shown" in outputs[-1][0]
    for (words, numbers), expected in (map(words_and_numbers, pair) for pair in outputs):
        assert (words, numbers) == (expected[0], pytest.approx(expected[1], rel=0.02))
    (chain,), scope = blocks("tutorial.md", "python"), {}
    exec(chain, scope)
    assert chain.count("\n") <= 20
    assert scope["verdict"].summary in outputs[-1][0]
