"""From a vehicle fleet's load signals to reliability targets."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fatigue_udfs.errors import ConfigError, DataError, FleetFatigueError, SetupError

if TYPE_CHECKING:
    from fatigue_udfs.api.fleet import Fleet
    from fatigue_udfs.api.recording import Recording, read_recording
    from fatigue_udfs.config.root import Config, load_config
    from fatigue_udfs.counting.channels import pseudo_damages
    from fatigue_udfs.counting.contexts import Context, default_contexts
    from fatigue_udfs.counting.cycles import RainflowCount, rainflow
    from fatigue_udfs.validation.targets import Target

__version__ = "0.3.0"

__all__ = [
    "Config",
    "ConfigError",
    "Context",
    "DataError",
    "Fleet",
    "FleetFatigueError",
    "RainflowCount",
    "Recording",
    "SetupError",
    "Target",
    "default_contexts",
    "load_config",
    "pseudo_damages",
    "rainflow",
    "read_recording",
]

_MODULES = {
    "api.fleet": ("Fleet",),
    "api.recording": ("Recording", "read_recording"),
    "config.root": ("Config", "load_config"),
    "counting.channels": ("pseudo_damages",),
    "counting.contexts": ("Context", "default_contexts"),
    "counting.cycles": ("RainflowCount", "rainflow"),
    "validation.targets": ("Target",),
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    """Import a name on first use, so that the command line's help does not wait for NumPy."""
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
