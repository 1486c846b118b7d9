"""A planner packed with its code for another process, and a fingerprint of both."""

import dis
import hashlib
import io
import pickle
import sys
from collections.abc import Iterator
from functools import reduce
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
from numba.core.dispatcher import Dispatcher
from pydantic import BaseModel

from hydrogym.benchmarking.sources import Source, SourceImporter, collect_sources
from hydrogym.errors import InputError
from hydrogym.moved import released_place
from hydrogym.planning import registry
from hydrogym.planning.planner import Planner

_BOOKKEEPING = ("__pydantic", "_abc_", "__signature__", "__firstlineno__", "__slotnames__", "__dict__", "__weakref__")
"""Attributes of a class that differ between two runs of the same code."""

_importer = SourceImporter()


class Parcel(NamedTuple):
    fingerprint: str
    sources: dict[str, Source]
    pickled: bytes
    """Only ever in transit: nothing that is saved is a pickle."""


def pack(planner: Planner) -> Parcel:
    """A class from a module travels as that module's source, and one from a script or notebook by value."""
    content = planner, dict(_inner_planners(planner))
    try:
        _Packer(stream := io.BytesIO()).dump(content)
        digest = _Digest(content)
    except Exception as error:
        remedy = "Open files, locks and the like inside its methods, or define it in a module."
        raise InputError(f"it cannot be sent to a worker process ({error}). {remedy}") from error
    sources = collect_sources(digest.modules, digest.planner_modules)
    texts = [(name, source.text) for name, source in sources.items()]
    return Parcel(hashlib.sha256(repr((digest.value, texts)).encode()).hexdigest(), sources, stream.getvalue())


def unpack(parcel: Parcel) -> Planner:
    if _importer not in sys.meta_path:
        sys.meta_path.insert(0, _importer)
    _importer.sources |= parcel.sources
    unpacked: tuple[Planner, dict[str, type[Planner]]] = pickle.loads(parcel.pickled)
    planner, inner = unpacked
    registry.RECEIVED.update(inner)
    return planner


def _inner_planners(planner: Planner) -> Iterator[tuple[str, type[Planner]]]:
    """The one that an option `planner` names, as that of `mpc` does."""
    inner = getattr(planner, "planner", None)
    if isinstance(inner, Planner):
        yield from _inner_planners(inner)
    elif isinstance(inner, str) and (":" in inner or inner in registry.planner_paths()):
        yield inner, registry.find_planner(inner)


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: object) -> Any:
        reduced = super().reducer_override(thing)
        if isinstance(thing, type) and issubclass(thing, BaseModel) and reduced is not NotImplemented:
            # Pydantic keeps all the variables of the function in which a class was defined.
            reduced[2][0]["__pydantic_parent_namespace__"] = None
        return reduced


class _Digest(_Packer):
    """Hashes a pickle that is the same in every session: with no addresses, file names or order of sets in it."""

    def __init__(self, content: object) -> None:
        stream = io.BytesIO()
        super().__init__(stream, protocol=5)
        self.modules: set[str] = set()
        self.planner_modules: set[str] = set()
        self._written: dict[object, int] = {}
        self.dump(content)
        self.value = hashlib.sha256(stream.getvalue()).hexdigest()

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
            self.modules.update(each.argval for each in dis.get_instructions(thing) if each.opname == "IMPORT_NAME")
            return [thing.co_code, list(thing.co_consts), list(thing.co_names), thing.co_exceptiontable]
        if isinstance(thing, Dispatcher):
            return [thing.py_func]
        if isinstance(thing, Planner):
            return [type(thing), vars(thing), thing.__pydantic_private__]
        if isinstance(thing, type | FunctionType):
            return self._definition(thing)
        return None

    def _definition(self, thing: type | FunctionType) -> list[object]:
        if isinstance(thing, type) and issubclass(thing, Planner):
            self.planner_modules.add(thing.__module__)
        if _is_importable(thing):
            self.modules.add(thing.__module__)
            return [released_place(thing.__module__), thing.__qualname__, list(getattr(thing, "__bases__", []))]
        if thing in self._written:  # it refers to itself
            return [self._written[thing]]
        self._written[thing] = len(self._written)
        if isinstance(thing, type):
            attributes = {key: value for key, value in vars(thing).items() if not key.startswith(_BOOKKEEPING)}
            return [thing.__qualname__, list(thing.__bases__), attributes]
        used = {name: thing.__globals__[name] for name in _globals_read(thing.__code__) if name in thing.__globals__}
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, thing.__closure__, used]


def _is_importable(thing: type | FunctionType) -> bool:
    if thing.__module__ == "builtins":
        return True
    module: Any = None if thing.__module__ == "__main__" else sys.modules.get(thing.__module__)
    return reduce(lambda owner, name: getattr(owner, name, None), thing.__qualname__.split("."), module) is thing


def _globals_read(code: CodeType) -> Iterator[str]:
    yield from (each.argval for each in dis.get_instructions(code) if each.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_read(constant)
