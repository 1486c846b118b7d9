"""Reading the JSON files that hydrogym stores, each of which states its format."""

import json
from typing import get_args

from hydrogym.errors import InputError
from hydrogym.model.table import AnyTable


def parse_json(kind: type[AnyTable], text: str, remedy: str, what: str) -> AnyTable:
    """JSON text as a table of the class `kind`. Messages call the file `what`, and end with `remedy`."""
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({str(error)[:100]}), so it is no whole {what}. {remedy}") from None
    if not isinstance(data, dict) or "format" not in data:
        raise InputError(f"`format` is missing, so it is no {what}. Check the path.")
    formats = get_args(kind.model_fields["format"].annotation)
    if data["format"] not in formats:
        known = " and ".join(map(str, formats))
        raise InputError(
            f"`format` is {data['format']!r:.40}. This version reads {known}; a later one needs an upgrade."
        )
    try:
        return kind.from_dict(data)
    except InputError as error:
        first_problem = str(error).splitlines()[0]
        raise InputError(f"it is no whole {what}: {first_problem} {remedy}") from None
