"""Figures of the studies that need no lake: lives, designs and test plans."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from fatigue_udfs.errors import how_many
from fatigue_udfs.report.charts import (
    BLUE,
    GREY,
    INK,
    RED,
    Chart,
    blank,
    colour,
    label,
    number,
    panel,
)

if TYPE_CHECKING:
    from fatigue_udfs.life import LifeResult
    from fatigue_udfs.life.study import Lives
    from fatigue_udfs.optimisation import DesignResult
    from fatigue_udfs.validation import ReliabilityPlan

_MOST_RESPONSES = 9


def _draw_lives(density: Axes, failed: Axes, lives: "Lives", name: str, tint: str) -> None:
    finite = np.sort(lives.lives_h[np.isfinite(lives.lives_h) & (lives.lives_h > 0)])
    if not len(finite):
        return
    counts, edges = np.histogram(np.log10(finite), 40)
    density.stairs(
        counts / len(lives.lives_h) / np.diff(edges), 10**edges, fill=True, color=tint, alpha=0.3
    )
    ranks = np.unique(np.geomspace(1, len(finite), 200).astype(int))
    failed.plot(finite[ranks - 1], 100 * ranks / len(lives.lives_h), ".", color=tint, label=name)
    if curve := lives.saddlepoint:
        seen = (curve.life_h >= finite[0]) & (curve.life_h <= finite[-1])
        hours = curve.life_h[seen]
        density.plot(hours, curve.density[seen] * hours * np.log(10), color=tint)
        failed.plot(hours, 100 * curve.probability[seen], color=tint, label="its saddlepoint")
    density.set_xscale("log")
    failed.set(xscale="log", yscale="log")
    failed.legend(frameon=False)


def plot_life(result: "LifeResult") -> Chart:
    """A stress path, and the lives under the given load and under a Gaussian one.

    Parameters
    ----------
    result
        What `simulate_life` returned.

    Returns
    -------
    Chart
        A notebook shows it, and `save` writes it to a file.

    Examples
    --------
    >>> from fatigue_udfs.life import simulate_life
    >>> chart = plot_life(simulate_life("conf/quarter_vehicle.yaml"))
    """
    figure = blank(13, 4.2)
    path = panel(figure, "Time (s)", "Stress (MPa)", (1, 3, 1))
    density = panel(figure, "Life (h)", "Density (per decade)", (1, 3, 2))
    failed = panel(figure, "Life (h)", "Parts failed (%)", (1, 3, 3))
    for name, lives, tint in (
        ("Gaussian load", result.gaussian, BLUE),
        ("given load", result.given, RED),
    ):
        stress = lives.example["stress"]
        seconds = np.arange(len(stress)) * result.study.simulation.step_s
        path.plot(seconds, stress, color=tint, linewidth=0.6, label=name)
        _draw_lives(density, failed, lives, name, tint)
    path.legend(frameon=False, ncols=2)
    given, gaussian = (number(np.median(each.lives_h)) for each in (result.given, result.gaussian))
    reading = f"The median life is {given} h, and {gaussian} h under a Gaussian load."
    if (counted_h := result.counted_life_h) is not None:
        reading += f" Counting the recording gives {number(counted_h)} h"
        reading += "." if result.model_fits else ", so the model does not fit."
        if np.isfinite(counted_h):
            for axes in (density, failed):
                axes.axvline(counted_h, color=INK, linestyle="--", label="counted")
            failed.legend(frameon=False)
    figure.suptitle(reading)
    return Chart("Life distribution", reading, figure)


def _draw_betas(axes: Axes, result: "DesignResult") -> None:
    rows = [
        (each.constraint, each.target_beta, each.form, each.sampled) for each in result.constraints
    ]
    if (system := result.system) and (len(rows) > 1 or system.target_beta):
        rows.append(("all together", system.target_beta or np.nan, None, system.sampled))
    names, targets, forms, samples = zip(*rows, strict=True)
    for name, marker, tint, values in (
        ("target", "|", RED, targets),
        ("FORM", "o", BLUE, [each.beta if each else np.nan for each in forms]),
        ("sampled", "x", INK, [each.beta if each else np.nan for each in samples]),
    ):
        size = 22 if name == "target" else 8
        axes.plot(values, range(len(rows)), marker, color=tint, markersize=size, label=name)
    axes.set_yticks(range(len(rows)), list(map(label, names)))
    axes.set(ylim=(len(rows), -1), xlim=(min(axes.get_xlim()[0], 0), axes.get_xlim()[1] + 1))
    axes.legend(frameon=False, ncols=3, loc="upper center", fontsize=8)


def plot_design(result: "DesignResult") -> Chart:
    """Each constraint's reliability, the search, and the responses, in the model's own units.

    Parameters
    ----------
    result
        What `optimise` returned.

    Returns
    -------
    Chart
        A notebook shows it, and `save` writes it to a file.

    Examples
    --------
    >>> from fatigue_udfs.optimisation import optimise
    >>> chart = plot_design(optimise("conf/rbdo_benchmark.yaml", cache=False))
    """
    responses = list(result.responses.items())[:_MOST_RESPONSES]
    searched = bool(result.design and result.history)
    panels = 1 + 2 * searched + len(responses)
    grid = (-(-panels // 3), min(panels, 3))
    figure = blank(max(4.2 * grid[1], 7), 3.4 * grid[0] + 0.3)
    _draw_betas(panel(figure, "Reliability index (standard deviations)", "", (*grid, 1)), result)
    if searched:
        objective = panel(figure, "Iteration", "Objective", (*grid, 2))
        objective.plot([step.objective for step in result.history], "o-", color=BLUE)
        means = panel(figure, "Iteration", "Change in the mean (% of its largest)", (*grid, 3))
        for k, name in enumerate(result.design):
            steps = np.array([step.design[k] for step in result.history])
            change = 100 * (steps - steps[0]) / (np.abs(steps).max() or 1)
            optimum = f"{label(name)}, to {number(result.design[name])}"
            means.plot(change, "o-", color=colour(k), label=optimum)
        means.legend(frameon=False)
    for k, (name, response) in enumerate(responses, panels - len(responses) + 1):
        axes = panel(figure, label(name), "Density", (*grid, k))
        edges = axes.hist(response.samples, 40, density=True, color=GREY, alpha=0.5)[1]
        for best in response.ranking[:1]:
            at = np.linspace(edges[0], edges[-1], 200)
            axes.plot(at, getattr(stats, best.family).pdf(at, *best.parameters), label=best.family)
            axes.legend(frameon=False)
    confirmed = sum(each.confirmed is True for each in result.constraints)
    reading = (
        f"Sampling the true model confirms {confirmed} of {len(result.constraints)} constraints."
    )
    if result.system and result.system.confirmed is False:
        reading += " Together they miss their target."
    figure.suptitle(reading)
    return Chart("Design and reliability", reading, figure)


def plot_test_plan(plan: "ReliabilityPlan") -> Chart:
    """What more parts save in cycles and in force, at each confidence.

    Parameters
    ----------
    plan
        What `plan_test` returned.

    Returns
    -------
    Chart
        A notebook shows it, and `save` writes it to a file.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> weld = {"context": "b4_FZ_f45", "strength": {"cov": 0.1}}
    >>> study = validation.PlanStudy(
    ...     name="arm", failure_probability=1e-6, modes={"weld": weld}, parts=6
    ... )
    >>> plan = validation.plan_test(study, "demo/lake")
    >>> chart = plot_test_plan(plan)
    """
    test = plan.test
    titles = [
        "Cycles per part",
        *(label(plan.force_in(load)) for load in test.test_forces),
    ]
    titles.append("Failing share ruled out (%)")
    figure = blank(4.2 * len(titles), 4)
    for k, title in enumerate(titles):
        axes = panel(figure, "Parts tested", title, (1, len(titles), k + 1))
        levels = [
            (t, [t.test_cycles, *t.test_forces.values(), 100 * t.failing_share][k])
            for t in (test, *sorted(plan.trade_off, key=lambda trial: trial.parts))
        ]
        for j, confidence in enumerate(sorted({trial.confidence for trial in plan.trade_off})):
            points = np.array([(t.parts, y) for t, y in levels[1:] if t.confidence == confidence])
            axes.plot(*points.T, "o-", color=colour(j), label=f"{100 * confidence:g}% confidence")
        axes.plot(test.parts, levels[0][1], "*", color=INK, markersize=14, label="the plan")
        axes.locator_params(axis="x", integer=True)
    axes.legend(frameon=False)
    reading = (
        f"The plan tests {how_many(test.parts, 'part')} at {100 * test.confidence:g}% confidence."
    )
    figure.suptitle(reading)
    return Chart("Parts against test severity", reading, figure)
