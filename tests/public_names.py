"""The packages' public names, and their docstrings."""

import re
from importlib import import_module

PACKAGES = ["", ".fleet", ".lake", ".life", ".objectives", ".optimisation", ".report"]
PACKAGES += [".severity", ".validation", ".explore"]


def public(package):
    module = import_module(f"fatigue_udfs{package}")
    return {name: getattr(module, name) for name in module.__all__}


def needs_checkout(docstring):
    """Whether its example names a file of the demo or of conf/."""
    return bool(re.search(r'>>> .*"(demo|conf)/', docstring))
