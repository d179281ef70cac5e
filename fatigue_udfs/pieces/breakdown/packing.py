"""The bytes of a `breakdown` column: histograms, traces, visits and reversals.

Two little-endian int64 give the unpacked sizes of a JSON tree and of the whole, and a Zstandard
frame follows. Unpacked, the tree comes first. Each array in it is `[dtype, shape]`, and the arrays'
bytes follow in the tree's order.
"""

import json
import struct
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from fatigue_udfs.pieces.breakdown.events import Traces
from fatigue_udfs.pieces.breakdown.histograms import TimeAtLevel
from fatigue_udfs.pieces.breakdown.reversals import Coverage, OpenReversals, Reversals
from fatigue_udfs.pieces.breakdown.stretch import Breakdown
from fatigue_udfs.pieces.breakdown.vehicle import VehicleBreakdown
from fatigue_udfs.pieces.breakdown.visits import Visits

_SIZES = struct.Struct("<qq")
Part = TypeVar("Part")


def pack_breakdown(breakdown: Breakdown | VehicleBreakdown | None) -> bytes | None:
    """A piece's or a vehicle's breakdown as bytes."""
    if breakdown is None:
        return None
    arrays = []

    def described(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            kind = "<i8" if value.dtype.kind == "i" else "<f4" if value.itemsize == 4 else "<f8"
            arrays.append(np.asarray(value, kind).tobytes())
            return [kind, value.shape]
        value = vars(value) if is_dataclass(value) else value
        return {k: described(v) for k, v in value.items()} if isinstance(value, Mapping) else value

    tree = json.dumps(described(breakdown)).encode()
    plain = b"".join([tree, *arrays])
    return _SIZES.pack(len(tree), len(plain)) + bytes(pa.compress(plain, "zstd", asbytes=True))


class _Reader:
    def __init__(self, packed: bytes) -> None:
        self._at, size = _SIZES.unpack_from(packed)
        self._plain = pa.decompress(memoryview(packed)[_SIZES.size :], size, "zstd", asbytes=True)
        self.tree = json.loads(self._plain[: self._at])

    def _arrays(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        arrays = {}
        for name, (kind, shape) in fields.items():
            arrays[name] = np.ndarray(shape, kind, self._plain, self._at).copy()
            self._at += arrays[name].nbytes
        return arrays

    def optional(self, kind: type[Part], fields: Mapping[str, Any] | None) -> Part | None:
        return kind(**self._arrays(fields)) if fields else None

    def breakdown(self, tree: Mapping[str, Any]) -> Breakdown:
        return Breakdown(
            {
                key: TimeAtLevel(**self._arrays(stored))
                for key, stored in tree["histograms"].items()
            },
            tree["traces"] and Traces(**self._arrays(tree["traces"])),
            tree["visits"] and Visits(**self._arrays(tree["visits"])),
            self.optional(Reversals, tree.get("reversals")),
        )


def piece_breakdown(packed: bytes | None) -> Breakdown | None:
    """The breakdown in a row of `pieces`."""
    return (reader := _Reader(packed)).breakdown(reader.tree) if packed else None


def vehicle_breakdown(packed: bytes | None) -> VehicleBreakdown | None:
    """The breakdown in a row of `open_counts`."""
    if not packed:
        return None
    reader = _Reader(packed)
    segments = {name: reader.breakdown(stored) for name, stored in reader.tree["segments"].items()}
    return VehicleBreakdown(
        segments,
        reader.breakdown(reader.tree["day"]),
        tuple(reader.tree["paths"]),
        reader.optional(OpenReversals, reader.tree.get("open_reversals")),
        Coverage(**reader.tree.get("coverage", {})),
    )
