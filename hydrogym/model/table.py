"""The base class of every table in a scenario, and plain-language messages for its validation errors."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from hydrogym.errors import InputError, located, suggest
from hydrogym.model.bulk import check_data

LARGEST_NUMBER = 1e15
"""Far above any real quantity or price, and far enough below overflow that products stay finite."""

Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, Field(strict=True)]

_MOST_PROBLEMS = 10  # in one message


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _PlainErrors(ModelMetaclass):
    """Makes a table built in Python fail with the same messages as one read from a file."""

    def __call__(cls, *args: Any, **keys: Any) -> Any:  # noqa: N805  (a metaclass)
        name = keys.get("name")
        place = f"{cls.__name__} {name!r}" if name and isinstance(name, str) else cls.__name__
        with located(place):
            check_data(keys)
        try:
            return super().__call__(*args, **keys)
        except ValidationError as error:
            with located(place):
                raise InputError(_explain(error, keys)) from None


class Table(BaseModel, metaclass=_PlainErrors):
    """A frozen set of named values that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_by_name=True, defer_build=True)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Build it from nested dictionaries, keyed as in a scenario file."""
        check_data(data)
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(_explain(error, data)) from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return type(self)(**(given | changes))

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data:
            if key not in keys and key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(key, keys)}")
        return {key: _plain(value) for key, value in data.items()}


AnyTable = TypeVar("AnyTable", bound=Table)


def _plain(value: Any) -> Any:
    """NumPy's values, tuples and ranges as the numbers and lists that a file would give."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value


def _explain(error: ValidationError, data: Any) -> str:
    """A line for each problem, with its place in `data`."""
    problems = error.errors(include_url=False)
    lines = []
    for details in problems[:_MOST_PROBLEMS]:
        place = _place(details["loc"], data)
        lines.append(": ".join([*place, _problem(details)]))
    if len(problems) > _MOST_PROBLEMS:
        lines.append(f"and {len(problems) - _MOST_PROBLEMS} more problems.")
    return "\n".join(lines)


def _place(path: Sequence[int | str], data: Any) -> list[str]:
    """The parts of a place as the user wrote it: `plant 'Matka': unit 1: efficiency`."""
    parts: list[str] = []
    for key in path:
        if isinstance(key, int):
            data = data[key] if isinstance(data, list) and key < len(data) else None
            if not isinstance(data, Mapping):
                parts.append(f"value {key + 1}")
            elif isinstance(data.get("name"), str):
                parts[-1] += f" {data['name']!r}"
            else:
                parts[-1] += f" {key + 1}"
        elif not key.startswith("<"):  # "<...>" tags the form of a series or curve, and is no key
            data = data.get(key) if isinstance(data, Mapping) else None
            parts.append(key)
    return parts


_EXPECTED = {
    "float_type": "a number, without quotes",
    "int_type": "a whole number, without quotes or a decimal point",
    "string_type": "text in quotes",
    "list_type": "a list in [ ] (for tables, a [[double-bracket]] heading)",
    "model_type": "a table of keys",
    "finite_number": "a finite number",
}


def _problem(details: ErrorDetails) -> str:
    error_type = details["type"]
    if error_type == "missing":
        return "this key is required. Add it."
    if error_type == "value_error":
        return str(details["ctx"]["error"])
    value = reprlib.repr(details["input"])
    if error_type in _EXPECTED:
        return f"got {value}. Give {_EXPECTED[error_type]}."
    return f"got {value}. {details['msg'].replace('Input should', 'It must')}."
