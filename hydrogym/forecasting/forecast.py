"""The kinds of forecast, and their options."""

import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from hydrogym.errors import InputError, located, suggest
from hydrogym.model.scenario import Scenario, given_series, river_of
from hydrogym.model.series import Series, resolve
from hydrogym.model.table import NonNegative, Number, Positive, Table, Whole

_KINDS = ("perfect", "day-ahead", "rolling", "noisy", "file")
_ERROR_KEYS = {"price_error", "inflow_error", "seed"}
_KEYS_BY_KIND = {
    "perfect": set[str](),
    "day-ahead": {"published_hour", "true_inflows", "past_price", "fitted_on", *_ERROR_KEYS},
    "rolling": {"known_hours", "true_inflows", "past_price", "fitted_on", *_ERROR_KEYS},
    "noisy": {"published_hour", "true_inflows", "past_price", *_ERROR_KEYS},
    "file": {"price", "inflows", *_ERROR_KEYS},
}
"""The options that each kind has a use for."""


class Forecast(Table):
    """What may be seen of the prices and inflows to come. All else in a scenario is known."""

    kind: Literal["perfect", "day-ahead", "rolling", "noisy", "file"] = Field(
        default="perfect", description="See the docs."
    )
    published_hour: Number = Field(default=13, ge=0, le=24, description="When the next local day becomes known.")
    true_inflows: bool = Field(default=False, description="Whether inflows are known throughout.")
    price_error: NonNegative = Field(default=0.2, le=10, description="A day into the unknown, as a share of the price.")
    inflow_error: NonNegative = Field(default=0.1, le=2, description="The same for inflows.")
    seed: Whole = Field(default=0, ge=0, description="Picks the errors, together with the run's seed.")
    price: Series | None = Field(default=None, description="For `file`: the series seen as the market price.")
    inflows: dict[str, Series] = Field(default={}, description="For `file`: those seen as inflows, by reservoir.")
    past_price: list[Number] = Field(default=[], description="The market price in the steps before the start.")
    known_hours: Positive = Field(default=24, description="For `rolling`: how far ahead the truth is always known.")
    fitted_on: Literal["training", "past"] | None = Field(
        default=None, description="The weeks that the estimates are regressions on: drawn ones, or the past."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        unused_keys = self.model_fields_set - _KEYS_BY_KIND[self.kind] - {"kind"}
        for key in sorted(unused_keys):
            if not self._is_default(key):
                raise ValueError(f"a {self.kind} forecast has no use for `{key}`. Remove it, or change the kind.")
        if self.kind == "file" and self.price is None and not self.inflows:
            raise ValueError("a file forecast has no file. Give it `price` or `inflows`.")
        return self

    def _is_default(self, key: str) -> bool:
        value = getattr(self, key)
        if value is None:
            return True
        return isinstance(value, int | float | list | dict) and value == type(self).model_fields[key].default

    @property
    def is_perfect(self) -> bool:
        return self.kind == "perfect"

    @property
    def label(self) -> str:
        """What it lets a planner see, in a few words, such as `noisy:seed=2` or `file of prices`."""
        if self.kind == "file":
            given = []
            if self.price is not None:
                given.append("prices")
            if self.inflows:
                given.append("inflows")
            return f"file of {' and '.join(given)}"

        keys = ["published_hour", "known_hours", "true_inflows"]
        if self.kind == "noisy":
            keys += ["price_error", "inflow_error", "seed"]
        options = []
        for key in keys:
            if not self._is_default(key):
                value = getattr(self, key)
                options.append(f"{key}=true" if value is True else f"{key}={value:g}")
        if self.fitted_on is not None:
            options.append(f'fitted_on="{self.fitted_on}"')
        return f"{self.kind}:{','.join(options)}" if options else self.kind

    def frozen(self, scenario: Scenario) -> Self:
        """A copy that needs no file: its series are written out as numbers, on the steps of `scenario`."""
        if self.kind != "file":
            return self
        timeline = river_of(scenario).timeline
        reservoir_names = [reservoir.name for reservoir in scenario.reservoirs]
        with located("forecast"):
            for name in self.inflows:
                if name not in reservoir_names:
                    raise InputError(f"there is no reservoir {name!r}. {suggest(name, reservoir_names)}")
            price = None if self.price is None else resolve(self.price, "price", timeline, scenario.market.currency)
            inflows = {name: resolve(series, "inflow_m3s", timeline).tolist() for name, series in self.inflows.items()}
        return self.replace(price=price, inflows=inflows)


ForecastLike = Forecast | str | os.PathLike[str] | Mapping[str, Any]


def as_forecast(given: ForecastLike) -> Forecast:
    """The `Forecast` that is meant by a kind, perhaps with options; by a price file's path; or by a dict of keys.

    For example `as_forecast("noisy:price_error=0.3,seed=2")` or `as_forecast("prices.csv")`.
    """
    if isinstance(given, Forecast):
        return given
    if not isinstance(given, str | os.PathLike | Mapping):
        raise InputError(f"the forecast is {given!r}. Give a kind such as 'day-ahead', a path or a Forecast.")
    with located("forecast"):
        keys = dict(given) if isinstance(given, Mapping) else _parse_keys(os.fspath(given))
        if keys.get("price") is not None:
            keys["price"] = given_series(keys["price"])
        if isinstance(keys.get("inflows"), Mapping):
            keys["inflows"] = {name: given_series(series) for name, series in keys["inflows"].items()}
        return Forecast.from_dict(keys)


def _parse_keys(text: str) -> dict[str, Any]:
    kind, _, options = text.partition(":")
    if kind not in _KINDS:
        if _looks_like_path(text):
            return {"kind": "file", "price": text}
        named_kinds = [each for each in _KINDS if each != "file"]
        raise InputError(f"{text!r} is no kind of forecast, and no file. {suggest(kind, named_kinds)}")
    options = re.sub(r"(fitted_on\s*=\s*)(\w+)", r'\1"\2"', options)  # a shell eats the quotes
    try:
        keys = tomllib.loads(f"keys = {{{options}}}")["keys"]  # the options read as a TOML inline table
    except (ValueError, RecursionError):
        raise InputError(f"{text!r} has options that cannot be read. Write them like noisy:price_error=0.3.") from None
    return {**keys, "kind": kind}


def _looks_like_path(text: str) -> bool:
    has_folder_or_wildcard = any(character in text for character in "/\\*")
    has_suffix = "." in text and "=" not in text
    return os.path.lexists(text) or has_folder_or_wildcard or has_suffix
