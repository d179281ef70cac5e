"""From objectives to tests: proving-ground schedules, rig programmes and test plans. No JVM."""

from fatigue_udfs.validation.editing.edit import EditSettings, edit_recording
from fatigue_udfs.validation.lake_targets import lake_target, with_fleet_loads
from fatigue_udfs.validation.plans.fleet_plan import plan_test
from fatigue_udfs.validation.plans.result import ReliabilityPlan
from fatigue_udfs.validation.plans.sign_off import sign_off
from fatigue_udfs.validation.plans.store import store_test_plan
from fatigue_udfs.validation.plans.study import PlanStudy
from fatigue_udfs.validation.plans.targets_table import write_targets
from fatigue_udfs.validation.rigs.drives import write_drive
from fatigue_udfs.validation.rigs.programmes import equivalent_loads, plan_rig
from fatigue_udfs.validation.rigs.result import RigProgramme
from fatigue_udfs.validation.rigs.settings import RigSettings
from fatigue_udfs.validation.schedules.planner import overshoot_trade_off, plan_schedule
from fatigue_udfs.validation.schedules.recorded import count_tracks
from fatigue_udfs.validation.schedules.result import Schedule
from fatigue_udfs.validation.schedules.settings import ScheduleSettings
from fatigue_udfs.validation.schedules.spectrum import compare_spectra
from fatigue_udfs.validation.schedules.store import store_schedule, stored_schedule
from fatigue_udfs.validation.schedules.tracks import Track, read_track_table
from fatigue_udfs.validation.targets import Target
from fatigue_udfs.validation.targets_file import read_targets

__all__ = [
    "EditSettings",
    "PlanStudy",
    "ReliabilityPlan",
    "RigProgramme",
    "RigSettings",
    "Schedule",
    "ScheduleSettings",
    "Target",
    "Track",
    "compare_spectra",
    "count_tracks",
    "edit_recording",
    "equivalent_loads",
    "lake_target",
    "overshoot_trade_off",
    "plan_rig",
    "plan_schedule",
    "plan_test",
    "read_targets",
    "read_track_table",
    "sign_off",
    "store_schedule",
    "store_test_plan",
    "stored_schedule",
    "with_fleet_loads",
    "write_drive",
    "write_targets",
]
