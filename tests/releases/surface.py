"""What a program can rely on: names, arguments, commands, flags, settings, columns and JSON keys.

To pin a release, run this with that release's code: `python -m tests.releases.surface`.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import typer
import yaml
from pydantic import BaseModel

import fatigue_udfs
from fatigue_udfs.cli import _app, main
from fatigue_udfs.lake import open_tables
from tests.drives import CONFIG, drive
from tests.public_names import PACKAGES

CONF = Path(__file__).parents[2] / "conf"


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if isinstance(value, str | int | float | tuple | None) else "optional"


def _arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name.lower()} {_default(p.default)}" for p in parameters]


def _class(name, kind):
    if dataclasses.is_dataclass(kind) or issubclass(kind, BaseModel):
        yield name, _arguments(kind)
    for member in (m for m in dir(kind) if not m.startswith("_")):
        owner = next(base for base in kind.__mro__ if member in vars(base))
        if owner.__module__.startswith("fatigue_udfs") and not member.startswith("model_"):
            value = getattr(kind, member)
            yield f"{name}.{member}", _arguments(value) if inspect.isroutine(value) else []


def names():
    """Every public name with its arguments in order, each as "name kind default"."""
    found = {"fatigue_udfs.cli.main": _arguments(main)}
    modules = {f"fatigue_udfs{package}": None for package in PACKAGES}
    modules["fatigue_udfs.optimisation.examples"] = ["benchmark", "knuckle"]
    for module, listed in modules.items():
        for name in listed or import_module(module).__all__:
            value, full = getattr(import_module(module), name), f"{module}.{name}"
            found[full] = _arguments(value) if inspect.isfunction(value) else []
            found |= _class(full, value) if inspect.isclass(value) else {}
    return found


def commands():
    """Each command's flags, and its positional arguments by their place."""
    found = {}
    for name, command in typer.main.get_command(_app()).commands.items():
        places = [p for p in command.params if p.param_type_name == "argument"]
        found[name] = {
            f"argument {places.index(p) + 1}" if p in places else flag: (
                "required" if p.required else "switch" if getattr(p, "is_flag", 0) else "optional"
            )
            for p in command.params
            for flag in (*p.opts, *p.secondary_opts)
        }
    return found


def settings():
    """The keys of the configuration and of every study file, by section."""
    public = [getattr(m, n) for p in PACKAGES for m in [_package(p)] for n in m.__all__]
    found = set()
    for kind in (k for k in public if inspect.isclass(k) and issubclass(k, BaseModel)):
        schema = kind.model_json_schema()
        found |= set(_schema_keys(schema, schema.get("$defs", {}), kind.__name__))
    return sorted(found)


def _package(name):
    return import_module(f"fatigue_udfs{name}")


def _schema_keys(schema, definitions, path):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from _schema_keys(inner, definitions, f"{path}.{key}")
    inside = [schema.get("items"), schema.get("additionalProperties")]
    inside += [*schema.get("anyOf", ()), *schema.get("oneOf", ())]
    for inner in (inner for inner in inside if isinstance(inner, dict)):
        yield from _schema_keys(inner, definitions, path)


def columns(lake):
    """Each table's columns, in order, with their types."""
    tables = open_tables(lake)
    return {n: [f"{f.name} {f.type}" for f in tables.arrow(n).schema] for n in tables}


def _keys(value, path=""):
    for key, item in value.items() if isinstance(value, dict) else ():
        yield f"{path}{key}"
        yield from _keys(item, f"{path}{key}.")
    for item in value if isinstance(value, list) else ():
        yield from _keys(item, path)


def json_keys(folder, *engine):
    """The keys that each command prints with --json, on a small fleet made in `folder`."""
    (folder / "in").mkdir()
    for k in range(12):
        samples = drive(f"v{k}", seed=k)
        samples.assign(x=samples.x * (1 + k / 20)).to_csv(folder / f"in/{k}.csv", index=False)
    life = yaml.safe_load((CONF / "quarter_vehicle.yaml").read_text())
    life["simulation"] |= {"paths": 40, "duration_s": 3}
    for name, text in {
        "c.yaml": CONFIG.model_dump_json(),
        "life.yaml": yaml.safe_dump(life),
        "part.yaml": (CONF / "demo_part.yaml").read_text().replace("FZ_f0", "X"),
        "magnitudes.csv": "id,b4_X,b3_XY\nnew,2000,9000\n",
    }.items():
        (folder / name).write_text(text)
    lake, config = ["--lake", folder / "lake"], ["--config", folder / "c.yaml"]
    found = {}
    for words in (
        ["count", folder / "in/0.csv", *config],
        ["ingest", folder / "in", *lake, *config, *engine],
        ["reprocess", *lake, *engine],
        ["fit", *lake],
        ["status", *lake],
        ["place", folder / "magnitudes.csv", *lake],
        ["remaining", folder / "part.yaml", *lake],
        ["schedule", folder / "in/0.csv", folder / "in/9.csv", *lake, "--method", "nnls"],
        ["rig", *lake, "--context", "b4_X"],
        ["test-plan", CONF / "luggage_cover.yaml"],
        ["life", folder / "life.yaml"],
        ["rbdo", CONF / "rbdo_benchmark.yaml", "--no-cache"],
    ):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            main([*map(str, words), "--json"])
        found[words[0]] = sorted(set(_keys(json.loads(printed.getvalue()))))
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {"json_keys": json_keys(Path(scratch)), "columns": columns(f"{scratch}/lake")}
    parts |= {"names": names(), "commands": commands(), "settings": {"all": settings()}}
    lines = (
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in own.items()) + "\n}"
        for part, own in parts.items()
    )
    path = Path(__file__).with_name(f"surface-{fatigue_udfs.__version__}.json")
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(path, file=sys.stderr)
