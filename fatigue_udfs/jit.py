"""Numba compilation that also works where no cache folder can be written."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import extending
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
"""Callers leave out an intrinsic's first argument, which Numba's own annotations do not say."""


class _Cache(FunctionCache):
    """Loads compiled code without first importing all that Numba could compile, and SciPy with it.

    That would take a fifth of a second in every process. Numba still does it if it must compile.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if not hasattr(self, "_load_overload"):  # a later Numba may do without it
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        rtsys.initialize(target_context)
        with suppress(PermissionError):  # on Windows, another process is writing it
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        return None


def _compile(function: Function, **options: Any) -> Function:
    options = {"nogil": True, "error_model": "numpy", "_nrt": True, **options}
    dispatcher = numba.njit(**options)(function)
    # From a zip, or with a read-only install and home, compile once per process instead.
    if Path(__file__).is_file():
        with suppress(RuntimeError):
            dispatcher._cache = _Cache(function)  # type: ignore[no-untyped-call]
    return cast("Function", dispatcher)


def compiled(function: Function) -> Function:
    """Compile with strict IEEE arithmetic: no reordering and no fused multiply-add."""
    return _compile(function)


def compiled_in_place(function: Function) -> Function:
    """Compile, as `compiled` does, a function that neither makes nor returns an array.

    Numba then counts no references to its arrays. Each count is an atomic instruction, and in a
    function that is called for every sample those take longer than the work.
    """
    return _compile(function, _nrt=False)


def compiled_sum(function: Function) -> Function:
    """Compile a reduction whose additions may be reordered, so that it vectorises."""
    return _compile(function, fastmath={"reassoc"})


def compiled_finite(function: Function) -> Function:
    """Compile a reduction of values that are never NaN, so that minima and maxima vectorise too."""
    return _compile(function, fastmath={"reassoc", "nnan", "nsz", "contract"})


def _of_finite(name: str) -> Callable[[Any, Any], Any]:
    def typed(_context: Any, kind: Any, _other: Any) -> Any:
        def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
            float_type = args[0].type
            function = builder.module.declare_intrinsic(
                name, [float_type], ir.FunctionType(float_type, [float_type] * 2)
            )
            return builder.call(function, args, fastmath=("nnan", "nsz"))

        return kind(kind, kind), emit

    return intrinsic(typed)


lesser, greater = _of_finite("llvm.minnum"), _of_finite("llvm.maxnum")
"""Of two floats that are not NaN. Unlike `min` and `max`, these leave a loop free to vectorise."""
