"""Errors that a user can put right. The command line prints them without a stack trace."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice


class FleetFatigueError(Exception):
    """Base of all our errors. The message names the place, the cause and the remedy.

    Examples
    --------
    >>> from fatigue_udfs import load_config
    >>> try:
    ...     load_config("absent.yaml")
    ... except FleetFatigueError as error:
    ...     print(type(error).__name__)
    ConfigError
    """


class ConfigError(FleetFatigueError, ValueError):
    """Wrong configuration or arguments.

    Examples
    --------
    >>> from fatigue_udfs import load_config
    >>> try:
    ...     load_config("absent.yaml")
    ... except ConfigError as error:
    ...     print("absent.yaml" in str(error))
    True
    """


class DataError(FleetFatigueError, ValueError):
    """Input that cannot give a right result.

    Examples
    --------
    >>> from fatigue_udfs import rainflow
    >>> try:
    ...     rainflow([0, float("nan")])
    ... except DataError:
    ...     print("refused")
    refused
    """


class SetupError(FleetFatigueError, RuntimeError):
    """The machine, cluster or lake lacks something that the job needs.

    Examples
    --------
    >>> issubclass(SetupError, FleetFatigueError)
    True
    """


def nearest_name(name: str, candidates: Iterable[str]) -> str | None:
    """The candidate that `name` most likely stands for, whatever its letter case."""
    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    matches = get_close_matches(name.casefold(), by_folded, n=1)
    return by_folded[matches[0]] if matches else None


def first_few(names: Iterable[str], limit: int = 5) -> str:
    """Names for a message: the first few, and how many more there are."""
    remaining = iter(names)
    shown = ", ".join(islice(remaining, limit))
    more = sum(1 for _ in remaining)
    return f"{shown} and {more} more" if more else shown


def which_contexts(chosen: Iterable[str], total: int) -> str:
    """Some of a fit's contexts, for a message: one or two by their codes, and more by their number.

    >>> which_contexts("ab", 26), which_contexts("abc", 26), which_contexts("abc", 3)
    ('a and b', '3 of the 26 contexts, such as a', 'every context')
    """
    codes = list(chosen)
    if len(codes) <= 2:
        return " and ".join(codes)
    if len(codes) == total:
        return "every context"
    return f"{len(codes)} of the {total} contexts, such as {codes[0]}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about a name that is not among those known."""
    names = list(known)
    nearest = nearest_name(name, names)
    return f'Did you mean "{nearest}"?' if nearest else f"There are: {first_few(names, 30)}."


def how_many(number: int, noun: str) -> str:
    """A number with its noun, for a message.

    >>> how_many(1, "vehicle"), how_many(1200, "vehicle")
    ('1 vehicle', '1,200 vehicles')
    """
    return f"{number:,} {noun}{'s' * (number != 1)}"
