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


def money_terms_in(scenario: Table) -> list[MoneyTerm]:
    """The terms that a feasible plan can earn or pay: those with a key that is set, and not to a plain 0."""
    keys_set = set()
    for table in tables_within(scenario):
        for key, value in vars(table).items():
            is_unset = value is None or (isinstance(value, int | float) and value == 0)
            if not is_unset:
                keys_set.add(key)
    return [term for term in MONEY_TERMS if keys_set.intersection(term.keys)]
