"""The errors and warnings that hydrogym raises for bad input."""

import difflib
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_CHOICES = 20  # in one message


class InputError(ValueError):
    """Bad input: a scenario, file, action or option. The message gives the place, the value and the remedy."""


class ScenarioWarning(UserWarning):
    """Something doubtful in a scenario, which is used as written."""


@contextmanager
def warned_already() -> Iterator[None]:
    """Silence the `ScenarioWarning`s that loading the scenario has given."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScenarioWarning)
        yield


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of each line of an `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        if not place:
            raise
        raise InputError("\n".join(f"{place}: {line}" for line in str(error).splitlines())) from None


def whole_number(what: str, value: object, least: int = 1, others: str = "") -> int:
    """`value` as an int, if it is a whole number from `least` up. `others` ends the remedy with what else will do."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"the {what} is {value!r:.40}. Give a whole number from {least} up{others}.")
    return int(value)


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to `word`, or else lists them."""
    choices = list(known)
    typed = str(word).lower()
    by_lower_case = {choice.lower(): choice for choice in choices}
    # A key typed without its unit is nearer to its full form than edit distance says.
    nearest = [choice for choice in by_lower_case if choice.startswith(f"{typed}_")]
    if not nearest:
        nearest = difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    if not choices:
        return "Remove it."
    shown = ", ".join(repr(choice) for choice in choices[:_MOST_CHOICES])
    if len(choices) > _MOST_CHOICES:
        shown += ", ..."
    return f"Choose from {shown}."
