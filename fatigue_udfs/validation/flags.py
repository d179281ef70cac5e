"""Command-line flags laid over the settings of a file."""

from typing import Any

from pydantic import ValidationError

from fatigue_udfs.config.section import Root
from fatigue_udfs.errors import ConfigError


def with_flags(settings: Root, **flags: Any) -> Root:
    """The settings with every flag that is not None, checked again."""
    given = {key: value for key, value in flags.items() if value is not None}
    stated = {key: getattr(settings, key) for key in settings.model_fields_set}
    try:
        return type(settings).model_validate(stated | given)
    except ValidationError as error:
        problem = error.errors()[0]
        text = problem["msg"].removeprefix("Value error, ")
        if problem["loc"]:
            flag = str(problem["loc"][0]).replace("_", "-")
            text = f"--{flag}: {text}, but is {problem['input']!r}."
        raise ConfigError(text) from None
