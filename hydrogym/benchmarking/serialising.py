"""A planner serialised with its code for another process, and a fingerprint of both.

The fingerprint is part of the name of each saved run. It must change with the planner's options and with the user's
code, also that of the planners inside it, and with nothing else.
"""

import dis
import hashlib
import io
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
from numba.core.dispatcher import Dispatcher
from pydantic import BaseModel

from hydrogym.benchmarking.inner_planners import inner_planners
from hydrogym.benchmarking.sources import ModuleSource, SourceImporter, collect_sources
from hydrogym.errors import InputError
from hydrogym.planning import registry
from hydrogym.planning.planner import Planner

_BOOKKEEPING = ("__pydantic", "_abc_", "__signature__", "__firstlineno__", "__slotnames__", "__dict__", "__weakref__")
"""How the names begin of those attributes of a class that differ between two runs of the same code."""
_FINGERPRINT_PROTOCOL = 5
"""Fixed, since Python's default may change."""

_importer = SourceImporter()


class SerialisedPlanner(NamedTuple):
    """All that a process on another machine needs to rebuild a planner."""

    fingerprint: str
    sources: dict[str, ModuleSource]
    """The user's modules that it needs, by name."""
    pickled: bytes
    """Only ever in transit: nothing that is saved is a pickle."""


def serialise(planner: Planner) -> SerialisedPlanner:
    """A class from a module travels as that module's source, and one from a script or notebook by value."""
    return _serialised((planner, inner_planners(planner)))


def source_paths(planner_class: type[Planner]) -> list[Path]:
    """The files of the user's modules that a planner needs."""
    return [Path(source.path) for source in _serialised(planner_class).sources.values()]


def _serialised(content: object) -> SerialisedPlanner:
    stream = io.BytesIO()
    try:
        _PlannerPickler(stream).dump(content)
        digest = _FingerprintPickler(content)
    except Exception as error:
        remedy = "Open files, locks and the like inside its methods, or define it in a module."
        raise InputError(f"it cannot be sent to a worker process ({error}). {remedy}") from error
    sources = collect_sources(digest.modules, digest.planner_modules)
    texts = [(name, source.text) for name, source in sources.items()]
    fingerprint = hashlib.sha256(repr((digest.content_hash, texts)).encode()).hexdigest()
    return SerialisedPlanner(fingerprint=fingerprint, sources=sources, pickled=stream.getvalue())


def deserialise(serialised: SerialisedPlanner) -> Planner:
    """Rebuild the planner in a worker, from the sources that came with it."""
    if _importer not in sys.meta_path:
        sys.meta_path.insert(0, _importer)
    _importer.sources |= serialised.sources
    content: tuple[Planner, dict[str, type[Planner]]] = pickle.loads(serialised.pickled)
    planner, inner = content
    registry.RECEIVED.clear()
    registry.RECEIVED.update(inner)
    return planner


class _PlannerPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Cloudpickle, which can also send a pydantic class that was defined inside a function."""

    def reducer_override(self, thing: object) -> Any:
        reduced = super().reducer_override(thing)
        is_by_value = reduced is not NotImplemented
        if is_by_value and isinstance(thing, type) and issubclass(thing, BaseModel):
            # Pydantic keeps all the variables of that function, and some of them may not pickle.
            state = reduced[2]
            class_attributes = state[0]
            class_attributes["__pydantic_parent_namespace__"] = None
        return reduced


class _FingerprintPickler(_PlannerPickler):
    """Hashes a pickle that is the same in every process: with no addresses, file names or order of sets in it.

    On the way it notes the `modules` that the content refers to, and the `planner_modules` that define its planners.
    """

    def __init__(self, content: object) -> None:
        stream = io.BytesIO()
        super().__init__(stream, protocol=_FINGERPRINT_PROTOCOL)
        self.modules: set[str] = set()
        self.planner_modules: set[str] = set()
        self._definition_numbers: dict[object, int] = {}
        self.dump(content)
        self.content_hash = hashlib.sha256(stream.getvalue()).hexdigest()

    def persistent_id(self, thing: Any) -> object:
        """What is written in a thing's place, or None for the thing itself."""
        if isinstance(thing, str):  # a copy, since a pickle tells equal strings from identical ones
            return thing.encode(errors="backslashreplace")
        if isinstance(thing, set | frozenset):
            return sorted(thing, key=repr)
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
            return [thing.__name__]
        if isinstance(thing, CodeType):
            self.modules.update(_arguments_of(thing, "IMPORT_NAME"))
            return [thing.co_code, list(thing.co_consts), list(thing.co_names), thing.co_exceptiontable]
        if isinstance(thing, Dispatcher):  # a function that Numba compiles
            return [thing.py_func]
        if isinstance(thing, Planner):
            return [type(thing), vars(thing), thing.__pydantic_private__]
        if isinstance(thing, type | FunctionType):
            return self._definition(thing)
        return None

    def _definition(self, thing: type | FunctionType) -> list[object]:
        """A class or function by its name if it can be imported, and otherwise by its content."""
        if isinstance(thing, type) and issubclass(thing, Planner):
            self.planner_modules.add(thing.__module__)
        if _is_importable(thing):
            self.modules.add(thing.__module__)
            bases = list(getattr(thing, "__bases__", []))
            return [thing.__module__, thing.__qualname__, bases]

        if thing in self._definition_numbers:  # it may refer to itself
            return [self._definition_numbers[thing]]
        self._definition_numbers[thing] = len(self._definition_numbers)
        if isinstance(thing, type):
            return [thing.__qualname__, list(thing.__bases__), _own_attributes(thing)]
        namespace = thing.__globals__
        used_globals = {name: namespace[name] for name in _globals_read(thing.__code__) if name in namespace}
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, thing.__closure__, used_globals]


def _own_attributes(kind: type) -> dict[str, Any]:
    return {key: value for key, value in vars(kind).items() if not key.startswith(_BOOKKEEPING)}


def _is_importable(thing: type | FunctionType) -> bool:
    """Whether another process would find this very thing by its module and name."""
    if thing.__module__ == "builtins":
        return True
    found: Any = None if thing.__module__ == "__main__" else sys.modules.get(thing.__module__)
    for name in thing.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is thing


def _globals_read(code: CodeType) -> Iterator[str]:
    """The global names that a function reads, also in the functions and classes inside it."""
    yield from _arguments_of(code, "LOAD_GLOBAL", "LOAD_NAME")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_read(constant)


def _arguments_of(code: CodeType, *operations: str) -> list[str]:
    """The names that the bytecode gives to these operations."""
    return [instruction.argval for instruction in dis.get_instructions(code) if instruction.opname in operations]
