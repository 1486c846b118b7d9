"""Walking through the tables that a scenario's tables hold."""

from collections.abc import Iterator
from typing import Any, TypeGuard

from hydrogym.model.table import Table
from hydrogym.money import MONEY_TERMS, MoneyTerm


def is_list_of_tables(value: Any) -> TypeGuard[list[Table]]:
    return isinstance(value, list) and bool(value) and isinstance(value[0], Table)


def tables_within(table: Table) -> Iterator[Table]:
    """The table itself, and every table inside it at any depth."""
    yield table
    for value in vars(table).values():
        if isinstance(value, Table):
            yield from tables_within(value)
        elif is_list_of_tables(value):
            for item in value:
                yield from tables_within(item)


def keys_set_in(scenario: Table) -> set[str]:
    """The keys that some table sets, and not to a plain 0 or an empty list."""
    keys = set()
    for table in tables_within(scenario):
        for key, value in vars(table).items():
            is_unset = value is None or (isinstance(value, int | float | list) and not value)
            if not is_unset:
                keys.add(key)
    return keys


def money_terms_in(scenario: Table) -> list[MoneyTerm]:
    """The terms that a feasible plan can earn or pay."""
    keys_set = keys_set_in(scenario)
    return [term for term in MONEY_TERMS if keys_set.intersection(term.keys)]


def money_terms_listed(scenario: Table) -> list[MoneyTerm]:
    """The terms that results and reports list: those of every river, and any others that this one has."""
    own_terms = money_terms_in(scenario)
    return [term for term in MONEY_TERMS if term.feature is None or term in own_terms]
