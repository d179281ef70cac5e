"""The settings of one fit: those that the user states, over those that the lake has."""

from typing import Any

from pydantic import ValidationError

from fatigue_udfs.config.root import Config
from fatigue_udfs.config.section import Section
from fatigue_udfs.errors import ConfigError

_SECTIONS = ("severity", "objectives", "tiers")
_ALTERNATIVES = (
    ({"lifetime_km", "lifetime_sigma", "lifetime_correlation"}, {"service_years"}),
    ({"validation_failure_share", "pass_probability"}, {"validation_quantile"}),
    ({"validation_failure_share"}, {"pass_probability"}),
    ({"recipe"}, {"power"}),
)
"""Two ways to say one thing. Stating a key of one side drops the lake's keys of the other."""


def _given_way(stated: Section) -> set[str]:
    """The lake's keys that no longer hold, now that these are stated."""
    keys = stated.model_fields_set
    dropped = {
        key
        for sides in _ALTERNATIVES
        for one, other in (sides, sides[::-1])
        if keys & one
        for key in other
    }
    if "strength_cov" in keys:  # another scatter is not the one that the lake's tests measured
        dropped.add("strength_degrees_of_freedom")
    return dropped


def _merged(stated: Section, stored: Section) -> Section:
    keys, dropped = stated.model_fields_set, _given_way(stated)
    values: dict[str, Any] = {key: value for key, value in stored if key not in dropped}
    return type(stored).model_validate(values | {key: getattr(stated, key) for key in keys})


def laid_over(stated: Config | None, stored: Config) -> Config:
    """The lake's settings, with each stated key of `severity`, `objectives` and `tiers`.

    Stated `reversals.contexts` replace the lake's too.
    """
    if stated is None:
        return stored
    sections = {}
    for name in _SECTIONS:
        try:
            sections[name] = _merged(getattr(stated, name), getattr(stored, name))
        except ValidationError as error:
            problem = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise ConfigError(
                f"{name}: {problem} The keys that you do not state come from the lake's settings: "
                "state the one that is in the way too."
            ) from None
    if "contexts" in stated.reversals.model_fields_set:
        sections["reversals"] = stored.reversals.model_copy(
            update={"contexts": stated.reversals.contexts}
        )
    return stored.model_copy(update=sections)


def dropped_keys(stated: Config | None, last_fit: Config, now: Config) -> list[str]:
    """The keys that the last fit had otherwise, and that the user has not stated for this one."""
    stated = stated or Config()
    return [
        f"{name}.{key}"
        for name in _SECTIONS
        for key, value in getattr(now, name)
        if key not in getattr(stated, name).model_fields_set
        and key not in _given_way(getattr(stated, name))
        and getattr(getattr(last_fit, name), key) != value
    ]
