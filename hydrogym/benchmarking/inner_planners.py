"""The planners that a planner's options name, at any depth. A worker might not find them by itself."""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress

from pydantic import BaseModel

from hydrogym.errors import InputError
from hydrogym.planning import registry
from hydrogym.planning.planner import Planner

_CLASS_PATH = re.compile(r"\s*(.+\.py|[\w.]+)\s*:\s*[^\W\d][\w.]*\s*")
"""`file.py:Class` or `module:Class`."""


def inner_planners(planner: Planner) -> dict[str, type[Planner]]:
    """By name. An option of any name may hold one, and so may the defaults of a planner that is found in this way."""
    registered = {*registry.planner_paths(), *registry.shipped_policies()}
    found: dict[str, type[Planner]] = {}
    seen: set[str] = set()
    waiting = list(_texts_in(planner))
    while waiting:
        text = waiting.pop()
        if text in seen:
            continue
        seen.add(text)
        if text in registered or _looks_like_a_planner(text):
            with suppress(InputError):  # it only looks like one, or else the run will say what is wrong
                found[text] = registry.find_planner(text)
                waiting += _texts_in(found[text])
    return dict(sorted(found.items()))


def _looks_like_a_planner(text: str) -> bool:
    if class_path := _CLASS_PATH.fullmatch(text):
        return class_path[1] not in sys.stdlib_module_names
    return registry.is_policy_path(text)


def _texts_in(value: object) -> Iterator[str]:
    """Every text and path in a value."""
    if isinstance(value, str | os.PathLike):
        yield os.fsdecode(value)
    for part in _parts_of(value):
        yield from _texts_in(part)


def _parts_of(value: object) -> list[object]:
    if isinstance(value, BaseModel):
        return list(vars(value).values())
    if isinstance(value, type) and issubclass(value, Planner):
        return [field.default for field in value.model_fields.values()]
    if isinstance(value, Mapping):
        return [*value.keys(), *value.values()]
    if isinstance(value, list | tuple | set | frozenset):
        return [each for each in value if not isinstance(each, int | float)]  # a series may be long
    return []
