"""Reading a part's stress tensors for unit loads, from a table or from a mesh."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.errors import DataError, SetupError, first_few, suggestion
from fatigue_udfs.hot_spots.settings import PartModel

log = logging.getLogger(__name__)

COMPONENTS = ("sxx", "syy", "szz", "sxy", "syz", "sxz")
STATIC = "static"

_OTHER_NAMES = {
    "szx": "sxz", "s11": "sxx", "s22": "syy", "s33": "szz", "s12": "sxy", "s23": "syz",
    "s13": "sxz", "channel": "load",
}  # fmt: skip
_FORM = f"Give the columns node, load and {', '.join(COMPONENTS)}, in MPa."


@dataclass(frozen=True, eq=False)
class UnitStresses:
    """A part's nodes.

    Attributes
    ----------
    tensors
        Of shape (nodes, channels, 6): the COMPONENTS in MPa, for one unit of each channel.
    static
        Of shape (nodes, 6): the stress with no load.
    materials
        Each node's place in the part's `materials`.
    points, mesh
        The nodes' coordinates and meshio's mesh, if the file has them.
    """

    nodes: np.ndarray
    tensors: FloatArray
    static: FloatArray
    materials: IntArray
    points: FloatArray | None = None
    mesh: Any = None

    @property
    def is_loaded_by(self) -> BoolArray:
        """For each channel, whether it gives any stress."""
        return np.asarray(self.tensors.any(axis=(0, 2)))


@dataclass(frozen=True, eq=False)
class _StressFile:
    """What a file holds. Each of its `loads` has shape (nodes, 6)."""

    nodes: np.ndarray
    loads: Mapping[str, FloatArray]
    groups: np.ndarray | None
    points: FloatArray | None
    mesh: Any = None


def _table(path: Path) -> _StressFile:
    try:
        if path.suffix.lower() == ".parquet":
            rows = pd.read_parquet(path)
        else:
            rows = pd.read_csv(path, keep_default_na=False, na_values=[""], skipinitialspace=True)
    except ValueError as error:
        raise DataError(f"{path} cannot be read ({error}). {_FORM}") from None
    rows = rows.rename(columns=lambda name: name.strip().lower()).rename(columns=_OTHER_NAMES)
    out_of_plane = [name for name in ("szz", "syz", "sxz") if name not in rows]
    rows = rows.assign(**dict.fromkeys(out_of_plane, 0.0)) if len(out_of_plane) == 3 else rows
    if missing := [name for name in ("node", "load", *COMPONENTS) if name not in rows]:
        raise DataError(f"{path} has no column {first_few(missing)}. {_FORM}")
    if rows.empty or rows[["node", "load"]].isna().any(axis=None):
        raise DataError(f"{path} has no rows, or one with no node or load. {_FORM}")
    if (is_repeated := rows.duplicated(["node", "load"])).any():
        node, load = rows.loc[is_repeated, ["node", "load"]].to_numpy()[0]
        raise DataError(
            f"{path} has node {node} twice for {load}: give each side of a shell, and each "
            "element's value at a node, a node of its own."
        )
    nodes = rows.groupby("node", sort=False).first()
    numbers = rows[list(COMPONENTS)].apply(pd.to_numeric, errors="coerce").set_axis(rows["node"])
    loads = {
        str(name): of_load.reindex(nodes.index).to_numpy(float)
        for name, of_load in numbers.groupby(rows["load"].to_numpy())
    }
    axes = [name for name in "xyz" if name in nodes]
    points = nodes[axes].apply(pd.to_numeric, errors="coerce").to_numpy(float) if axes else None
    groups = nodes["group"].to_numpy() if "group" in nodes else None
    return _StressFile(nodes.index.to_numpy(), loads, groups, points)


def _as_components(values: FloatArray) -> FloatArray | None:
    """From 6 components in VTK's order, from a whole tensor, or from xx, yy and xy."""
    values = values.reshape(len(values), -1)
    places = {6: [0, 1, 2, 3, 4, 5], 9: [0, 4, 8, 1, 5, 2], 3: [0, 1, 3, 2, 3, 3]}.get(
        values.shape[1]
    )
    return None if places is None else np.pad(values, [(0, 0), (0, 1)])[:, places].astype(float)


def _mesh(path: Path, wanted: Sequence[str]) -> _StressFile:
    try:
        import meshio
    except ImportError:
        raise SetupError(
            f"{path} needs meshio: install 'fleet-fatigue[meshes]', or give a CSV table."
        ) from None
    try:
        with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
            mesh = meshio.read(path)
    except (Exception, SystemExit) as error:  # meshio exits where it cannot read a file
        raise DataError(f"meshio cannot read {path} ({error!r}): export it as .vtu.") from None
    if not mesh.point_data:
        raise DataError(f"{path} has no data at its points: export the stresses at the nodes.")
    loads = {
        name: components
        for name, values in mesh.point_data.items()
        if (name in wanted or values[0].size > 3)  # three may as well be a displacement
        and (components := _as_components(values)) is not None
    }
    groups = mesh.point_data.get("group")
    groups = None if groups is None else np.ravel(groups)
    return _StressFile(
        np.arange(len(mesh.points)), loads, groups, np.asarray(mesh.points, float), mesh
    )


def _materials(file: _StressFile, part: PartModel) -> IntArray:
    labels = pd.Series("" if file.groups is None else file.groups, range(len(file.nodes)))
    labels = labels.fillna("").astype(str).str.removesuffix(".0")
    if absent := [name for name in part.groups if name not in set(labels)]:
        raise DataError(
            f'{part.stresses} has no node in group "{absent[0]}". '
            f"{suggestion(absent[0], set(labels) - {''})}"
        )
    if plain := sorted(set(labels) - {"", *part.groups}) if part.groups else ():
        log.warning("The nodes of groups %s take the part's own curve.", first_few(plain))
    return np.asarray(pd.Index(list(part.groups)).get_indexer(pd.Index(labels)) + 1, np.int64)


def read_stresses(part: PartModel, channels: Sequence[str]) -> UnitStresses:
    """The part's stresses for these channels. A load of any other channel is refused."""
    path = part.stresses
    if not path.is_file():
        raise DataError(f"{path} does not exist: correct `stresses`.")
    is_table = path.suffix.lower() in (".csv", ".parquet")
    file = _table(path) if is_table else _mesh(path, [*channels, *part.loads, STATIC])
    for name in (name for name in part.loads if name not in file.loads):
        raise DataError(f'{path} has no load "{name}". {suggestion(name, file.loads)}')
    tensors = np.zeros((len(file.nodes), len(channels), len(COMPONENTS)))
    static = np.zeros((len(file.nodes), len(COMPONENTS)))
    for name, values in file.loads.items():
        if not (is_sound := np.isfinite(values).all(axis=1)).all():
            node = file.nodes[is_sound.argmin()]
            raise DataError(f"{path} has no stress of {name} at node {node}: give it, or write 0.")
        if (channel := part.loads.get(name, name)) == STATIC:
            static += values
        elif channel in channels:
            tensors[:, channels.index(channel)] += values / part.unit_load
        else:
            raise DataError(
                f'{path} has the load "{name}", and the lake has reversals of '
                f"{first_few(channels, 24)}. Give its channel under `loads`, or keep that "
                "channel's reversals too."
            )
    if not tensors.any():
        raise DataError(f"{path} has no stress for any of {first_few(channels, 24)}.")
    if file.points is not None and not np.isfinite(file.points).all():
        raise DataError(f"{path} lacks some nodes' coordinates: give them all, or none.")
    return UnitStresses(file.nodes, tensors, static, _materials(file, part), file.points, file.mesh)
