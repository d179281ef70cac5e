"""The plain four-point rainflow loop: the definition that the vectorised kernel must match."""

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.jit import compiled, compiled_in_place


@compiled_in_place
def push(samples: FloatArray, stack: FloatArray, depth: int, pairs: FloatArray) -> tuple[int, int]:
    """Continue the residual `stack[:depth]` with `samples`, writing closed cycles to `pairs`.

    Returns the new depth and the number of values written, two per cycle. Both arrays need room
    for `depth + len(samples)` values. A plateau is one point, and a tie closes its cycle. Values
    are compared, never their differences, so rounding cannot make the count depend on a cut.
    """
    written = 0
    for d in samples:
        if depth > 0 and d == stack[depth - 1]:
            continue
        if depth > 1 and (d > stack[depth - 1]) == (stack[depth - 1] > stack[depth - 2]):
            depth -= 1
        while depth > 2:
            a, b, c = stack[depth - 3], stack[depth - 2], stack[depth - 1]
            if min(b, c) < min(a, d) or max(b, c) > max(a, d):
                break
            pairs[written], pairs[written + 1] = b, c
            written += 2
            depth -= 2
        stack[depth] = d
        depth += 1
    return depth, written


@compiled
def close_cycles(samples: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The closed cycles' two turning points, shape (cycles, 2), and the residual."""
    stack, pairs = np.empty(len(samples)), np.empty(len(samples))
    depth, written = push(samples, stack, np.int64(0), pairs)  # type: ignore[arg-type]
    return pairs[:written].reshape(written // 2, 2), stack[:depth].copy()
