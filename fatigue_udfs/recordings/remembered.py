"""Remembering what follows from the settings and a file's columns.

A fleet sends thousands of small files with the same columns. Matching those to the settings again
for each file would take longer than reading it.
"""

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import Concatenate, ParamSpec, TypeVar

from fatigue_udfs.config.root import Config

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

_ANSWERS = 64


class _SameConfig:
    """A key that stands for one `Config` object, which holds dicts and so has no hash."""

    def __init__(self, config: Config) -> None:
        self.config = config

    def __hash__(self) -> int:
        return id(self.config)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SameConfig) and other.config is self.config


def remembered(
    function: Callable[Concatenate[Config, Arguments], Answer],
) -> Callable[Concatenate[Config, Arguments], Answer]:
    """Keep the latest answers of a function of the settings and of hashable arguments."""

    @lru_cache(maxsize=_ANSWERS)
    def answer(key: _SameConfig, *arguments: Hashable, **options: Hashable) -> Answer:
        return function(key.config, *arguments, **options)  # type: ignore[arg-type]

    @wraps(function)
    def looked_up(
        config: Config, /, *arguments: Arguments.args, **options: Arguments.kwargs
    ) -> Answer:
        return answer(_SameConfig(config), *arguments, **options)  # type: ignore[arg-type]

    return looked_up
