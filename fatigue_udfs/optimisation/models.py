"""The user's model as one callable, with a fingerprint that changes when the model does."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from importlib import import_module, invalidate_caches
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from fatigue_udfs.errors import ConfigError, DataError
from fatigue_udfs.optimisation.own_modules import OwnModules, is_installed, with_imports
from fatigue_udfs.optimisation.settings import Model
from fatigue_udfs.optimisation.solver import Solver


@dataclass(frozen=True)
class Runner:
    """`run` takes the variables by name. `stop` ends any runs in progress."""

    run: Callable[[Mapping[str, float]], Any]
    fingerprint: str = ""
    workers: int = 1
    stop: Callable[[], None] | None = None


def _fingerprint(words: Iterable[str], files: Iterable[Path]) -> str:
    digest = hashlib.sha256(repr(list(words)).encode())
    for path in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:32]


def _described(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    ours = frame.filename == __file__ or frame.filename.startswith("<")
    place = "" if ours else f" ({frame.filename}, line {frame.lineno})"
    return f"{type(error).__name__}: {error}{place}"


def _calling(function: Callable[..., Any]) -> Callable[[Mapping[str, float]], Any]:
    def run(variables: Mapping[str, float]) -> Any:
        try:
            with redirect_stdout(sys.stderr):  # standard output is for the result
                return function(**variables)
        except (Exception, SystemExit) as error:
            raise DataError(_described(error)) from error

    return run


def from_function(function: Callable[..., Any]) -> Runner:
    """A function of the variables as keywords. The fingerprint covers its own source only."""
    source = ""
    with suppress(OSError, TypeError):
        source = inspect.getsource(function)
    return Runner(_calling(function), _fingerprint([source], []))


def _module(place: str, folder: Path) -> ModuleType:
    """A file is compiled afresh: bytecode that is cached by the second can miss an edit."""
    if not place.endswith(".py"):
        return import_module(place)
    module = sys.modules["_design_model"] = ModuleType("_design_model")
    module.__file__ = str(folder / place)
    exec(compile((folder / place).read_bytes(), module.__file__, "exec"), vars(module))
    return module


def _home(place: str) -> list[Path]:
    """The folder from which MODULE is imported, unless it is installed."""
    spec = None if place.endswith(".py") else PathFinder.find_spec(place.partition(".")[0])
    paths = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    return [Path(path).parent for path in paths if path and not is_installed(Path(path))]


def _load(name: str, folder: Path) -> tuple[Callable[..., Any], list[Path]]:
    """The function, with its file and all of the user's files that it imports from beside it."""
    place, _, attribute = name.rpartition(":")
    own_modules = OwnModules([(folder / place).parent, *_home(place)])
    invalidate_caches()  # or a file that is new since the last import may not be found
    try:
        with own_modules.afresh(), redirect_stdout(sys.stderr):
            module = _module(place, folder)
            if module.__file__ and Path(module.__file__).is_file():
                own_modules.files.add(Path(module.__file__))
        function = getattr(module, attribute)
    except (Exception, SystemExit) as error:
        raise ConfigError(
            f"model.function: {name} cannot be loaded. {_described(error)}. Give FILE.py:NAME, "
            "with the file's path from the study's folder, or MODULE:NAME."
        ) from error

    def run(**variables: float) -> Any:
        with own_modules.importable():
            return function(**variables)

    return run, sorted(own_modules.files)


def from_settings(model: Model) -> Runner:
    """The study's function or command."""
    folder = Path(model.folder).absolute()
    inputs = [folder / name for name in model.depends_on]
    if missing := [path for path in inputs if not path.is_file()]:
        raise ConfigError(f"model.depends_on: {missing[0]} is not a file. Check the path.")
    if model.function:
        function, files = _load(model.function, folder)
        return Runner(_calling(function), _fingerprint([model.function], files + inputs))
    command = model.command or []
    for argument in command:
        with suppress(OSError):  # too long to be a file's name
            inputs += [folder / argument] * (folder / argument).is_file()
    for script in [path for path in inputs if path.suffix == ".py"]:
        inputs += [path for path in with_imports([script], [script.parent]) if path != script]
    solver = Solver(command, folder, model.timeout_s)
    return Runner(solver, _fingerprint([str(folder), *command], inputs), model.workers, solver.stop)
