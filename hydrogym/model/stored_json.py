"""Reading the JSON files that hydrogym stores, each of which states its format."""

import json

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
    if data["format"] != 1:
        raise InputError(f"`format` is {data['format']!r:.40}. This version reads 1; a later one needs an upgrade.")
    try:
        return kind.from_dict(data)
    except InputError as error:
        first_problem = str(error).splitlines()[0]
        raise InputError(f"it is no whole {what}: {first_problem} {remedy}") from None
