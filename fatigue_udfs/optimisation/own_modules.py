"""The user's own Python files behind a model: which they are, and importing them as they now are.

Python keeps a module for the life of a process, and its bytecode by the second. Either can hide
an edit, and the old model's runs would then be cached as the new one's.
"""

import ast
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

_NEVER_OWN = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1])


def is_installed(file: Path) -> bool:
    """Whether the file belongs to Python, to an installed package or to this one."""
    packaged = {"site-packages", "dist-packages"} & set(file.parts)
    return bool(packaged) or any(map(file.is_relative_to, _NEVER_OWN))


def _files_of(stem: Path) -> Iterator[Path]:
    """The file of the module or package with this path, if there is one."""
    return filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py"))


def _imports(file: Path, folders: Sequence[Path]) -> Iterator[Path]:
    """The files in these folders that the file's import statements name."""
    try:
        nodes = ast.walk(ast.parse(file.read_bytes()))
    except (SyntaxError, ValueError):  # a compiled extension, say
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            names, roots = [alias.name for alias in node.names], folders
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module or ''}.{alias.name}" for alias in node.names]
            roots = file.parents[node.level - 1 : node.level] if node.level else folders
        else:
            continue
        for parts in (name.strip(".").split(".") for name in names):
            stems = (root.joinpath(*parts[: k + 1]) for root in roots for k in range(len(parts)))
            for stem in stems:
                yield from _files_of(stem)


def with_imports(files: Iterable[Path], folders: Sequence[Path]) -> list[Path]:
    """These files, and all that they import from the folders, directly or not, at any time."""
    modules = set(files)
    waiting = list(modules)
    while waiting:
        new = {
            file for file in _imports(waiting.pop(), folders) if not is_installed(file)
        } - modules
        modules |= new
        waiting += new
    return sorted(modules)


class _SourceLoader(SourceFileLoader):
    def get_code(self, _name: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class OwnModules:
    """An import finder for the files under `folders`. `files` are those that the model uses."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = folders
        self.files: set[Path] = set()

    def _holds(self, file: Path) -> bool:
        return any(map(file.is_relative_to, self._folders)) and not is_installed(file)

    def find_spec(
        self, name: str, path: Sequence[str] | None, _target: ModuleType | None = None, /
    ) -> ModuleSpec | None:
        """Compile one of the user's modules from its source, and leave any other to Python."""
        spec = PathFinder.find_spec(name, path)
        if not (spec and spec.origin and self._holds(Path(spec.origin))):
            return None
        self.files.add(Path(spec.origin))
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _SourceLoader(name, spec.origin)
        return spec

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Let `import` find the modules in the first folder."""
        sys.path.insert(0, str(self._folders[0]))
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            sys.path.remove(str(self._folders[0]))

    def _stale(self) -> set[str]:
        """Top-level names that were imported from the folders, or that hide a file there."""
        stale, kept = set(), {"__main__"}
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__dict__", {}).get("__file__")
            if not isinstance(file, str):
                continue
            top = name.partition(".")[0]
            if is_installed(Path(file)):
                kept.add(top)
            elif not file.endswith(".py"):  # compiled code cannot be loaded twice
                kept.add(top)
                self.files |= {Path(file)} if self._holds(Path(file)) else set()
            elif self._holds(Path(file)) or self._has(name):
                stale.add(top)
        return stale - kept

    def _has(self, name: str) -> bool:
        return any(_files_of(self._folders[0].joinpath(*name.split("."))))

    @contextmanager
    def afresh(self) -> Iterator[None]:
        """Import the user's modules anew. Those that the model does not use stay as they were."""
        stale = self._stale()
        names = [name for name in list(sys.modules) if name.partition(".")[0] in stale]
        earlier = {name: sys.modules.pop(name) for name in names}
        try:
            with self.importable():
                yield
        finally:
            self.files = set(with_imports(self.files, self._folders))
            used = {name.partition(".")[0] for name in list(sys.modules)} | {
                file.relative_to(folder).parts[0].removesuffix(".py")
                for file in self.files
                for folder in self._folders
                if file.is_relative_to(folder)
            }
            sys.modules.update({n: m for n, m in earlier.items() if n.split(".")[0] not in used})
