"""Every public name has a NumPy-style docstring, with an example that runs."""

import doctest
import inspect
import re

import pytest

from tests.manual import PAGES
from tests.public_names import PACKAGES, needs_checkout, public


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_explains_its_parameters_and_has_an_example(package):
    assert f"::: fatigue_udfs{package}\n" in PAGES["api.md"].read_text()
    for name, value in public(package).items():
        text = inspect.getdoc(value)
        assert "Examples\n--------\n>>> " in text, name
        if not (inspect.isclass(value) and issubclass(value, Exception)):
            listed = re.findall(r"^\**(\w+(?:, \w+)*)(?: : .*)?\n    ", text, re.M)
            given = {p for p in inspect.signature(value).parameters if not p.startswith("_")}
            assert given <= set(", ".join(listed).split(", ")), name


@pytest.mark.parametrize("package", PACKAGES)
def test_the_examples_on_the_demos_files_run(spark, checkout, package):
    runner = doctest.DocTestRunner()
    for name, value in public(package).items():
        if needs_checkout(text := inspect.getdoc(value)):
            # Spark resolves a relative path in the folder where it started.
            text = text.replace('.load("demo/', f'.load("{checkout}/demo/')
            scope = dict(vars(inspect.getmodule(value)))
            runner.run(doctest.DocTestParser().get_doctest(text, scope, name, None, 0))
    assert runner.tries
    assert not runner.failures
