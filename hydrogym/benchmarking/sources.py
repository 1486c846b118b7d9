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


class Source(NamedTuple):
    path: str
    text: bytes
    folders: list[str] | None
    """Where a package's modules lie; None for a plain module."""


def collect_sources(modules: Iterable[str], planner_modules: Iterable[str]) -> dict[str, Source]:
    """The modules and all that they import, by name. Installed libraries are left out, but for a planner's package."""
    own_packages = {name.partition(".")[0] for name in planner_modules}
    sources: dict[str, Source] = {}
    waiting, seen = list(modules), {"", "__main__"}
    while waiting:
        name = waiting.pop()
        package = name.partition(".")[0]
        if name in seen or package == "hydrogym" or package in sys.stdlib_module_names:
            continue
        seen.add(name)
        spec = _find(name)
        if spec is None or (package not in own_packages and _is_installed(spec)):
            continue
        folders = None if spec.submodule_search_locations is None else list(spec.submodule_search_locations)
        if spec.origin is None and folders:  # a folder with no __init__.py
            sources[name] = Source(str(Path(folders[0], "__init__.py")), b"", folders)
        elif spec.origin is not None and spec.origin.endswith(".py") and Path(spec.origin).is_file():
            sources[name] = Source(spec.origin, Path(spec.origin).read_bytes(), folders)
            waiting += _imported_by(sources[name].text, spec.parent)
        waiting.append(name.rpartition(".")[0])
    return dict(sorted(sources.items()))


def _find(name: str) -> ModuleSpec | None:
    """Without importing anything."""
    parent = name.rpartition(".")[0]
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    if not parent:
        return importlib.util.find_spec(name)
    above = _find(parent)
    if above is None or above.submodule_search_locations is None:
        return None
    # By its last part alone: the spec of a folder with no __init__.py would look for its parent in sys.modules.
    found = PathFinder.find_spec(name.rpartition(".")[2], folders := list(above.submodule_search_locations))
    if found is not None and found.origin is None:
        found.submodule_search_locations = [str(Path(folder, found.name)) for folder in folders]
    if found is not None:
        found.name = name
    return found


def _is_installed(spec: ModuleSpec) -> bool:
    places = [spec.origin] if spec.origin else spec.submodule_search_locations or []
    return any(Path(place).is_relative_to(folder) for place in places for folder in _LIBRARY_FOLDERS)


def _imported_by(text: bytes, package: str | None) -> Iterator[str]:
    """Also inside functions. A name imported from a package may be a module."""
    with suppress(SyntaxError, ValueError):  # importing it will say so
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                    yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


class SourceImporter(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    """First on `sys.meta_path`, it makes sure that what runs is what was fingerprinted, whatever the disk holds now."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def find_spec(self, fullname: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if (source := self.sources.get(fullname)) is None:
            return None
        return importlib.util.spec_from_file_location(
            fullname, source.path, loader=self, submodule_search_locations=source.folders
        )

    def get_filename(self, fullname: str) -> str:
        return self.sources[fullname].path

    def get_data(self, path: str) -> bytes:
        texts = (source.text for source in self.sources.values() if source.path == path)
        return text if (text := next(texts, None)) is not None else Path(path).read_bytes()
