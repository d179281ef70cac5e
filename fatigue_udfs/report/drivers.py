"""Figures of the severity model: its axes, and the drivers on them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from scipy import stats

from fatigue_udfs.errors import how_many
from fatigue_udfs.report.charts import (
    BLUE,
    GREY,
    INK,
    Chart,
    NothingToShowError,
    blank,
    colour,
    legend,
    panel,
)
from fatigue_udfs.report.source import DIRECTIONS, Frames, Source
from fatigue_udfs.severity.model import SeverityModel

_MOST_AXES = 12
_MOST_MARKERS = 2000
_HELD = 0.95


def _shares(model: SeverityModel) -> np.ndarray:
    return np.asarray(model.components.eigenvalues / model.components.eigenvalues.sum())


def _axis_title(model: SeverityModel, k: int) -> str:
    name = model.components.names[k]
    return f"Axis {k + 1}{f': {name}' if name else ''}, {_shares(model)[k]:.0%} of variance"


def scree_plot(lake: Source) -> Chart:
    """The share of the variance between drivers on each principal axis.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.

    Returns
    -------
    Chart
        A notebook shows it, and `save` writes it to a file.

    Examples
    --------
    >>> chart = scree_plot("demo/lake")
    """
    model, figure = Frames.of(lake).model, blank(height=5.2)
    percent, kept = 100 * _shares(model)[:_MOST_AXES], len(model.components.axes)
    axes, at = (
        panel(figure, "Principal axis", "Variance explained (%)"),
        np.arange(len(percent)) + 1,
    )
    axes.bar(at[:kept], percent[:kept], color=BLUE, label="kept")
    if len(at) > kept:
        axes.bar(at[kept:], percent[kept:], color=GREY, label="dropped")
    axes.plot(at, percent.cumsum(), "o-", color=INK, markersize=4, label="cumulative")
    axes.set_xticks(at)
    legend(figure)
    reading = (
        f"The loads rise and fall together, so {how_many(kept, 'pattern')} of the "
        f"{len(model.contexts)} possible can describe {percent[:kept].sum():.0f}% of the "
        "differences between drivers."
    )
    return Chart("Scree plot", reading, figure)


def correlation_circle(lake: Source) -> Chart:
    """Each context's correlation with the first two axes, coloured by direction.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.

    Returns
    -------
    Chart
        A notebook shows it, and `save` writes it to a file.

    Examples
    --------
    >>> chart = correlation_circle("demo/lake")
    """
    fleet = Frames.of(lake)
    model = fleet.model
    if len(model.components.axes) < 2:
        raise NothingToShowError("The model has one axis, so there is no correlation circle.")
    figure, (x, y) = blank(9 if fleet.names else 5.6, 5.2), model.components.loadings[:2]
    across, up = (f"{_axis_title(model, k)} (correlation)" for k in (0, 1))
    axes = panel(figure, across, up)
    axes.add_patch(Circle((0, 0), 1, fill=False, color=GREY))
    directions = fleet.contexts["direction"][list(model.contexts)].to_numpy()
    for direction, tint in DIRECTIONS.items():
        if (in_direction := directions == direction).any():
            for tip in zip(x[in_direction], y[in_direction], strict=True):
                axes.plot([0, tip[0]], [0, tip[1]], color=tint, linewidth=0.7)
            axes.scatter(x[in_direction], y[in_direction], 14, tint, label=direction)
    order = np.argsort(y)[:: -(-len(y) // 36)]
    for k, height in zip(order, np.linspace(-1, 1, len(order) + 2)[1:-1] * 1.1, strict=True):
        axes.annotate(
            *(fleet.tick(model.contexts[k]), (x[k], y[k]), (1.15, height)),
            arrowprops={"arrowstyle": "-", "color": "#ccd2d9", "lw": 0.5, "relpos": (0, 0.5)},
            color=DIRECTIONS[directions[k]],
            fontsize=7.5,
            va="center",
        )
    ticks = np.linspace(-1, 1, 5)
    axes.set(xlim=(-1.05, 1.15), ylim=(-1.1, 1.1), aspect="equal", xticks=ticks, yticks=ticks)
    axes.yaxis.label.set_fontsize(9)
    axes.xaxis.label.set_fontsize(9)
    legend(figure, 4)
    reading = (
        f"{(x > 0).sum()} of {len(x)} loads rise together along the first axis, which is overall "
        f"severity. Along the second, a driver who is hard in {model.contexts[y.argmax()]} is mild "
        f"in {model.contexts[y.argmin()]}."
    )
    return Chart("Correlation circle", reading, figure)


def _draw_plane(axes: Axes, model: SeverityModel, scores: np.ndarray, cores: np.ndarray) -> None:
    mixture, many = model.mixture, len(scores) > _MOST_MARKERS
    turn = np.linspace(0, 2 * np.pi, 100)
    circle = np.sqrt(stats.chi2.ppf(_HELD, 2)) * np.array([np.cos(turn), np.sin(turn)])
    for k, weight in enumerate(mixture.weights):
        x, y = scores[cores == k + 1, :2].T
        style = {"markersize": 1.5 if many else 4.5, "alpha": 0.3 if many else 0.7}
        axes.plot(x, y, "o", color=colour(k), markeredgewidth=0, rasterized=many, **style)  # type: ignore[arg-type]
        x, y = (
            mixture.means[k, :2, None] + np.linalg.cholesky(mixture.covariances[k, :2, :2]) @ circle
        )
        axes.plot(x, y, color=colour(k), label=f"core {k + 1}: {weight:.0%}")


def _draw_line(axes: Axes, model: SeverityModel, scores: np.ndarray) -> None:
    mixture = model.mixture
    axes.hist(scores, 30, density=True, color=GREY, alpha=0.5, label="vehicles")
    at = np.linspace(scores.min() - scores.std(), scores.max() + scores.std(), 200)
    for k, weight in enumerate(mixture.weights):
        density = stats.norm.pdf(at, mixture.means[k, 0], np.sqrt(mixture.covariances[k, 0, 0]))
        axes.plot(at, weight * density, color=colour(k), label=f"core {k + 1}: {weight:.0%}")


def severity_cloud(lake: Source) -> Chart:
    """Vehicles and severe missions on the first two axes, or along the only one, with the cores.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.

    Returns
    -------
    Chart
        A notebook shows it, and `save` writes it to a file.

    Examples
    --------
    >>> chart = severity_cloud("demo/lake")
    """
    fleet, figure = Frames.of(lake), blank(height=5.2)
    model = fleet.model
    if fleet.vehicles.empty:
        raise NothingToShowError("The model's vehicles are not stored: run `fit` again.")
    scores = np.stack(list(fleet.vehicles["scores"]))
    plane = scores.shape[1] > 1
    height = f"{_axis_title(model, 1)} (score)" if plane else "Density (per unit of score)"
    axes = panel(figure, f"{_axis_title(model, 0)} (score)", height)
    if plane:
        _draw_plane(axes, model, scores, fleet.vehicles["core"].to_numpy())
    else:
        _draw_line(axes, model, scores[:, 0])
    missions = fleet.model_rows("severe_missions").dropna(subset="scores").groupby("mission")
    for (name, mission), marker in zip(missions, "^sDP", strict=False):
        at = mission["scores"].iloc[0]
        shown = str(name).replace("_", " ")
        axes.plot(at[0], at[1] if plane else 0, marker, color=INK, mfc="white", label=shown)
    legend(figure)
    weights = model.mixture.weights
    cores = (
        f"The drivers form {len(weights)} groups, and the hardest has {weights[-1]:.0%} of them."
        if len(weights) > 1
        else "The drivers form one group."
    )
    held = f" An ellipse holds {_HELD:.0%} of its group." if plane else ""
    reading = (
        f"Further right is more severe. {cores}{held} Open markers are made-up drivers who are "
        "severe in different ways, and can serve as targets of tests."
    )
    return Chart("Severity cloud", reading, figure)
