"""The kinds of forecast, and their options."""

import os
import tomllib
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from hydrogym.errors import InputError, located, suggest
from hydrogym.model.scenario import Scenario, given_series, river_of
from hydrogym.model.series import Series, resolve
from hydrogym.model.table import NonNegative, Number, Positive, Table, Whole

_KINDS = ("perfect", "day-ahead", "rolling", "noisy", "file")
_KEYS_OF = {
    "perfect": set[str](),
    "day-ahead": {"published_hour", "true_inflows", "price_error", "inflow_error", "seed", "past_price"},
    "rolling": {"known_hours", "true_inflows", "price_error", "inflow_error", "seed", "past_price"},
    "noisy": {"published_hour", "true_inflows", "price_error", "inflow_error", "seed", "past_price"},
    "file": {"price", "inflows", "price_error", "inflow_error", "seed"},
}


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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if unused := sorted(self.model_fields_set - _KEYS_OF[self.kind] - {"kind"}):
            fields = type(self).model_fields
            if unused := [key for key in unused if not _is_default(getattr(self, key), fields[key].default)]:
                raise ValueError(f"a {self.kind} forecast has no use for `{unused[0]}`. Remove it, or change the kind.")
        if self.kind == "file" and self.price is None and not self.inflows:
            raise ValueError("a file forecast has no file. Give it `price` or `inflows`.")
        return self

    @property
    def is_perfect(self) -> bool:
        return self.kind == "perfect"

    @property
    def label(self) -> str:
        """What it lets a planner see, in a few words."""
        if self.kind == "file":
            return f"file of {' and '.join(['prices'] * (self.price is not None) + ['inflows'] * bool(self.inflows))}"
        keys = ["published_hour", "known_hours", "true_inflows"]
        keys += ["price_error", "inflow_error", "seed"] * (self.kind == "noisy")
        values = {key: getattr(self, key) for key in keys if getattr(self, key) != type(self).model_fields[key].default}
        options = ",".join(f"{key}={'true' if value is True else f'{value:g}'}" for key, value in values.items())
        return f"{self.kind}:{options}" if options else self.kind

    def frozen(self, scenario: Scenario) -> Self:
        """A copy with its files written out as numbers, on the scenario's steps."""
        if self.kind != "file":
            return self
        timeline, names = river_of(scenario).timeline, [reservoir.name for reservoir in scenario.reservoirs]
        with located("forecast"):
            for name in self.inflows:
                if name not in names:
                    raise InputError(f"there is no reservoir {name!r}. {suggest(name, names)}")
            price = None if self.price is None else resolve(self.price, "price", timeline, scenario.market.currency)
            inflows = {name: resolve(series, "inflow_m3s", timeline).tolist() for name, series in self.inflows.items()}
        return self.replace(price=price, inflows=inflows)


def _is_default(value: object, default: object) -> bool:
    return value is None or (isinstance(value, int | float | list | dict) and value == default)


ForecastLike = Forecast | str | os.PathLike[str] | Mapping[str, Any]


def as_forecast(given: ForecastLike) -> Forecast:
    """From a kind, perhaps with options as in `noisy:price_error=0.3,seed=2`; a price file's path; or a dict."""
    if isinstance(given, Forecast):
        return given
    if not isinstance(given, str | os.PathLike | Mapping):
        raise InputError(f"the forecast is {given!r}. Give a kind such as 'day-ahead', a path or a Forecast.")
    with located("forecast"):
        keys = dict(given) if isinstance(given, Mapping) else _keys(os.fspath(given))
        if keys.get("price") is not None:
            keys["price"] = given_series(keys["price"])
        if isinstance(keys.get("inflows"), Mapping):
            keys["inflows"] = {name: given_series(series) for name, series in keys["inflows"].items()}
        return Forecast.from_dict(keys)


def _keys(text: str) -> dict[str, Any]:
    kind, _, options = text.partition(":")
    if kind not in _KINDS:
        if os.path.lexists(text) or set(text) & set("/\\*") or ("." in text and "=" not in text):
            return {"kind": "file", "price": text}
        raise InputError(f"{text!r} is no kind of forecast, and no file. {suggest(kind, _KINDS[:-1])}")
    try:
        return {**tomllib.loads(f"keys = {{{options}}}")["keys"], "kind": kind}
    except (ValueError, RecursionError):
        raise InputError(f"{text!r} has options that cannot be read. Write them like noisy:price_error=0.3.") from None
