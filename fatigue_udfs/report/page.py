"""The report: one HTML file with nothing to fetch."""

import secrets
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from importlib.resources import files
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from fatigue_udfs import __version__
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.lake.snapshot import AnyLake
from fatigue_udfs.lake.status import lake_status
from fatigue_udfs.progress import with_progress_ahead
from fatigue_udfs.report import coverage, cycles, drivers, listings, loads, targets
from fatigue_udfs.report.charts import Chart, NothingToShowError, number
from fatigue_udfs.report.explorer import explorer_parts
from fatigue_udfs.report.listings import Listing
from fatigue_udfs.report.source import Frames
from fatigue_udfs.storage.locations import StrPath, is_url

_Block = Markup | Listing | str


def _blocks(fleet: Frames, *makers: Callable[[Frames], Chart | Listing | None]) -> list[_Block]:
    """Figures as HTML and tables, then once each the reasons why others are missing."""
    blocks: list[_Block] = []
    reasons = []
    for make in makers:
        try:
            made = make(fleet)
        except NothingToShowError as missing:
            reasons.append(str(missing))
            continue
        if made:
            blocks.append(Markup(made._repr_html_()) if isinstance(made, Chart) else made)
    return [*blocks, *dict.fromkeys(reasons)]


def _with_code(text: str) -> Markup:
    """The text, escaped, with what stands between backticks as code."""
    parts = enumerate(text.split("`"))
    return Markup().join(Markup("<code>%s</code>") % p if k % 2 else escape(p) for k, p in parts)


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
    makers: dict[str, Sequence[Callable[..., Chart | Listing | None]]] = {
        "Coverage": (
            *(coverage.distance_by_vehicle, coverage.distance_over_time, listings.roads),
            partial(listings.quality, status=status),
            lambda _: listings.not_counted(status),
            listings.findings,
        ),
        "Loads": (
            loads.magnitude_radar,
            partial(loads.magnitude_radar, normalised=True),
            loads.intensity_by_road,
            listings.roses,
            partial(loads.intensity_spread, context=context),
            partial(cycles.rainflow_matrix, vehicle_id=vehicle_id, context=context),
            partial(cycles.spectrum, vehicle_id=vehicle_id, context=context),
        ),
        "Drivers": (drivers.scree_plot, drivers.correlation_circle, drivers.severity_cloud),
        "Strength": (
            partial(targets.stress_strength, context=context),
            partial(targets.tail_plot, context=context),
        ),
        "Vehicles": (listings.severe_vehicles, listings.cohorts),
        "Trips": (targets.trips_compared,),
        "Schedule": (targets.schedule_gaps, listings.schedule),
    }
    titles = with_progress_ahead(makers, "sections")
    sections = {title: _blocks(fleet, *makers[title]) for title in titles}
    try:
        explorer = None if fleet.in_other_units else explorer_parts(fleet, context, vehicle_id)
    except NothingToShowError:  # the figures say why
        explorer = None
    facts, warnings = listings.trust(fleet)
    return write_page(
        "page.html",
        path,
        status=status,
        alerts=listings.alerts(fleet, status),
        answer=_blocks(fleet, listings.objectives)[0],
        facts=facts,
        warnings=warnings,
        sections=sections,
        explorer=explorer,
        nonce=secrets.token_hex(16),
    )
