"""From an MDF channel's raw values to its physical ones.

asammdf evaluates formulas in the raw type, where they overflow, gives the raw values if a formula
fails, and misplaces integers in a table of ranges. Those conversions are done here.
"""

import ast
import operator
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.recordings.formats.reader import lists_states

_Kind = Literal["arithmetic", "formula", "ranges", "texts", "text ranges", "bits"]

# By the format's major version and the conversion's code.
_KINDS: dict[int, dict[int, _Kind]] = {
    3: {
        **dict.fromkeys((0, 1, 2, 6, 7, 8, 9, 65535), "arithmetic"),
        10: "formula", 11: "texts", 12: "text ranges",
    },
    4: {
        **dict.fromkeys((0, 1, 2, 4, 5), "arithmetic"),
        3: "formula", 6: "ranges", 7: "texts", 8: "text ranges", 11: "bits",
    },
}  # fmt: skip


def _on_integers(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: function(np.asarray(a, np.int64), np.asarray(b, np.int64)).astype(float)


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.Mod: np.fmod, ast.USub: np.negative, ast.UAdd: np.positive,
    ast.BitAnd: _on_integers(operator.and_), ast.BitOr: _on_integers(operator.or_),
    ast.LShift: _on_integers(operator.lshift), ast.RShift: _on_integers(operator.rshift),
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "ln": np.log, "log": np.log, "log10": np.log10,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "arcsin": np.arcsin,
    "arccos": np.arccos, "arctan": np.arctan, "floor": np.floor, "ceil": np.ceil,
    "pow": operator.pow, "where": np.where,
}  # fmt: skip


def _evaluated(node: ast.expr, x: FloatArray) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id="x" | "x1" | "inf" | "nan" as name):
            return x if name[0] == "x" else np.float64(name)
        case ast.UnaryOp(op=sign, operand=a):
            return _OPERATORS[type(sign)](_evaluated(a, x))
        case ast.BinOp(left=a, op=op, right=b) | ast.Compare(left=a, ops=[op], comparators=[b]):
            return np.asarray(_OPERATORS[type(op)](_evaluated(a, x), _evaluated(b, x)), float)
        case ast.Call(func=ast.Name(id=name), args=given, keywords=[]):
            if len(given) == {"pow": 2, "where": 3}.get(name, 1):
                return _FUNCTIONS[name](*(_evaluated(argument, x) for argument in given))
    raise SyntaxError


def formula_values(formula: str, x: FloatArray, version: int) -> FloatArray:
    """The formula in floating point. In MDF 3 `^` is a power. In MDF 4 writers disagree on it.

    >>> formula_values("X*100000/1000000", np.array([30000.0]), 4).tolist()
    [3000.0]
    """
    text = formula.strip("\0 \r\n\t").lower().replace("^", "**" if version == 3 else "^")
    try:
        values = _evaluated(ast.parse(text, mode="eval").body, x)
    except (SyntaxError, KeyError, ValueError, RecursionError, OverflowError, MemoryError):
        raise ValueError(f'has the formula "{formula[:80]}", which cannot be evaluated') from None
    return np.broadcast_to(values, x.shape).astype(float)


def _kind(conversion: Any, version: int) -> _Kind | None:
    return _KINDS[version].get(conversion.conversion_type) if conversion else "arithmetic"


def scales_of(conversion: Any) -> list[Any]:
    """The conversions that a table of texts refers to, for the values that have no text."""
    blocks = getattr(conversion, "referenced_blocks", None) or {}
    return [block for block in blocks.values() if hasattr(block, "convert")]


def _has_default_formula(conversion: Any, version: int) -> bool:
    """INCA writes the scale of an MDF 3 table into its default text, as `"2*{X}+1"`."""
    blocks = (version == 3 and conversion.referenced_blocks) or {}
    return b"{X}" in (blocks.get("default_addr") or b"")


def is_code(conversion: Any, version: int, has_unit: bool) -> bool:
    """Whether the raw numbers only stand for texts, and are no measurement with a few codes."""
    if (kind := _kind(conversion, version)) not in ("texts", "text ranges", "bits"):
        return False
    scales = scales_of(conversion)
    scaled = any(
        s.conversion_type > 1 or (s.conversion_type and (s.a, s.b) != (1, 0)) for s in scales
    )
    if scaled or (scales and has_unit) or _has_default_formula(conversion, version):
        return False
    if kind == "texts" and version == 4 and (has_unit or scales):
        return lists_states((conversion[f"val_{k}"] for k in range(conversion.val_param_nr)), 128)
    return True


def _rows(conversion: Any, kind: _Kind, raw: NDArray[Any], k: int) -> Any:
    """The samples that a table's row is for. A range of floats leaves out its upper end."""
    if kind == "texts":
        return raw == conversion[f"val_{k}"]
    lower, upper = conversion[f"lower_{k}"], conversion[f"upper_{k}"]
    below = raw < upper if raw.dtype.kind == "f" and lower < upper else raw <= upper
    return (raw >= lower) & below


def physical(conversion: Any, raw: NDArray[Any], version: int) -> NDArray[Any]:
    """Numbers in the channel's unit, with NaN for a value that converts to a text.

    Raises a ValueError whose text continues "the channel ...".
    """
    if not conversion or conversion.conversion_type == (65535 if version == 3 else 0):
        return raw
    kind = _kind(conversion, version)
    if kind in (None, "bits"):
        raise ValueError(f"has a conversion of type {conversion.conversion_type}, not to numbers")
    with np.errstate(all="ignore"):
        if kind == "formula":
            return formula_values(conversion.formula, raw.astype(float), version)
        if kind == "arithmetic" or version == 3:
            values = np.asarray(conversion.convert(raw.astype(float)))
            return values if values.dtype.kind == "f" else np.full(len(raw), np.nan)

    def of_row(key: str, rows: Any) -> Any:
        block = conversion.referenced_blocks.get(key)
        return physical(block, raw[rows], version) if hasattr(block, "convert") else np.nan

    values, waiting = np.empty(len(raw)), np.ones(len(raw), bool)
    for k in range(conversion.val_param_nr // {"texts": 1, "text ranges": 2, "ranges": 3}[kind]):
        if (rows := waiting & _rows(conversion, kind, raw, k)).any():
            values[rows] = (
                conversion[f"phys_{k}"] if kind == "ranges" else of_row(f"text_{k}", rows)
            )
            waiting &= ~rows
    if kind == "ranges":
        values[waiting] = conversion.default
    elif kind == "texts" and not conversion.referenced_blocks.get("default_addr"):
        values[waiting] = raw[waiting]
    else:
        values[waiting] = of_row("default_addr", waiting)
    return values
