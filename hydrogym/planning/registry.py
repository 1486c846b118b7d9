"""Planners by name, policy folder, `module:Class` or `file.py:Class`. Each is imported only when it is asked for."""

import hashlib
import importlib
import os
import re
import sys
from contextlib import redirect_stdout
from importlib import resources
from importlib.metadata import entry_points
from importlib.util import module_from_spec, spec_from_file_location
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from hydrogym.errors import InputError, located, suggest
from hydrogym.files import MOST_TEXT_MB, read_bytes

if TYPE_CHECKING:
    from hydrogym.planning.planner import Planner

GROUP = "hydrogym.planners"
"""The entry-point group in which other packages name their planners."""

_BUILT_IN = {
    "auto": "hydrogym.agents.auto:Auto",
    "run-of-river": "hydrogym.agents.baselines.run_of_river:RunOfRiver",
    "threshold": "hydrogym.agents.baselines.threshold:Threshold",
    "lp": "hydrogym.agents.lp:LinearProgramme",
    "nlnp": "hydrogym.agents.nlnp:NonLinearNetwork",
    "milp": "hydrogym.agents.milp:MixedIntegerProgramme",
    "dp": "hydrogym.agents.dp:DynamicProgramme",
    "lagrangian": "hydrogym.agents.lagrangian:Lagrangian",
    "mpc": "hydrogym.agents.mpc:ModelPredictiveControl",
    "ga": "hydrogym.agents.metaheuristics.genetic:GeneticAlgorithm",
    "monte-carlo": "hydrogym.agents.metaheuristics.monte_carlo:MonteCarlo",
}

RECEIVED: "dict[str, type[Planner]]" = {}
"""Planners that another process has found and sent, whose files and entry points may not exist here."""

ASKED_FOR: set[str] = set()
"""The names, other than built-in ones, that were looked up. By them a benchmark learns what a run depended on."""

_PATH_HASH_DIGITS = 8
"""Of a file's path, in the name of the module that is made from it."""

_files_run: dict[str, tuple[Path, bytes]] = {}
"""The path and text that each such module was last made from, by its name."""


def planner_paths() -> dict[str, str]:
    """`module:Class` of every registered planner, by name. Another package cannot take a built-in name."""
    paths = dict(_BUILT_IN)
    for entry in entry_points(group=GROUP):
        if entry.name not in _BUILT_IN:
            paths[entry.name] = entry.value
    return paths


def shipped_policies() -> dict[str, Path]:
    """The folder of each trained policy that comes with hydrogym, by name."""
    folder = Path(str(resources.files("hydrogym.agents")), "rl", "policies")
    return {path.parent.name: path.parent for path in sorted(folder.glob("*/policy.json"))}


def agents_module(name: str) -> ModuleType:
    """Import a module of `agents`. That package imports this one, which therefore reaches it only by name."""
    return importlib.import_module(f"hydrogym.agents.{name}")


def name_of(planner_class: "type[Planner]") -> str:
    """A planner's registered name, or else that of its class."""
    names = {path: name for name, path in planner_paths().items()}
    module = planner_class.__module__
    package = module.rpartition(".")[0]  # it may be registered under the package that exports it
    for place in (module, package):
        path = f"{place}:{planner_class.__qualname__}"
        if path in names:
            return names[path]
    return planner_class.__name__


def find_planner(name: str) -> "type[Planner]":
    """The class of a planner, by a registered name, a policy's name or folder, `module:Class` or `file.py:Class`."""
    if name not in _BUILT_IN:
        ASKED_FOR.add(name)
    if name in RECEIVED:
        return RECEIVED[name]
    # Looking through the installed packages for entry points takes time.
    paths = _BUILT_IN if name in _BUILT_IN else planner_paths()
    if name in paths:
        return _load_planner(name, paths[name], remedy="Reinstall its package.")
    if name in shipped_policies() or is_policy_path(name):
        policy: type[Planner] = agents_module("rl.policy").policy_class(name)
        return policy
    if ":" in name:
        return _load_planner(name, name, remedy="Correct the name, or that code.")

    looks_like_a_path = any(mark in name for mark in "./\\")
    if looks_like_a_path:
        remedy = "Give a policy's folder, or name your own like module:Class or file.py:Class."
    else:
        remedy = suggest(name, paths | shipped_policies())
    raise InputError(f"there is no planner {name!r}. {remedy}")


def is_policy_path(name: str) -> bool:
    # Unlike those of pathlib, these two never raise.
    return os.path.isdir(name) or (name.endswith("policy.json") and os.path.isfile(name))  # noqa: PTH112, PTH113


def _load_planner(name: str, path: str, remedy: str) -> "type[Planner]":
    """The class at `path`, which must be a complete planner. `remedy` is for the message if it cannot be loaded."""
    from hydrogym.planning.planner import Planner

    with located(f"planner {name!r} cannot be loaded"):
        found = _load_object(path, remedy)
    if not (isinstance(found, type) and issubclass(found, Planner)):
        raise InputError(f"planner {name!r} is {path}, which is no Planner. Subclass hydrogym.Planner.")
    if found.__abstractmethods__:
        raise InputError(f"planner {name!r} has no method `{min(found.__abstractmethods__)}`. Define it.")
    return found


def _load_object(path: str, remedy: str) -> object:
    place, _, class_name = (part.strip() for part in path.rpartition(":"))
    if not (place and class_name):
        raise InputError("it lacks a module or a class. Write it like module:Class or file.py:Class.")
    module = _load_module(place, remedy)
    try:
        return attrgetter(class_name)(module)
    except AttributeError:
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        hint = suggest(class_name, classes) if classes else remedy
        raise InputError(f"{place} has no class {class_name!r}. {hint}") from None


def _load_module(place: str, remedy: str) -> ModuleType:
    """A module by its name or its file. Whatever its code raises becomes an `InputError`."""
    try:
        with redirect_stdout(sys.stderr):  # what a module prints is no part of a command's answer
            if place.endswith(".py"):
                return _run_file(Path(place))
            _make_importable(Path.cwd())
            return importlib.import_module(place)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        message = " ".join(str(error).split())
        raise InputError(f"{type(error).__name__}: {message}. {remedy}") from error


def _run_file(path: Path) -> ModuleType:
    """Run a file as a module: once, and again only when it has changed. It can import its neighbours, as a script."""
    with located(path):
        text = read_bytes(path, MOST_TEXT_MB)
    name = _module_name(path)
    path = path.resolve()
    if _files_run.get(name) != (path, text):
        _make_importable(path.parent)
        spec = spec_from_file_location(name, path)
        assert spec is not None
        _files_run.pop(name, None)  # so that it runs again if it fails this time
        module = module_from_spec(spec)
        sys.modules[name] = module
        exec(compile(text, path, "exec"), vars(module))
        _files_run[name] = (path, text)
    return sys.modules[name]


def _module_name(path: Path) -> str:
    """It holds a hash of the path: two folders may each hold a planner.py, and a file may be named like a library."""
    stem = re.sub(r"\W", "_", path.stem)
    path_hash = hashlib.sha256(bytes(path)).hexdigest()[:_PATH_HASH_DIGITS]
    return f"{stem}_{path_hash}"


def _make_importable(folder: Path) -> None:
    # Last on the path, so that a user's file never takes the place of a library that is imported later.
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
