"""The report: one HTML file with nothing to fetch."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from fatigue_udfs import __version__
from fatigue_udfs.counting.context_names import with_names
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.lake.snapshot import AnyLake
from fatigue_udfs.lake.status import lake_status
from fatigue_udfs.progress import with_progress_ahead
from fatigue_udfs.report import (
    checks,
    coverage,
    cycles,
    drivers,
    headline,
    listings,
    loads,
    targets,
    usage,
)
from fatigue_udfs.report.charts import Chart, NothingToShowError, image_html, number
from fatigue_udfs.report.explorer import explorer_parts
from fatigue_udfs.report.listings import TextTable
from fatigue_udfs.report.source import Frames
from fatigue_udfs.storage.locations import StrPath, is_url

_Block = Markup | TextTable | str


_Maker = Callable[[Frames], Chart | TextTable | list[TextTable] | None]
_MOST_HISTOGRAMS = 6
_OPTIONAL_SECTIONS = ("Parts and tests", "Road mixes and cohorts", "The schedule in detail")
_WIDEST_IN_A_COLUMN = 7  # inches


def _named(block: Chart | TextTable, names: Mapping[str, str]) -> Markup | TextTable:
    """A figure as HTML or a table, with the name in words beside each context's code."""
    title, reading = with_names(block.title, names), with_names(block.reading, names)
    if isinstance(block, Chart):
        figure = image_html(block)
        caption = Markup("<figcaption><b>%s</b><br>%s</figcaption>") % (title, _with_code(reading))
        size = "wide" if block.figure.get_figwidth() > _WIDEST_IN_A_COLUMN else "narrow"
        return Markup('<figure class="%s">%s%s</figure>') % (size, caption, Markup(figure))
    has_contexts = ["context" in header.lower() for header in block.headers]
    has_contexts[-1] |= block.ends_in_message
    rows = [
        [with_names(cell, names) if has_contexts[k] else cell for k, cell in enumerate(row)]
        for row in block.rows
    ]
    return replace(block, title=title, reading=reading, rows=rows)


def _blocks(fleet: Frames, *makers: _Maker) -> list[_Block]:
    """Figures as HTML and tables, then once each the reasons why others are missing."""
    blocks: list[_Block] = []
    reasons = []
    for make in makers:
        try:
            made = make(fleet) or []
        except NothingToShowError as missing:
            reasons.append(str(missing))
            continue
        blocks += [_named(one, fleet.names) for one in (made if isinstance(made, list) else [made])]
    return [*blocks, *dict.fromkeys(reasons)]


def _with_code(text: str) -> Markup:
    """The text, escaped, with what stands between backticks as code."""
    parts = enumerate(text.split("`"))
    return Markup().join(Markup("<code>%s</code>") % p if k % 2 else escape(p) for k, p in parts)


def _sections(
    fleet: Frames, status: dict[str, Any], context: str | None, vehicle_id: str | None
) -> dict[str, list[_Maker]]:
    """By title, what makes the figures and tables of each section."""
    histograms = list(fleet.config.histograms)[:_MOST_HISTOGRAMS]
    by_road: list[_Maker] = [
        loads.intensity_by_road,
        partial(loads.intensity_spread, context=context),
    ]
    return {
        "Parts and tests": [listings.hot_spots, listings.planned_tests, listings.schedule],
        "Trust": [checks.basis, checks.backtest],
        "Data": [
            coverage.distance_by_vehicle,
            coverage.distance_over_time,
            listings.roads,
            partial(listings.quality, status=status),
            listings.findings,
            listings.left_out_signals,
            lambda _: listings.not_counted(status),
        ],
        "Loads": [
            loads.magnitude_radar,
            partial(loads.magnitude_radar, normalised=True),
            listings.roses,
            *(by_road if len(fleet.roads) > 1 else []),
        ],
        "Spectra": [
            partial(usage.lifetime_spectrum, context=context),
            partial(cycles.rainflow_matrix, vehicle_id=vehicle_id, context=context),
            partial(cycles.spectrum, vehicle_id=vehicle_id, context=context),
            *(partial(usage.hours_at_level, name=name) for name in histograms),
        ],
        "Drivers": [
            listings.severe_vehicles,
            drivers.severity_cloud,
            drivers.scree_plot,
            partial(targets.stress_strength, context=context),
            partial(targets.tail_plot, context=context),
            drivers.correlation_circle,
        ],
        "Road mixes and cohorts": [targets.trips_compared, listings.cohorts],
        "The schedule in detail": [targets.schedule_gaps, listings.schedule_warnings],
    }


def _is_shown(title: str, blocks: list[_Block]) -> bool:
    """A section on optional work is left out until there is some. Others say what they lack."""
    has_content = any(isinstance(block, Markup | TextTable) for block in blocks)
    return has_content or (bool(blocks) and title not in _OPTIONAL_SECTIONS)


def check_page_path(path: StrPath) -> None:
    """Refuse a name that no page can be written to."""
    if is_url(str(path)) or Path(path).is_dir():
        raise ConfigError(f"{path}: name a local file for the report, such as report.html.")


def write_page(name: str, path: StrPath, **values: object) -> Path:
    """Fill this package's template of that name, with all text escaped, and write it."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(code=_with_code, number=number)
    template = environment.from_string((files(__package__) / name).read_text("utf-8"))
    page = template.render(**values, written=datetime.now(UTC), version=__version__)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(page, "utf-8", "replace")
    return Path(path)


def write_report(
    lake: AnyLake,
    path: StrPath,
    *,
    context: str | None = None,
    vehicle_id: str | None = None,
) -> Path:
    """Write the objectives, and the figures behind them, as one HTML file.

    Parameters
    ----------
    lake
        A path, a URL or an opened lake.
    path
        The file to write.
    context
        The context to show. The default is the one in which drivers differ most.
    vehicle_id
        The vehicle to show. The default is the most severe.

    Returns
    -------
    Path
        The file.

    Examples
    --------
    >>> write_report("demo/lake", "report.html").name
    'report.html'
    """
    check_page_path(path)
    fleet = Frames(lake)
    status = lake_status(fleet.lake, 0)
    makers = _sections(fleet, status, context, vehicle_id)
    titles = with_progress_ahead(makers, "sections")
    sections = {title: _blocks(fleet, *makers[title]) for title in titles}
    try:
        explorer = None if fleet.in_other_units else explorer_parts(fleet, context, vehicle_id)
    except NothingToShowError:  # the figures say why
        explorer = None
    return write_page(
        "page.html",
        path,
        status=status,
        alerts=checks.alerts(fleet, status),
        troubles=checks.troubles_with_data(fleet, status),
        introduction=headline.introduction(fleet) if fleet.fitted else None,
        headlines=headline.headlines(fleet) if fleet.fitted else [],
        sections={title: blocks for title, blocks in sections.items() if _is_shown(title, blocks)},
        explorer=explorer,
        folds_script=(files(__package__) / "folds.js").read_text("utf-8"),
        nonce=secrets.token_hex(16),
    )
