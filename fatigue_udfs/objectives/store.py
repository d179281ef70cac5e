"""Fitting a lake's fleet, and keeping the result there."""

import json
import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from fatigue_udfs.config.root import Config
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.lake.delta import FolderLake, lake_location
from fatigue_udfs.lake.key_filter import KeyFilter
from fatigue_udfs.lake.models import stored_model
from fatigue_udfs.lake.protocol import CATALOG, Lake
from fatigue_udfs.lake.schemas.columns import Table
from fatigue_udfs.lake.schemas.counts import (
    OPEN_COUNTS,
    PIECES,
)
from fatigue_udfs.lake.schemas.models import (
    FIT_WARNINGS,
    MODELS,
    OBJECTIVES,
    REJECTED_SIGNALS,
    RESULT_TABLES,
    VEHICLE_SEVERITY,
)
from fatigue_udfs.lake.schemas.runs import FINDINGS
from fatigue_udfs.lake.snapshot import AnyLake, LakeView, Snapshot, existing_lake
from fatigue_udfs.lake.transaction import Transaction, writing
from fatigue_udfs.lake.units import channel_units, context_units
from fatigue_udfs.objectives.campaign import fit_campaign
from fatigue_udfs.objectives.claims import backtest_statement
from fatigue_udfs.objectives.driving_fit import fit_driving
from fatigue_udfs.objectives.fit import Fit
from fatigue_udfs.objectives.lake_study import lake_driving, lake_evidence, last_fit
from fatigue_udfs.objectives.rejections import rejected_rows
from fatigue_udfs.objectives.settings import dropped_keys, laid_over
from fatigue_udfs.objectives.sources import source_warnings
from fatigue_udfs.severity.segments import SPEED_COLUMNS, piece_speed_sums, speed_statistics

log = logging.getLogger(__name__)


def _speed_statistics(lake: Snapshot) -> pd.DataFrame | None:
    """From the sums in `open_counts`. Format 1 has none, so its pieces are summed as they pass."""
    counts = lake.read(OPEN_COUNTS, ["vehicle_id", "segment", "speed_sums"]).drop_null()
    if len(counts):
        values = np.asarray(counts["speed_sums"].combine_chunks().flatten()).reshape(
            len(counts), -1
        )
        keys = pd.MultiIndex.from_frame(counts.select(["vehicle_id", "segment"]).to_pandas())
        return speed_statistics(pd.DataFrame(values, keys).sort_index())
    sums = None
    for rows in lake.scan(PIECES, SPEED_COLUMNS):
        piece_sums = piece_speed_sums(rows.to_pandas())
        sums = piece_sums if sums is None else sums.add(piece_sums, fill_value=0)
    return None if sums is None else speed_statistics(sums)


def _arrow(rows: pd.DataFrame, table: Table) -> pa.Table:
    """The frame as rows of a table of the lake. A column that the frame lacks is null."""
    columns = [
        pa.array(rows[field.name], field.type, from_pandas=True)
        if field.name in rows
        else pa.nulls(len(rows), field.type)
        for field in table.schema
    ]
    return pa.Table.from_arrays(columns, schema=table.schema)


def _stage(transaction: Transaction, fit: Fit, distances: "pd.Series[float]") -> None:
    units = [fit.objectives["unit"][context] for context in fit.model.contexts]
    model = {
        "model_id": fit.model_id,
        "run_id": transaction.run["run_id"],
        "vehicles": len(fit.vehicles),
        "contexts": list(fit.model.contexts),
        "model": json.dumps(fit.model.to_dict()),
        "objectives": json.dumps(fit.objectives.to_dict("index")),
        "units": units,
    }
    if fit.model_id not in transaction.snapshot.read(MODELS, ["model_id"])[0].to_pylist():
        transaction.stage(MODELS, MODELS.from_rows([model]))
    vehicles = fit.vehicles.reindex(distances.index).assign(distance_km=distances)
    vehicles["left_out"] = [fit.left_out.get(vehicle_id) for vehicle_id in vehicles.index]
    vehicles["units"] = [units] * len(vehicles)
    for table, frame in (
        *((table, fit.tables.get(table.name, pd.DataFrame())) for table in RESULT_TABLES),
        (FIT_WARNINGS, pd.DataFrame(fit.warnings, columns=["kind", "message"])),
        (VEHICLE_SEVERITY, vehicles.reset_index()),
        (OBJECTIVES, fit.objectives.reset_index()),
    ):
        transaction.stage(table, _arrow(frame.assign(model_id=fit.model_id), table), "all")
    findings = fit.findings.assign(stage="fit", run_id=transaction.run["run_id"])
    transaction.stage(FINDINGS, _arrow(findings, FINDINGS), KeyFilter.of("stage", ["fit"]))


def _new_or_existing(lake: AnyLake) -> Lake:
    if isinstance(lake, Snapshot | LakeView) or (
        not isinstance(lake, Lake) and str(lake).startswith(CATALOG)
    ):
        return existing_lake(lake)
    return lake if isinstance(lake, Lake) else FolderLake(lake_location(lake))


def _warn_of_dropped_settings(lake: Snapshot, stated: Config | None, config: Config) -> None:
    """A fit starts from the settings of the latest ingestion, and not from the last fit's."""
    with suppress(DataError):  # there is no earlier fit
        if dropped := dropped_keys(stated, last_fit(lake)[1], config):
            log.warning(
                "The last fit had other settings, which this one does not keep: %s. To keep them, "
                "give the same --config again, or give it to `ingest`.",
                first_few(dropped),
            )


def fit_lake(
    lake: AnyLake, config: Config | None = None, *, magnitudes: pd.DataFrame | None = None
) -> Fit:
    """Fit the lake's vehicles, or a table of magnitudes, and make this the lake's current model.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake. With `magnitudes`, it is created if need be.
    config
        Settings to change. Every key that it does not state stays as at the latest ingestion.
    magnitudes
        Lifetime magnitudes to fit in place of the lake's vehicles, as for `fit_magnitudes`.

    Returns
    -------
    Fit
        What was stored.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> drivers = pd.DataFrame({"b4_X": np.random.default_rng(0).lognormal(11, 0.1, 200)})
    >>> len(fit_lake("demo/other_lake", magnitudes=drivers).vehicles)
    200
    """
    with writing(existing_lake(lake) if magnitudes is None else _new_or_existing(lake)) as writer:
        snapshot, stated, config = writer.snapshot, config, config or writer.snapshot.config
        if magnitudes is None:
            config = laid_over(stated, snapshot.config)
            _warn_of_dropped_settings(snapshot, stated, config)
        with writer.transaction("fit", config) as transaction:
            if magnitudes is None:
                fleet, speeds = lake_driving(snapshot, config), _speed_statistics(snapshot)
                evidence = lake_evidence(snapshot, fleet, config)
                doubts = source_warnings(snapshot, fleet.calibration, evidence, config)
                fit = fit_driving(fleet, evidence, speeds, config, list(doubts))
                fit = fit.in_units(context_units(config, channel_units(snapshot)))
                fit = replace(fit, backtest=backtest_statement(snapshot, fit.model_id))
                distances = fleet.whole.driven_km()[""]
                transaction.stage(REJECTED_SIGNALS, rejected_rows(fit, snapshot.config), "all")
            else:
                fit = fit_campaign(snapshot, magnitudes, config)
                drivers = pd.Index(sorted([*fit.vehicles.index, *fit.left_out]), name="vehicle_id")
                distances = pd.Series(np.nan, drivers)
            _stage(transaction, fit, distances)
            transaction.run["vehicles"] = len(fit.vehicles)
    return fit


def stored_magnitudes(lake: Snapshot) -> pd.DataFrame:
    """The current model's lifetime magnitudes, by vehicle and context."""
    contexts = list(stored_model(lake).contexts)
    current = KeyFilter.of("model_id", lake.read(OBJECTIVES, ["model_id"])[0].to_pylist()[:1])
    rows = lake.read(VEHICLE_SEVERITY, ["vehicle_id", "magnitudes"], current).drop_null()
    vehicles = pd.Index(rows["vehicle_id"].to_pylist(), name="vehicle_id")
    return pd.DataFrame(rows["magnitudes"].to_pylist(), vehicles, contexts).sort_index()
