"""The HTML report, and each of its figures as a function. No JVM and no network."""

from fatigue_udfs.report.charts import Chart
from fatigue_udfs.report.coverage import distance_by_vehicle, distance_over_time
from fatigue_udfs.report.cycles import rainflow_matrix, spectrum
from fatigue_udfs.report.drivers import correlation_circle, scree_plot, severity_cloud
from fatigue_udfs.report.loads import intensity_by_road, intensity_spread, magnitude_radar
from fatigue_udfs.report.page import write_report
from fatigue_udfs.report.schedules import plot_schedule
from fatigue_udfs.report.sign_off import write_sign_off
from fatigue_udfs.report.studies import plot_design, plot_life, plot_test_plan
from fatigue_udfs.report.targets import schedule_gaps, stress_strength, tail_plot, trips_compared

__all__ = [
    "Chart",
    "correlation_circle",
    "distance_by_vehicle",
    "distance_over_time",
    "intensity_by_road",
    "intensity_spread",
    "magnitude_radar",
    "plot_design",
    "plot_life",
    "plot_schedule",
    "plot_test_plan",
    "rainflow_matrix",
    "schedule_gaps",
    "scree_plot",
    "severity_cloud",
    "spectrum",
    "stress_strength",
    "tail_plot",
    "trips_compared",
    "write_report",
    "write_sign_off",
]
