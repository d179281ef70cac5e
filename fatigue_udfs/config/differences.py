"""Which changes of the settings would change a stored count."""

from fatigue_udfs.config.formula import parse_formula
from fatigue_udfs.config.root import Config, resolve_contexts


def _is_used(channel: str, config: Config) -> bool:
    """Whether stored counts may depend on the channel. A new one, for a histogram, is harmless."""
    rules = config.labelling.rules if config.labelling else ()
    texts = [*(c.formula for c in config.channels.values()), *(rule.when for rule in rules)]
    named = [
        *(context.channels for context in resolve_contexts(config).values()),
        *config.histograms.values(),
        config.gates,
        *(parse_formula(text).channels for text in texts if text),
        config.virtual_sensor.inputs if config.virtual_sensor else (),
        [config.labelling.roughness] if config.labelling else (),
        *(step.channels for step in config.cleaning.incidents),
    ]
    return any(channel in names for names in named)


def counting_differences(old: Config, new: Config) -> list[str]:
    """The settings that differ and would change a stored count, as phrases for a message."""
    changes = []
    for section in ("columns", "units", "metadata", "clock", "text", "cleaning", "counting"):
        before, after = (getattr(config, section).model_dump() for config in (old, new))
        changes += [
            f"{section}.{key} was {before[key]}, now {after[key]}"
            for key in before
            if before[key] != after[key] and key not in ("latitude", "longitude")
        ]
    changes += new.can.differences(old.can)
    if old.path_pattern != new.path_pattern:
        changes.append(f"path_pattern was {old.path_pattern}, now {new.path_pattern}")
    changes += [
        f"channel {name} differs"
        for name in old.channels | new.channels
        if old.channels.get(name) != new.channels.get(name)
        and (name in old.channels or _is_used(name, old))
    ]
    changes += [
        f"histogram {name} differs"
        for name, widths in new.histograms.items()
        if list(old.histograms.get(name, widths).items()) != list(widths.items())
    ]
    if old.columns.latitude and old.places.resolution != new.places.resolution:
        changes.append("places.resolution differs")
    changes += [
        f"{section} differs"
        for section in ("labelling", "virtual_sensor", "snippets")
        if getattr(old, section) != getattr(new, section)
    ]
    changes += ["reversals.gates differs"] * bool(old.gates and old.gates != new.gates)
    changes += ["readouts differs"] * bool(old.readouts and old.readouts != new.readouts)
    was, now = resolve_contexts(old), resolve_contexts(new)
    changes += [f"context {name} differs" for name in was | now if was.get(name) != now.get(name)]
    return changes
