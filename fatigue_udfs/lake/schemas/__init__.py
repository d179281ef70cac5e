"""Every table of the lake, by name."""

from fatigue_udfs.lake.schemas.breakdown import BREAKDOWN_TABLES
from fatigue_udfs.lake.schemas.counts import COUNT_TABLES
from fatigue_udfs.lake.schemas.hot_spots import HOT_SPOTS
from fatigue_udfs.lake.schemas.ledger import LEDGER_TABLES
from fatigue_udfs.lake.schemas.models import BACKTESTS, MODEL_TABLES
from fatigue_udfs.lake.schemas.periods import PERIOD_TABLES
from fatigue_udfs.lake.schemas.plans import TEST_TABLES
from fatigue_udfs.lake.schemas.readouts import READOUT_TABLES
from fatigue_udfs.lake.schemas.runs import RUN_TABLES
from fatigue_udfs.lake.schemas.schedules import SCHEDULE_TABLES

TABLES = {
    table.name: table
    for table in (
        *RUN_TABLES,
        *COUNT_TABLES,
        *LEDGER_TABLES,
        *PERIOD_TABLES,
        *BREAKDOWN_TABLES,
        *READOUT_TABLES,
        *MODEL_TABLES,
        BACKTESTS,
        *SCHEDULE_TABLES,
        *TEST_TABLES,
        HOT_SPOTS,
    )
}
