"""Planners by name, policy folder, `module:Class` or `file.py:Class`. Each is imported only when it is asked for."""

import hashlib
import importlib
import os
import re
import sys
from contextlib import redirect_stdout
from functools import reduce
from importlib import resources
from importlib.metadata import entry_points
from importlib.util import module_from_spec, spec_from_file_location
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

_file_texts: dict[str, tuple[Path, bytes]] = {}


def planner_paths() -> dict[str, str]:
    """`module:Class` by name. Another package cannot take a built-in name."""
    return _BUILT_IN | {entry.name: entry.value for entry in entry_points(group=GROUP) if entry.name not in _BUILT_IN}


def shipped_policies() -> dict[str, Path]:
    folder = Path(str(resources.files("hydrogym.agents")), "rl", "policies")
    return {path.parent.name: path.parent for path in sorted(folder.glob("*/policy.json"))}


def agents_module(name: str) -> ModuleType:
    """`agents` imports this package, which therefore finds it only by name."""
    return importlib.import_module(f"hydrogym.agents.{name}")


def name_of(kind: "type[Planner]") -> str:
    """Its registered name, or else that of its class."""
    names = {path: name for name, path in planner_paths().items()}
    modules = (kind.__module__, kind.__module__.rpartition(".")[0])  # a package may hand its module's class on
    return next(filter(None, (names.get(f"{module}:{kind.__qualname__}") for module in modules)), kind.__name__)


def find_planner(name: str) -> "type[Planner]":
    from hydrogym.planning.planner import Planner

    if name in RECEIVED:
        return RECEIVED[name]
    paths = _BUILT_IN if name in _BUILT_IN else planner_paths()
    if name not in paths and (name in shipped_policies() or _is_policy_path(name)):
        policy: type[Planner] = agents_module("rl.policy").policy_class(name)
        return policy
    if name not in paths and ":" not in name:
        own = "Give a policy's folder, or name your own like module:Class or file.py:Class."
        is_path = set(name) & set("./\\")
        raise InputError(
            f"there is no planner {name!r}. {own if is_path else suggest(name, paths | shipped_policies())}"
        )
    path = paths.get(name, name)
    with located(f"planner {name!r} cannot be loaded"):
        found = _load(path, "Reinstall its package." if name in paths else "Correct the name, or that code.")
    if not (isinstance(found, type) and issubclass(found, Planner)):
        raise InputError(f"planner {name!r} is {path}, which is no Planner. Subclass hydrogym.Planner.")
    if missing := sorted(found.__abstractmethods__):
        raise InputError(f"planner {name!r} has no method `{missing[0]}`. Define it.")
    return found


def _is_policy_path(name: str) -> bool:
    return os.path.isdir(name) or (name.endswith("policy.json") and os.path.isfile(name))  # noqa: PTH112, PTH113


def _load(path: str, remedy: str) -> object:
    place, _, attributes = (part.strip() for part in path.rpartition(":"))
    if not (place and attributes):
        raise InputError("it lacks a module or a class. Write it like module:Class or file.py:Class.")
    try:
        with redirect_stdout(sys.stderr):  # what a module prints is no part of a command's answer
            module = _run_file(Path(place)) if place.endswith(".py") else _import(place)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{type(error).__name__}: {' '.join(str(error).split())}. {remedy}") from error
    try:
        return reduce(getattr, attributes.split("."), module)
    except AttributeError:
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        hint = suggest(attributes, classes) if classes else remedy
        raise InputError(f"{place} has no class {attributes!r}. {hint}") from None


def _import(name: str) -> ModuleType:
    _make_importable(Path.cwd())
    return importlib.import_module(name)


def _run_file(path: Path) -> ModuleType:
    """Its neighbours are importable, as a script's are. It runs once, and again only when it has changed."""
    with located(path):
        text = read_bytes(path, MOST_TEXT_MB)
    # Two folders may each hold a planner.py, and a file may be named like a library.
    name = re.sub(r"\W", "_", path.stem) + "_" + hashlib.sha256(bytes(path)).hexdigest()[:8]
    path = path.resolve()
    if _file_texts.get(name) != (path, text):
        _make_importable(path.parent)
        spec = spec_from_file_location(name, path)
        assert spec is not None
        _file_texts.pop(name, None)
        sys.modules[name] = module = module_from_spec(spec)
        exec(compile(text, path, "exec"), vars(module))
        _file_texts[name] = path, text
    return sys.modules[name]


def _make_importable(folder: Path) -> None:
    """Last on the path, so that a user's file never takes the place of a library that is imported later."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
