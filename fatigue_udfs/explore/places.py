"""Roads ranked by the damage that they do, and hard roads told from hard drivers."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import h3
import numpy as np
import pandas as pd

from fatigue_udfs.config.root import resolve_contexts
from fatigue_udfs.explore.lookups import known, require_table, warn_if_added_later
from fatigue_udfs.explore.shared_roads import doubts, roads_and_drivers
from fatigue_udfs.lake.left_out import note_left_out
from fatigue_udfs.lake.query import sums
from fatigue_udfs.lake.schemas.breakdown import PLACE_DAMAGE
from fatigue_udfs.lake.snapshot import AnyLake, snapshot_of
from fatigue_udfs.lake.units import channel_units, context_units
from fatigue_udfs.results import Result, drawn, plain_dict
from fatigue_udfs.storage.locations import StrPath

if TYPE_CHECKING:
    from fatigue_udfs.report import Chart

SETTING = "`columns.latitude` and `longitude`"
_SUMS = ["distance_km", "pseudo_damage"]

log = logging.getLogger(__name__)


class _Tables(NamedTuple):
    cells: pd.DataFrame
    drivers: pd.DataFrame
    hidden_cells: int
    unplaced_km: float


class RankedPlaces(_Tables, Result):
    """What `rank_places` gives. It unpacks as its four fields."""

    context: str = ""
    unit: str | None = None
    warnings: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The cells, the hardest first."""
        return self.cells

    def to_dict(self, top: int | None = None) -> dict[str, Any]:
        """What `places --json` prints, with the `top` cells or all of them."""
        return plain_dict(
            context=self.context,
            unit=self.unit,
            cells=self.cells[:top].to_dict("index"),
            drivers=self.drivers.to_dict("index"),
            hidden_cells=self.hidden_cells,
            unplaced_km=self.unplaced_km,
            warnings=self.warnings,
            left_out=self.left_out,
        )

    def write(self, path: StrPath) -> None:
        """Write the cells as GeoJSON."""
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        shared = {"context": self.context, "unit": self.unit}
        Path(path).write_text(json.dumps(as_geojson(self.cells, shared)))

    def plot(self) -> "Chart":
        """A map of the cells, by the intensity that an average driver would get."""
        return drawn("answers", "plot_places", self)

    def _heading(self) -> list[str]:
        return [f"Cells by their damage in {self.context}, in {self.unit or 'its unit'}."]


def rank_places(lake: AnyLake, context: str, min_vehicles: int | None = None) -> RankedPlaces:
    """Rank a lake's H3 cells, and compare its vehicles on the roads that they share.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    context
        The context whose damage is ranked.
    min_vehicles
        A cell that fewer drove is hidden. The default is the lake's `places.min_vehicles`.

    Returns
    -------
    RankedPlaces
        `cells`, the hardest first, has each one's centre, `vehicles`, `distance_km`,
        `pseudo_damage`, `intensity`, and the `road_intensity` that an average driver would get.
        `drivers` has each vehicle's `driver_factor` over the others in the same cells, and the
        `road_factor` of its cells over the fleet's, from `shared_km`. Both are factors on ranges.
        `driver_error` is the first one's relative standard error, within its `group` of vehicles
        that `shared_cells` link.

    Examples
    --------
    >>> len(rank_places("demo/lake", "b8_FZ_f45").drivers)
    44
    """
    snapshot = snapshot_of(lake)
    require_table(snapshot, PLACE_DAMAGE, SETTING)
    warn_if_added_later(snapshot, "places", lambda config: config.columns.latitude)
    contexts, keys = resolve_contexts(snapshot.config), ["cell", "vehicle_id"]
    exponent = contexts[known(context, contexts, "context", snapshot)].exponent
    visits = sums(snapshot, PLACE_DAMAGE, keys, _SUMS, {"context": context}, null_keys=True)
    visits = visits.astype(float).reset_index()
    unplaced_km, visits = visits["distance_km"][visits["cell"].isna()].sum(), visits.dropna()
    roads, drivers = roads_and_drivers(visits, exponent)
    cells = visits.groupby("cell")[_SUMS].sum().assign(vehicles=visits["cell"].value_counts())
    shown = cells[cells["vehicles"] >= (min_vehicles or snapshot.config.places.min_vehicles)]
    centres = pd.DataFrame(
        map(h3.cell_to_latlng, shown.index), shown.index, ["latitude", "longitude"]
    )
    km = shown["distance_km"].where(shown["distance_km"] > 0)
    shown = centres.join(shown).assign(intensity=(shown["pseudo_damage"] / km) ** (1 / exponent))
    ranked = RankedPlaces(
        shown.join(roads).sort_values(["road_intensity", "intensity"], ascending=False),
        drivers.sort_values("driver_factor", ascending=False),
        len(cells) - len(shown),
        float(unplaced_km),
    )
    ranked.context = context
    ranked.unit = context_units(snapshot.config, channel_units(snapshot))[context]
    ranked.left_out = note_left_out(snapshot, [context])
    ranked.warnings = tuple(doubts(drivers, visits["vehicle_id"].nunique()))
    for warning in ranked.warnings:
        log.warning("%s", warning)
    return ranked


def outline(cell: str) -> list[tuple[float, float]]:
    """A cell's closed ring of (longitude, latitude), anticlockwise and whole at the date line."""
    ring, middle = h3.cell_to_boundary(cell), h3.cell_to_latlng(cell)[1]
    return [
        (round((x - middle + 180) % 360 - 180 + middle, 6), round(y, 6))
        for y, x in (*ring, ring[0])
    ]


def as_geojson(cells: pd.DataFrame, shared: dict[str, Any]) -> dict[str, Any]:
    """Ranked cells as a collection of polygons (RFC 7946), each with its row and `shared`."""
    rows: dict[Any, dict[Any, Any]] = cells.astype(object).replace({np.nan: None}).to_dict("index")
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Polygon", "coordinates": [outline(str(cell))]},
            "properties": {"cell": cell, **shared, **row},
        }
        for cell, row in rows.items()
    ]
    return {"type": "FeatureCollection", "features": features}
