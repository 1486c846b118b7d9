"""The source of a user's own modules: found here, and imported from memory in a worker that has no such files."""

import ast
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import NamedTuple

_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


class ModuleSource(NamedTuple):
    path: str
    text: bytes
    folders: list[str] | None
    """Where a package's modules lie; None for a plain module."""


def collect_sources(modules: Iterable[str], planner_modules: Iterable[str]) -> dict[str, ModuleSource]:
    """The sources of `modules` and of all that they import, by name.

    Installed libraries are left out, except for the packages of `planner_modules`.
    """
    planner_packages = {name.partition(".")[0] for name in planner_modules}
    sources: dict[str, ModuleSource] = {}
    waiting = list(modules)
    seen = {"", "__main__"}  # "" is the parent of a top-level module
    while waiting:
        name = waiting.pop()
        package = name.partition(".")[0]
        if name in seen or package == "hydrogym" or package in sys.stdlib_module_names:
            continue
        seen.add(name)
        spec = _find_spec(name)
        if spec is None or (package not in planner_packages and _is_installed(spec)):
            continue
        source = _read_source(spec)
        if source is not None:
            sources[name] = source
            waiting += _imported_by(source.text, spec.parent)
        parent = name.rpartition(".")[0]
        waiting.append(parent)
    return dict(sorted(sources.items()))


def _find_spec(name: str) -> ModuleSpec | None:
    """Where a module lies. Unlike `importlib.util.find_spec`, this does not import its parents."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    parent, _, last_part = name.rpartition(".")
    if not parent:
        return importlib.util.find_spec(name)
    parent_spec = _find_spec(parent)
    if parent_spec is None or parent_spec.submodule_search_locations is None:
        return None

    # By its last part alone: the spec of a folder with no __init__.py would look for its parent in sys.modules.
    folders = list(parent_spec.submodule_search_locations)
    spec = PathFinder.find_spec(last_part, folders)
    if spec is None:
        return None
    if spec.origin is None:
        spec.submodule_search_locations = [str(Path(folder, last_part)) for folder in folders]
    spec.name = name
    return spec


def _is_installed(spec: ModuleSpec) -> bool:
    places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or [])
    return any(Path(place).is_relative_to(folder) for place in places for folder in _LIBRARY_FOLDERS)


def _read_source(spec: ModuleSpec) -> ModuleSource | None:
    """None for a module that has no Python source, such as a compiled one."""
    folders = None if spec.submodule_search_locations is None else list(spec.submodule_search_locations)
    if spec.origin is None and folders:  # a folder with no __init__.py
        return ModuleSource(path=str(Path(folders[0], "__init__.py")), text=b"", folders=folders)
    if spec.origin is not None and spec.origin.endswith(".py") and Path(spec.origin).is_file():
        return ModuleSource(path=spec.origin, text=Path(spec.origin).read_bytes(), folders=folders)
    return None


def _imported_by(text: bytes, package: str | None) -> Iterator[str]:
    """The names of all modules that a source may import, also inside its functions."""
    with suppress(SyntaxError, ValueError):  # importing it will say so
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from _imported_from(node, package)


def _imported_from(statement: ast.ImportFrom, package: str | None) -> list[str]:
    """For `from a import b`, both "a" and "a.b", since that may be a module too."""
    written_name = "." * statement.level + (statement.module or "")
    try:
        module = importlib.util.resolve_name(written_name, package)
    except ImportError:
        return []
    return [module, *(f"{module}.{alias.name}" for alias in statement.names)]


class SourceImporter(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    """Imports modules from `sources`.

    First on `sys.meta_path`, it makes sure that what runs is what was fingerprinted, whatever the disk holds.
    """

    def __init__(self) -> None:
        self.sources: dict[str, ModuleSource] = {}

    def find_spec(self, fullname: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        source = self.sources.get(fullname)
        if source is None:
            return None
        return importlib.util.spec_from_file_location(
            fullname, source.path, loader=self, submodule_search_locations=source.folders
        )

    def get_filename(self, fullname: str) -> str:
        return self.sources[fullname].path

    def get_data(self, path: str) -> bytes:
        for source in self.sources.values():
            if source.path == path:
                return source.text
        return Path(path).read_bytes()
