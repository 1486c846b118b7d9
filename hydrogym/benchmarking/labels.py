"""The names under which scenarios and planners appear in the rows."""

from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any

from hydrogym.errors import InputError


def labelled(given: Any, name_of: Callable[[Any], str], single_types: Any, what: str) -> dict[str, Any]:
    """Scenarios or planners by label, from a dict, a list, or one thing of `single_types`.

    A dict's keys are the labels, and otherwise `name_of` gives them. `what` is the things' name in messages.
    """
    by_label: dict[str, Any] = {}
    if isinstance(given, Mapping):
        by_label = {str(label): each for label, each in given.items()}
    elif isinstance(given, single_types) or not isinstance(given, Iterable):
        by_label = {name_of(given): given}
    else:
        for each in given:
            by_label[_unused_label(name_of(each), by_label)] = each
    if not by_label:
        raise InputError(f"there are no {what}. Give at least one.")
    return by_label


def _unused_label(name: str, taken: Container[str]) -> str:
    """The first of "lp", "lp (2)", "lp (3)" and so on that is not taken."""
    label = name
    number = 1
    while label in taken:
        number += 1
        label = f"{name} ({number})"
    return label
