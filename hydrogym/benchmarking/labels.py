"""The names under which scenarios and planners appear in the rows."""

from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import Any

from hydrogym.errors import InputError


def labelled(given: Any, name_of: Callable[[Any], str], single: Any, what: str) -> dict[str, Any]:
    """From a dict, a list, or one thing of the types `single`. A name that is taken gets a number."""
    found: dict[str, Any] = {}
    if isinstance(given, Mapping):
        found = {str(label): each for label, each in given.items()}
    else:
        for each in [given] if isinstance(given, single) or not isinstance(given, Iterable) else given:
            name = name_of(each)
            names = (name if number == 1 else f"{name} ({number})" for number in count(1))
            found[next(label for label in names if label not in found)] = each
    if not found:
        raise InputError(f"there are no {what}. Give at least one.")
    return found
