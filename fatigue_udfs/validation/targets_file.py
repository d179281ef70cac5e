"""Reading a target from a user's table."""

from contextlib import suppress
from dataclasses import replace

from fatigue_udfs.config.root import Config, all_contexts
from fatigue_udfs.counting.contexts import (
    context_exponent,
)
from fatigue_udfs.counting.laws import Ageing
from fatigue_udfs.errors import ConfigError, first_few
from fatigue_udfs.spreadsheets import read_sheet
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.evidence import UPPER_BOUND
from fatigue_udfs.validation.fleet_loads import FleetLoad
from fatigue_udfs.validation.plans.targets_table import read_carried_claim, read_claim
from fatigue_udfs.validation.targets import Target, contexts_of, with_damage

_FORM = (
    "Give a CSV file with a row per context and the columns context, magnitude (or "
    "pseudo_damage), and exponent unless the name starts with it, as b4_FX_f0 does."
)


def read_targets(path: StrPath, config: Config | None = None, *, bound: bool = False) -> Target:
    """Read a target from a CSV file.

    Parameters
    ----------
    path
        It has `context`, and `magnitude` or `pseudo_damage`, and perhaps `exponent`.
    config
        Gives the exponents that the file lacks.
    bound
        The file must be one for the upper bound, or an export of `objectives`.

    Returns
    -------
    Target
        A file from `write_targets` also gives the plan that it proves.

    Examples
    --------
    >>> sorted(read_targets("demo/targets.csv").magnitudes)
    ['b4_FZ_f135', 'b4_FZ_f45']
    """
    config = config or Config()
    sheet, known = read_sheet(path, _FORM), all_contexts(config)
    names, powers = sheet.column("context"), sheet.column("exponent")
    values = sheet.column("target_magnitude", "validation_magnitude", "magnitude", "pseudo_damage")
    if not names or not values:
        raise sheet.error(f"its columns are {first_few(sheet.columns)}")
    rows, name = sheet.by_name(names), str(path)
    claim = read_claim(sheet, rows)
    if claim.plan_id:
        name += f" (test plan {claim.plan_id}{f', {claim.basis}' if claim.basis else ''})"
    if bound and claim.basis != UPPER_BOUND:
        if not (values := sheet.column("validation_magnitude_upper")):
            raise ConfigError(
                f"{path} holds no upper bound: write it with `test-plan --bound --targets-out`, or "
                "leave out --bound."
            )
        name += f" ({UPPER_BOUND})"
    magnitudes, exponents = {}, {}
    for context, row in rows.items():
        if powers and row[powers]:
            exponent = sheet.number(row, powers, context)
        else:
            exponent = context_exponent(context, known) or 0
        if exponent < 1:
            raise sheet.error(f"{context} has no exponent of 1 or more")
        value = sheet.number(row, values, context)
        magnitudes[context] = value ** (1 / exponent if values.lower() == "pseudo_damage" else 1)
        exponents[context] = float(exponent)

    def filled(column: str) -> dict[str, str]:
        heading = sheet.column(column)
        return {context: heading for context, row in rows.items() if heading and row[heading]}

    def numbers(column: str) -> dict[str, float]:
        return {c: sheet.number(rows[c], heading, c) for c, heading in filled(column).items()}

    target = Target(
        with_damage(magnitudes, name),
        exponents,
        name,
        max(numbers("lifetime_km").values(), default=config.objectives.lifetime_km),
        model_id=next((rows[c][heading] for c, heading in filled("model_id").items()), None),
        claim=claim if claim.plan_id else read_carried_claim(sheet, rows, bound),
        fleet={c: FleetLoad(size) for c, size in numbers("fleet_largest_range").items() if size},
    )
    units = {c: rows[c][heading] for c, heading in filled("unit").items() if c in target.magnitudes}
    with suppress(ConfigError):  # a table of damages needs no channels
        contexts = contexts_of(target, config)
        by_channel = {
            channel: units[c]
            for c in units
            for channel in contexts[c].weights
            if not isinstance(contexts[c].law, Ageing)
        }
        target = replace(target, units=by_channel)
    return target
