"""Formulas of channels. Python's parser reads them into a tree, and nothing of it is ever run."""

import ast
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import suggestion

MOST_CHARACTERS, MOST_LEVELS = 1000, 50

Values = Mapping[str, FloatArray]
_Term = Callable[[Values], Any]


def _logical(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as 1 or 0, and unknown wherever an argument is."""
    return lambda *operands: np.where(np.isnan(sum(operands)), np.nan, function(*operands))


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, then, otherwise))


_ONE_ARGUMENT = (
    "abs", "sign", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh", "floor", "ceil",
    "round", "radians", "degrees",
)  # fmt: skip
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _ONE_ARGUMENT},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan")},
    "atan2": (np.arctan2, 2),
    "hypot": (lambda *own: np.sqrt(reduce(np.add, map(np.square, own))), None),
    "min": (lambda *own: reduce(np.minimum, own), None),
    "max": (lambda *own: reduce(np.maximum, own), None),
    "clip": (np.clip, 3),
    "where": (_where, 3),
}
"""Each with its number of arguments; None for two or more."""

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: _logical(np.power), ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive,
    ast.Not: _logical(np.logical_not), ast.And: _logical(np.logical_and),
    ast.Or: _logical(np.logical_or), ast.Lt: _logical(np.less), ast.LtE: _logical(np.less_equal),
    ast.Gt: _logical(np.greater), ast.GtE: _logical(np.greater_equal), ast.Eq: _logical(np.equal),
    ast.NotEq: _logical(np.not_equal),
}  # fmt: skip


@dataclass(frozen=True)
class Formula:
    """A parsed formula, and the names of the channels that it uses."""

    channels: tuple[str, ...]
    _term: _Term

    def __call__(self, values: Values) -> FloatArray:
        """Its value at each row: NaN where a channel is, and not finite where it is undefined."""
        with np.errstate(all="ignore"):
            return np.asarray(self._term(values), float)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.channels = re.sub(r"\s", " ", text).strip(), dict[str, None]()
        # A name in backticks becomes a plain one of its length, so that places stay as typed.
        plain = re.sub(r"`[^`]+`", lambda match: "_" * len(match[0]), self.text)
        self.plain = re.sub(r"[^\x00-\x7f]", lambda c: "_" if c[0].isalnum() else "?", plain)

    def error(self, place: int, cause: str) -> ValueError:
        start = max(place - 40, 0)
        shown = self.text[start : place + 40]
        return ValueError(
            f"{cause}, at character {place + 1}:\n  {shown}\n  {' ' * (place - start)}^"
        )

    def _applied(self, function: Callable[..., Any], nodes: list[ast.expr], level: int) -> _Term:
        terms = [self.term(node, level + 1) for node in nodes]
        return lambda values: function(*(term(values) for term in terms))

    def _call(self, node: ast.Call, name: str, level: int) -> _Term:
        if name not in FUNCTIONS:
            hint = suggestion(name, FUNCTIONS).rstrip(".?")
            raise self.error(node.col_offset, f'there is no function "{name}". {hint}')
        function, count = FUNCTIONS[name]
        if node.keywords or (len(node.args) != count if count else len(node.args) < 2):
            raise self.error(
                node.col_offset, f"{name} takes {count or '2 or more'} plain arguments"
            )
        return self._applied(function, node.args, level)

    def term(self, node: ast.expr, level: int = 0) -> _Term:
        if level > MOST_LEVELS:
            cause = f"it has over {MOST_LEVELS} levels: make a part of it a channel of its own"
            raise self.error(node.col_offset, cause)
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                return lambda _: np.float64(number)
            case ast.Name(id="pi"):
                return lambda _: np.float64(np.pi)
            case ast.Name():
                name = self.text[node.col_offset : node.end_col_offset].strip("`")
                self.channels[name] = None
                return lambda values: values[name]
            case ast.Call(func=ast.Name(id=function)):
                return self._call(node, function, level)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [left, right], level)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [operand], level)
            case ast.BoolOp(op, operands):
                return self._applied(
                    lambda *terms: reduce(_OPERATORS[type(op)], terms), operands, level
                )
            case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
                tests = [_OPERATORS[type(op)] for op in ops]
                return self._applied(
                    lambda *terms: reduce(
                        np.multiply, (f(*terms[k : k + 2]) for k, f in enumerate(tests))
                    ),
                    [left, *rest],
                    level,
                )
            case ast.BinOp(left):
                rest_of_text = self.plain[left.end_col_offset :]
                place = len(self.plain) - len(rest_of_text.lstrip(" )"))
                raise self.error(place, "this operator is unknown: write **, `and` or `or`")
        cause = "this is no number, channel, operator or function. Put an odd name in backticks"
        raise self.error(node.col_offset, cause)


@cache
def parse_formula(text: str) -> Formula:
    """Parse a formula, or raise a ValueError that points at the place.

    >>> parse_formula("abs(a - `b 2`) > 1")({"a": np.array([0.0, 5]), "b 2": np.ones(2)})
    array([0., 1.])
    """
    if len(text) > MOST_CHARACTERS:
        raise ValueError(
            f"it has over {MOST_CHARACTERS} characters: split it over several channels."
        )
    parser = _Parser(text)
    if "#" in parser.plain:
        raise parser.error(parser.plain.index("#"), "put a name that has a # in backticks")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(parser.plain, mode="eval")
    except SyntaxError as error:
        place = (error.offset or len(parser.plain) + 1) - 1
        raise parser.error(place, f"it cannot be read ({error.msg.split('.')[0]})") from None
    except (RecursionError, MemoryError, ValueError):
        raise parser.error(0, "it cannot be read: simplify it") from None
    term = parser.term(tree.body)
    if not parser.channels:
        raise parser.error(0, "it uses no channel")
    return Formula(tuple(parser.channels), term)


def checked_formula(text: str) -> str:
    """The text, if it is a formula."""
    parse_formula(text)
    return text
