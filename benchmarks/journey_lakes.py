"""Lakes of simulated journeys, written as the tables that `fit` reads."""

import pyarrow as pa
from deltalake import write_deltalake

from fatigue_udfs.lake import runs
from fatigue_udfs.lake.schemas.counts import SEGMENT_DAMAGE, VEHICLE_DAMAGE
from fatigue_udfs.lake.schemas.periods import JOURNEY_DAMAGE
from fatigue_udfs.lake.schemas.runs import RUNS
from fatigue_udfs.simulation.journeys import summed


def append(lake, table, frame):
    """The frame's columns that the table has."""
    schema = pa.schema(field for field in table.schema if field.name in frame)
    rows = pa.Table.from_pandas(frame[schema.names], preserve_index=False).cast(schema)
    write_deltalake(f"{lake}/{table.name}", rows, mode="append")


def append_journeys(lake, journeys):
    append(lake, JOURNEY_DAMAGE, journeys)
    append(lake, SEGMENT_DAMAGE, summed(journeys, "segment"))
    append(lake, VEHICLE_DAMAGE, summed(journeys))


def record_run(lake, config):
    run = runs.finished(runs.started("ingest", config), "succeeded")
    write_deltalake(f"{lake}/{RUNS.name}", RUNS.from_rows([run]))
