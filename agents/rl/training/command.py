"""The command line that repeats a training run. It is stored with the policy."""

import json
import math
from typing import Any

from hydrogym.shell import command_line

from ..stored import History, Origin
from .budget import TrainingBudget

_FLAGS = ("algo", "seed", "imitate", "lookahead", "forecast")
"""Settings with a flag of their own. The rest are given with --set."""
_SWITCHES = ("guard", "shaping", "price_features")
"""Settings that are on unless a --no-... flag is given."""


def training_command(
    origin: Origin, budget: TrainingBudget, options: dict[str, Any], start: object, until: object
) -> str | None:
    """The `hydrogym train` command with these arguments. A scenario made in Python has none."""
    if origin.source is None:
        return None
    words = ["hydrogym", "train", origin.source]
    if math.isinf(budget.steps):
        words += ["--minutes", f"{budget.seconds / 60:g}"]
    else:
        words += ["--steps", str(budget.steps)]
    for key, value in options.items():
        words += _setting_words(key, value)
    if origin.history is not None:
        words += _file_words(origin.history)
    if start is not None:
        words += ["--start", str(start)]
    if until is not None:
        words += ["--until", str(until)]
    return command_line(*words, "--out", "DIR")


def _setting_words(key: str, value: Any) -> list[str]:
    if key in _SWITCHES:
        return [] if value else [f"--no-{key.replace('_', '-')}"]
    if value is None:
        return []
    if key in _FLAGS:
        return [f"--{key}", str(value)]
    return ["--set", f"{key}={json.dumps(value, default=str)}"]


def _file_words(history: History) -> list[str]:
    words = []
    for key, value in (history.prices or {}).items():
        if key == "file":
            words += ["--prices", str(value)]
        elif key == "where":
            for column, text in value.items():
                words += ["--where", f"{column}={text}"]
        else:
            words += [f"--{key.replace('_', '-')}", str(value)]
    for reservoir, keys in history.inflows.items():
        words += ["--inflow", f"{reservoir}={_inline_toml(keys)}"]
    return words


def _inline_toml(value: Any) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    pairs = [f"{_inline_toml(key)} = {_inline_toml(each)}" for key, each in value.items()]
    return "{" + ", ".join(pairs) + "}"
