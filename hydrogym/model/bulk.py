"""Holds TOML text and Python data to the limits on size and nesting, before they are parsed or copied."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hydrogym.errors import located
from hydrogym.model import limits

# Closing quotes are optional, so that an unclosed string is passed over once.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?|'''
    r"""'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"\.(?:[ \t]*+[\w-]++[ \t]*+\.){{{limits.NESTING.most - 1}}}")
_LONG_NUMBER = re.compile(rf"[0-9](?<!\w.)\w{{{limits.DIGITS.most},}}+")
_BRACKET = re.compile(r"[][{}]")
_HEADING = re.compile(r"\[\[[ \t]*+(reservoir|plant|gate)[ \t]*+\]\]")
_PART_LIMITS = {"reservoir": limits.RESERVOIRS, "plant": limits.PLANTS, "gate": limits.GATES}
_LEAST_TOO_LONG = 10**limits.DIGITS.most
_PLAIN_TYPES = {float, bool, str, type(None)}
_SHOWN_KEYS = 6  # of the path to a value, in a message


def check_toml(text: str) -> None:
    """Refuse TOML text that would stall the parser.

    The parser is slow on long lists, recurses into brackets, and takes the square of a dotted key's length.
    """
    bare = _STRING_OR_COMMENT.sub(_placeholder, text)
    headings = _HEADING.findall(bare)
    for key, limit in _PART_LIMITS.items():
        limit.check(headings.count(key))
    _check_brackets(bare)
    if key_found := _DEEP_KEY.search(bare):
        levels = key_found[0].count(".") + 1
        _check_at(bare, key_found.start(), limits.NESTING, levels, "a key has at least")
    if number_found := _LONG_NUMBER.search(bare):
        _check_at(bare, number_found.start(), limits.DIGITS, len(number_found[0]), "a number has")


def _placeholder(string_or_comment: re.Match[str]) -> str:
    """One letter, and the same line breaks, so that messages give the right line."""
    return "s" + "\n" * string_or_comment[0].count("\n")


def _check_brackets(bare: str) -> None:
    """Check the depth of brackets and the length of lists, in text without strings or comments."""
    # Two stacks, with an entry for each bracket that is open.
    opened_at: list[int] = []
    comma_counts: list[int] = []
    position = 0
    for bracket in _BRACKET.finditer(bare):
        if comma_counts:
            comma_counts[-1] += bare.count(",", position, bracket.start())
        position = bracket.end()
        if bracket[0] in "[{":
            opened_at.append(position)
            comma_counts.append(0)
            _check_at(bare, position, limits.NESTING, len(opened_at), "it has at least")
        elif opened_at:  # the parser explains a stray bracket
            _check_at(bare, opened_at.pop(), limits.LIST_VALUES, comma_counts.pop(), "a list has at least")


def _check_at(text: str, position: int, limit: limits.Limit, count: int, subject: str) -> None:
    if count > limit.most:  # counting lines is slow
        line = text.count("\n", 0, position) + 1
        limit.check(count, f"line {line}: {subject}")


class _ValueCount(NamedTuple):
    total: int
    as_list: int
    """What counts toward the length of a list: nested lists are flattened, and a table is one value."""


_ONE_VALUE = _ValueCount(1, 1)
_Counted = dict[tuple[int, int], tuple[Any, _ValueCount]]
"""By a container's id and depth. The container is kept too, so that no other takes its id."""


def check_data(data: Any) -> None:
    """Refuse Python data that is too large to copy.

    Lists that are shared, ranges and broadcast arrays are small as given, but not once they are copied.
    """
    limits.ALL_VALUES.check(_count(data, path=(), depth=1, counted={}).total)


def _count(value: Any, path: tuple[str, ...], depth: int, counted: _Counted) -> _ValueCount:
    """Count and check the values inside. `counted` spares a shared list a second visit."""
    if not isinstance(value, Mapping | list | tuple | range | np.ndarray):
        if isinstance(value, int) and abs(value) >= _LEAST_TOO_LONG:
            digits = int(value.bit_length() * np.log10(2)) + 1
            _check_in(path, limits.DIGITS, digits, "a number has about")
        return _ONE_VALUE

    key = (id(value), depth)
    if key in counted:
        _, count = counted[key]
        return count
    _check_in(path, limits.NESTING, depth, "it has at least")
    if isinstance(value, Mapping):
        totals = [_count(item, (*path, _label(name)), depth + 1, counted).total for name, item in value.items()]
        count = _ValueCount(total=sum(totals), as_list=1)
    else:
        count = _count_list(value, path, depth, counted)
    counted[key] = (value, count)
    return count


def _count_list(items: Any, path: tuple[str, ...], depth: int, counted: _Counted) -> _ValueCount:
    length = _length(items)
    _check_in(path, _length_limit(path), length)
    if isinstance(items, np.ndarray) and items.dtype == object:
        return _count(items.tolist(), path, depth, counted)
    if isinstance(items, np.ndarray | range) or _is_plain(items):
        return _ValueCount(total=length, as_list=length)

    total = 0
    as_list = 0
    for number, item in enumerate(items, 1):
        count = _count(item, _item_path(path, item, number), depth + 1, counted)
        total += count.total
        as_list += max(count.as_list, 1)
    _check_in(path, limits.LIST_VALUES, as_list)
    return _ValueCount(total, as_list)


def _length(items: Any) -> int:
    if isinstance(items, range):
        # The division rounds up. len() overflows on a long range.
        return max(-((items.start - items.stop) // items.step), 0)
    if isinstance(items, np.ndarray):
        return int(max([items.size, *items.shape]))  # an empty array may still have a long axis
    return len(items)


def _length_limit(path: tuple[str, ...]) -> limits.Limit:
    if len(path) != 1:
        return limits.LIST_VALUES
    key = path[0].removesuffix("s")  # Python's names are plural
    return _PART_LIMITS.get(key, limits.LIST_VALUES)


def _item_path(path: tuple[str, ...], item: Any, number: int) -> tuple[str, ...]:
    """A table in a list goes by its name or its number, as in `plant 'Matka'`."""
    if not path or not isinstance(item, Mapping):
        return path
    name = item.get("name")
    label = repr(name) if isinstance(name, str) else number
    return (*path[:-1], f"{path[-1]} {label}")


def _is_plain(items: Iterable[Any]) -> bool:
    """The quick way through a long list of numbers."""
    types = set(map(type, items))
    if types <= _PLAIN_TYPES:
        return True
    return types <= {int, float} and max(map(abs, items)) < _LEAST_TOO_LONG


def _label(key: object) -> str:
    return key if isinstance(key, str) else type(key).__name__


def _check_in(path: tuple[str, ...], limit: limits.Limit, count: int, subject: str = "it has") -> None:
    if count > limit.most:
        with located(": ".join(path[:_SHOWN_KEYS])):
            limit.check(count, subject)
