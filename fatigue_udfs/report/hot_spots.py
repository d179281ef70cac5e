"""The picture of a part's hot spots."""

import numpy as np
import pandas as pd

from fatigue_udfs.report.charts import INK, RED, Chart, blank, label, panel

_MARKED_SPOTS = 6
_READING = "At 100%, a node just meets the target at the upper bound. Numbers rank the spots."


def plot_hot_spots(part: str, nodes: pd.DataFrame, spots: pd.DataFrame) -> Chart:
    """The part seen along its thinnest axis, or with no coordinates a bar for each spot."""
    figure, title = blank(6.4, 4.2), "Stress, in % of the allowed"
    if len(axes_names := [name for name in "xyz" if name in nodes]) < 2:
        axes = panel(figure, title, "Node")
        axes.barh(range(len(spots)), 100 / spots["stress_factor_lower"], color=RED)
        axes.set_yticks(range(len(spots)), [label(node) for node in spots["node"]])
        axes.invert_yaxis()
        axes.axvline(100, color=INK)
        return Chart(f"Hot spots of {part}", _READING, figure)
    across, up = (nodes[axes_names].max() - nodes[axes_names].min()).nlargest(2).index
    axes, worst_on_top = panel(figure, across, up), nodes[::-1]
    used = 100 / worst_on_top["stress_factor_lower"]
    dots = axes.scatter(
        worst_on_top[across], worst_on_top[up], np.clip(4e4 / len(nodes), 1, 60), used,
        cmap="YlOrRd", vmin=0, vmax=max(used.max(), 100), linewidths=0, rasterized=True,
    )  # fmt: skip
    figure.colorbar(dots, label=title, shrink=0.7)
    for _, spot in spots[:_MARKED_SPOTS].iterrows():
        place = spot[across], spot[up]
        axes.plot(*place, "o", color=INK, fillstyle="none", markersize=9)
        axes.annotate(spot["spot"], place, (6, 6), textcoords="offset points", weight="bold")
    axes.set_aspect("equal")
    return Chart(f"Hot spots of {part}", _READING, figure)
