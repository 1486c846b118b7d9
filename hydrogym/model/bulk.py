"""Holds TOML text and Python data to the limits on size and nesting, before they are parsed or copied."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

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
_PARTS = {"reservoir": limits.RESERVOIRS, "plant": limits.PLANTS, "gate": limits.GATES}
_LEAST_TOO_LONG = 10**limits.DIGITS.most
_PLAIN = {float, bool, str, type(None)}
_SHOWN_KEYS = 6


def check_toml(text: str) -> None:
    """The parser is slow on long lists, recurses into brackets, and takes the square of a dotted key's length."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    headings = _HEADING.findall(bare)
    for key, limit in _PARTS.items():
        limit.check(headings.count(key))
    _check_brackets(bare)
    if found := _DEEP_KEY.search(bare):
        _check_at(bare, found.start(), limits.NESTING, found[0].count(".") + 1, "a key has at least")
    if found := _LONG_NUMBER.search(bare):
        _check_at(bare, found.start(), limits.DIGITS, len(found[0]), "a number has")


def _check_brackets(bare: str) -> None:
    opened_at: list[int] = []
    commas: list[int] = []
    last = 0
    for found in _BRACKET.finditer(bare):
        if commas:
            commas[-1] += bare.count(",", last, found.start())
        last = found.end()
        if found[0] in "[{":
            opened_at.append(last)
            commas.append(0)
            _check_at(bare, last, limits.NESTING, len(commas), "it has at least")
        elif commas:  # the parser explains a stray bracket
            _check_at(bare, opened_at.pop(), limits.LIST_VALUES, commas.pop(), "a list has at least")


def _check_at(text: str, position: int, limit: limits.Limit, count: int, subject: str) -> None:
    if count > limit.most:  # counting lines is slow
        line = text.count("\n", 0, position) + 1
        limit.check(count, f"line {line}: {subject}")


def check_data(data: Any) -> None:
    """Lists that are shared, ranges and broadcast arrays are small as given, but not once they are copied."""
    limits.ALL_VALUES.check(_count(data, (), 1, {})[0])


def _count(value: Any, path: tuple[str, ...], depth: int, known: dict[tuple[int, int], Any]) -> tuple[int, int]:
    """The values inside, and how many of them are in no table. `known` spares a shared list a second visit."""
    if not isinstance(value, Mapping | list | tuple | range | np.ndarray):
        if isinstance(value, int) and abs(value) >= _LEAST_TOO_LONG:
            _check_in(path, limits.DIGITS, int(value.bit_length() * np.log10(2)) + 1, "a number has about")
        return 1, 1
    if (key := (id(value), depth)) not in known:
        _check_in(path, limits.NESTING, depth, "it has at least")
        if isinstance(value, Mapping):
            sizes = [_count(item, (*path, _label(name)), depth + 1, known)[0] for name, item in value.items()]
            known[key] = value, (sum(sizes), 1)
        else:
            known[key] = value, _count_list(value, path, depth, known)  # kept, so that no other takes its id
    counts: tuple[int, int] = known[key][1]
    return counts


def _count_list(items: Any, path: tuple[str, ...], depth: int, known: dict[tuple[int, int], Any]) -> tuple[int, int]:
    if isinstance(items, range):
        length = max(-((items.start - items.stop) // items.step), 0)  # len() overflows
    else:
        length = max([items.size, *items.shape]) if isinstance(items, np.ndarray) else len(items)
    top_key = path[0].removesuffix("s") if len(path) == 1 else ""  # Python's names are plural
    _check_in(path, _PARTS.get(top_key, limits.LIST_VALUES), length)
    if isinstance(items, np.ndarray):
        return _count(items.tolist(), path, depth, known) if items.dtype == object else (length, length)
    if isinstance(items, range) or _is_plain(items):
        return length, length
    total = loose = 0
    for number, item in enumerate(items, 1):
        is_table = path and isinstance(item, Mapping)
        name = item.get("name") if is_table else None
        place = (*path[:-1], f"{path[-1]} {repr(name) if isinstance(name, str) else number}") if is_table else path
        inside, in_no_table = _count(item, place, depth + 1, known)
        total, loose = total + inside, loose + max(in_no_table, 1)
    _check_in(path, limits.LIST_VALUES, loose)
    return total, loose


def _is_plain(items: Iterable[Any]) -> bool:
    """The quick way through a long list of numbers."""
    types = set(map(type, items))
    return types <= _PLAIN or (types <= {int, float} and max(map(abs, items)) < _LEAST_TOO_LONG)


def _label(key: object) -> str:
    return key if isinstance(key, str) else type(key).__name__


def _check_in(path: tuple[str, ...], limit: limits.Limit, count: int, subject: str = "it has") -> None:
    if count > limit.most:
        with located(": ".join(path[:_SHOWN_KEYS])):
            limit.check(count, subject)
