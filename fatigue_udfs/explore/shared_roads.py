"""Telling hard roads from hard drivers, on the cells that vehicles share.

The logarithm of a visit's intensity is taken as its cell's effect plus its driver's, by least
squares weighted with distance.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.errors import first_few, how_many

_LEAST_KM = 0.02  # a corner of a cell says little about its road
_LEAST_CELLS = 3
_MOST_ERROR = 0.1
_DRAWS = 24


class _Visits:
    """The least squares for one pattern of visits. A `group` is linked through shared cells."""

    def __init__(self, cells: IntArray, vehicles: IntArray, km: FloatArray) -> None:
        self.cell_count, self.root_km = int(cells.max()) + 1, np.sqrt(km)
        unknowns = np.concatenate([cells, self.cell_count + vehicles])
        self.scales = np.bincount(unknowns, np.tile(km, 2)) ** -0.5  # for far fewer iterations
        entries = np.tile(self.root_km, 2) * self.scales[unknowns]
        self.matrix = sparse.csr_array((entries, (np.tile(np.arange(len(km)), 2), unknowns)))
        links = sparse.coo_array((km, (cells, self.cell_count + vehicles)), [len(self.scales)] * 2)
        self.group_count, self.groups = connected_components(links, directed=False)

    def effects(self, logs: FloatArray, tolerance: float) -> tuple[FloatArray, FloatArray]:
        """The effects of the cells and of the drivers. Each group's drivers average 0."""
        limits = {"atol": tolerance, "btol": tolerance, "iter_lim": 100 * len(self.scales)}
        solved = lsqr(self.matrix, self.root_km * logs, conlim=0, **limits)[0] * self.scales
        road, driver = np.split(solved, [self.cell_count])
        of_cells, of_drivers = np.split(self.groups, [self.cell_count])
        means = np.bincount(of_drivers, driver) / np.bincount(of_drivers)
        return road + means[of_cells], driver - means[of_drivers]

    def driver_errors(self, residuals: FloatArray) -> FloatArray:
        """Standard errors, from solving for noise of the residuals' size. NaN if there are none."""
        spare = len(residuals) - len(self.scales) + self.group_count
        if spare < 1:
            return np.full(len(self.scales) - self.cell_count, np.nan)
        spread = np.linalg.norm(self.root_km * residuals) / np.sqrt(spare)
        rng = np.random.default_rng(0)
        noises = (rng.standard_normal(len(residuals)) / self.root_km for _ in range(_DRAWS))
        squares = sum(self.effects(noise, 1e-4)[1] ** 2 for noise in noises)
        return np.asarray(spread * np.sqrt(squares / _DRAWS))


def roads_and_drivers(visits: pd.DataFrame, exponent: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split damage into road and driver effects, on the cells that two or more vehicles drove."""
    visits = visits[(visits["distance_km"] >= _LEAST_KM) & (visits["pseudo_damage"] > 0)]
    visits = visits[visits.duplicated("cell", keep=False)]
    (cells, cell_ids), (vehicles, ids) = (
        pd.factorize(visits[key]) for key in ("cell", "vehicle_id")
    )
    km = visits["distance_km"].to_numpy(float)
    road, driver, errors, groups = np.empty(0), np.empty(0), np.empty(0), np.empty(0, int)
    if len(km):
        logs = np.log(visits["pseudo_damage"].to_numpy(float) / km) / exponent
        pattern = _Visits(cells, vehicles, km)
        road, driver = pattern.effects(logs, 1e-12)
        errors = pattern.driver_errors(logs - road[cells] - driver[vehicles])
        groups = pattern.groups[len(road) :]
        groups = np.argsort(np.argsort(-np.bincount(groups), kind="stable"))[groups] + 1
    shared_km = np.bincount(vehicles, km)
    roads = np.bincount(vehicles, km * np.exp(exponent * road[cells])) / shared_km
    columns = {
        "driver_factor": np.exp(driver),
        "road_factor": (roads * km.sum() / (roads @ shared_km or 1)) ** (1 / exponent),
        "shared_km": shared_km,
        "shared_cells": np.bincount(vehicles),
        "driver_error": errors,
        "group": groups,
    }
    drivers = pd.DataFrame(columns, pd.Index(ids, name="vehicle_id"))
    return pd.DataFrame({"road_intensity": np.exp(road)}, cell_ids), drivers


def doubts(drivers: pd.DataFrame, vehicle_count: int) -> Iterator[str]:
    """Where vehicles share too few cells to tell the driver from the road."""
    if alone := vehicle_count - len(drivers):
        yield f"{alone:,} of {vehicle_count:,} vehicles share no cell, so they are not compared."
    if (groups := drivers["group"].nunique()) > 1:
        yield (
            f"The vehicles form {groups:,} groups that share no cell. Compare drivers within a "
            "`group` only: roads are ranked as if each group's average driver were the same."
        )
    is_sure = (drivers["shared_cells"] >= _LEAST_CELLS) & (drivers["driver_error"] <= _MOST_ERROR)
    if len(unsure := drivers.index[~is_sure]):
        yield (
            f"For {how_many(len(unsure), 'vehicle')}, there are too few shared cells to tell the "
            f"driver from the road within {_MOST_ERROR:.0%}: {first_few(unsure, 3)}. See "
            "`shared_cells` and `driver_error`."
        )
